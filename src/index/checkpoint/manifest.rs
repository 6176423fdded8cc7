//! What an index consists of, on the drive: root → manifest → log, ledger and runs.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::rc::Rc;

use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;

use super::copies::{self, Pointer};
use super::roots::{self, ROOT, Root};
use super::run::Run;
use super::tier::{Counts, Slice, Tier};
use super::{Index, IndexContext};
use crate::drive::envelope::RecordFormat;
use crate::drive::{Allocation, AllocationPurpose, Extent, Fault, Membership, SECTOR, Span};
use crate::runtime::Semaphore;

pub(super) const MANIFEST: RecordFormat = RecordFormat { name: "the manifest", magic: *b"PMAN", version: 1 };
pub(super) const LEDGER: RecordFormat =
    RecordFormat { name: "the space ledger", magic: *b"PLED", version: 1 };

#[derive(Serialize, Deserialize)]
pub(super) struct Manifest {
    /// Its copies.
    pub log: Vec<Span>,
    /// The tiers and the ledger hold all that the log does before this position.
    pub position: u64,
    pub ledger: Pointer,
    pub runs: Vec<Pointer>,
    /// Newest first.
    pub tiers: Vec<TierRecord>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct TierRecord {
    pub counts: Counts,
    pub slices: Vec<SliceRecord>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct SliceRecord {
    /// In `Manifest::runs`.
    pub run: usize,
    pub first: ByteBuf,
    pub end: ByteBuf,
}

#[derive(Clone)]
pub(super) struct Checkpoint {
    pub position: u64,
    pub ledger: Pointer,
    pub _allocations: Rc<[Allocation]>,
}

impl Manifest {
    pub fn new(log: &[Rc<Allocation>], checkpoint: &Checkpoint, tiers: &[Tier]) -> Self {
        let (mut runs, mut numbers) = (Vec::new(), HashMap::new());
        let mut record = |slice: &Slice| SliceRecord {
            run: *numbers.entry(Rc::as_ptr(&slice.run)).or_insert_with(|| {
                runs.push(slice.run.pointer.clone());
                runs.len() - 1
            }),
            first: ByteBuf::from(&*slice.first),
            end: ByteBuf::from(&*slice.end),
        };
        let tiers = tiers.iter().map(|tier| TierRecord {
            counts: tier.counts,
            slices: tier.slices.iter().map(&mut record).collect(),
        });
        Self {
            tiers: tiers.collect(),
            log: log.iter().map(|copy| Span::clone(copy)).collect(),
            position: checkpoint.position,
            ledger: checkpoint.ledger.clone(),
            runs,
        }
    }

    pub fn extents(&self) -> impl Iterator<Item = Extent> {
        let pointers = self.runs.iter().chain([&self.ledger]);
        self.log.iter().chain(pointers.flat_map(|pointer| &pointer.copies)).flat_map(Span::extents)
    }

    pub fn keep_trusted(&mut self, roster: &Membership) -> Result<(), Fault> {
        let pointers = self.runs.iter_mut().chain([&mut self.ledger]);
        let mut structures = pointers.map(|pointer| &mut pointer.copies).chain([&mut self.log]);
        structures.try_for_each(|copies| copies::keep_trusted(copies, roster))
    }

    /// The runs' space must have been adopted.
    pub fn open_tiers(&self, home: &IndexContext) -> Result<Rc<[Tier]>, Fault> {
        let open = |pointer: &Pointer| Ok(Run::new(home, pointer.clone(), pointer.own(home)?, None));
        let runs = self.runs.iter().map(open).collect::<Result<Vec<_>, Fault>>()?;
        let slice = |record: &SliceRecord| {
            let run = runs.get(record.run).ok_or_else(|| MANIFEST.malformed("a slice has no run"))?;
            Ok(Slice {
                run: run.clone(),
                first: record.first[..].into(),
                end: record.end[..].into(),
                movable: None,
            })
        };
        let numbers = (0..self.tiers.len() as u64).rev();
        numbers
            .zip(&self.tiers)
            .map(|(number, tier)| {
                Ok(Tier {
                    number,
                    counts: tier.counts,
                    slices: tier.slices.iter().map(slice).collect::<Result<_, Fault>>()?,
                })
            })
            .collect()
    }

    /// Writes and flushes the manifest and all written before it, and returns a root for it.
    pub async fn write(
        &self,
        home: &IndexContext,
        generation: u64,
    ) -> Result<(Vec<u8>, Vec<Allocation>), Fault> {
        let (manifest, allocations) =
            Pointer::write(home, &MANIFEST.encode(home.salt(), self), 0, AllocationPurpose::Reclaiming)
                .await?;
        let root = ROOT.encode(home.salt(), &Root { generation, manifest });
        if root.len() > SECTOR {
            // The only free space is in crumbs.
            return Err(Fault::Full);
        }
        let flushed = home.drives().flush_each(home.drives().view().membership().index_drives()).await;
        home.drives().fail_drives_with_errors(flushed).await?;
        Ok((root, allocations))
    }
}

/// All that a root on the drive may point at. Holding it keeps its space from being used again.
pub(super) struct Reachable {
    pub manifest: Vec<Allocation>,
    pub _log: Vec<Rc<Allocation>>,
    pub _checkpoint: Checkpoint,
    pub _tiers: Rc<[Tier]>,
}

pub(super) struct Saved {
    generation: Cell<u64>,
    pub reachable: RefCell<Vec<Reachable>>,
    saving: Semaphore,
    /// Why the last attempt at a checkpoint failed, if it did.
    pub obstacle: RefCell<Option<Fault>>,
}

impl Saved {
    pub fn new(generation: u64, reachable: Reachable) -> Self {
        Self {
            generation: Cell::new(generation),
            reachable: RefCell::new(vec![reachable]),
            saving: Semaphore::new(1),
            obstacle: RefCell::default(),
        }
    }

    pub fn manifest_bytes(&self) -> usize {
        self.reachable.borrow()[0].manifest.first().map_or(0, |copy| copy.len())
    }
}

impl Index {
    /// Makes the present tiers and checkpoint the durable ones, and releases what only the old ones used.
    pub(super) async fn save(&self) -> Result<(), Fault> {
        let _saving = self.saved.saving.acquire().await;
        self.ensure_working()?;
        let (tiers, checkpoint) = (self.tiers(), self.checkpoint.borrow().clone());
        let (generation, position) = (self.saved.generation.get() + 1, checkpoint.position);
        let log = self.log.copies_since(position);
        let (root, manifest) = Manifest::new(&log, &checkpoint, &tiers).write(&self.home, generation).await?;

        self.saved.reachable.borrow_mut().push(Reachable {
            manifest,
            _log: log,
            _checkpoint: checkpoint,
            _tiers: tiers,
        });
        roots::write(&self.home, &root).await.map_err(|fault| self.fail(&fault))?;
        self.saved.reachable.borrow_mut().remove(0);
        self.saved.generation.set(generation);
        self.log.truncate(position);
        self.upkeep.notify();
        Ok(())
    }
}
