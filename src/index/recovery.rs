//! Formats an index, and recovers one from its root, manifest and log.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use super::accounts::Accounts;
use super::manifest::{Checkpoint, LEDGER, MANIFEST, Manifest, Reachable, Saved};
use super::memtable::Memtable;
use super::replay::Gaps;
use super::roots::{self, Roots};
use super::{Index, IndexContext, commit, copies, log::Log};
use crate::drive::{AllocationPurpose, DriveId, Fault, Span};
use crate::runtime::{Signal, spawn};

/// An index that can be read. Nothing has been written to the drives for it.
pub struct Recovered {
    pub index: Rc<Index>,
    roots: Roots,
    gaps: Gaps,
    /// Whether a copy of its manifest or ledger was bad.
    met_damage: bool,
}

impl Index {
    /// Writes an empty index. Its space stays taken for as long as the result is kept.
    pub async fn format(home: &IndexContext, log_bytes: usize) -> Result<impl Sized + use<>, Fault> {
        let mut log = Vec::new();
        for id in home.drives().view().membership().index_drives() {
            log.push(Rc::new(
                home.space.allocate_structure(id, log_bytes, AllocationPurpose::Growing).await?,
            ));
        }
        let checkpoint =
            Checkpoint::write(home, 0, &LEDGER.encode(home.salt(), &Accounts::default())).await?;
        let (root, manifest) = Manifest::new(&log, &checkpoint, &[]).write(home, 0).await?;
        roots::write(home, &root).await?;
        Ok((log, checkpoint, manifest))
    }

    /// Reads the index, and claims its zones from the pools.
    pub async fn recover(home: IndexContext) -> Result<Recovered, Fault> {
        let (lineup, salt) = (home.drives().view(), home.salt());
        let roots = Roots::read(&home).await?;
        let mut pointer = roots.latest.manifest.clone();
        copies::keep_trusted(&mut pointer.copies, lineup.membership())?;
        let mut manifest = pointer.read::<Manifest>(home.drives(), salt, &MANIFEST).await?;
        manifest.value.keep_trusted(lineup.membership())?;
        let accounts = manifest.value.ledger.read::<Accounts>(home.drives(), salt, &LEDGER).await?;
        let met_damage = manifest.met_damage || accounts.met_damage;
        let (manifest, mut accounts) = (manifest.value, accounts.value);

        let log = Log::new(&manifest.log, manifest.position);
        let (memtable, commits) = (Memtable::default(), commit::Queue::default());
        let gaps = log
            .replay(&home, |changes| {
                commits.unsealed.set(!changes.is_empty());
                commit::apply(changes, &memtable, &mut accounts)
            })
            .await?;

        home.space.adopt(
            &accounts.ledger,
            manifest.extents().chain(pointer.copies.iter().flat_map(Span::extents)),
        )?;
        log.own_space(&home)?;
        let tiers = manifest.open_tiers(&home)?;
        let checkpoint = Checkpoint {
            position: manifest.position,
            _allocations: manifest.ledger.own(&home)?.into(),
            ledger: manifest.ledger,
        };
        let reachable = Reachable {
            manifest: pointer.own(&home)?,
            _log: log.copies_since(checkpoint.position),
            _checkpoint: checkpoint.clone(),
            _tiers: tiers.clone(),
        };
        let index = Rc::new(Self {
            home,
            log,
            accounts: RefCell::new(accounts),
            active: RefCell::new(Rc::new(memtable)),
            active_since: Cell::new(checkpoint.position),
            frozen: RefCell::default(),
            tiers_made: Cell::new(tiers.len() as u64),
            tiers: RefCell::new(tiers),
            commits,
            checkpoint_wanted: Cell::new(met_damage),
            checkpoints_begun: Cell::new(0),
            checkpoints_saved: Cell::new(0),
            checkpoint: RefCell::new(checkpoint),
            saved: Saved::new(roots.latest.generation, reachable),
            merges: RefCell::default(),
            merged_rows: Cell::new(0),
            failure: RefCell::default(),
            upkeep: Signal::default(),
        });
        Ok(Recovered { index, roots, gaps, met_damage })
    }
}

impl Recovered {
    /// The structures that have a bad copy, which a start mends, each with that copy's drive if it is known.
    pub fn damaged_structures(&self) -> Vec<(&'static str, Option<DriveId>)> {
        let roots = self.roots.damaged().map(|id| ("the root", Some(id)));
        let logs = self.gaps.damaged(&self.index.log).into_iter().map(|id| ("the log", Some(id)));
        roots.chain(logs).chain(self.met_damage.then_some(("the manifest or ledger", None))).collect()
    }

    pub fn has_damaged_log(&self) -> bool {
        !self.gaps.damaged(&self.index.log).is_empty()
    }

    /// Makes all that recovery read durable on every mirror. Every index must do so before any space is reused:
    /// after a `kill -9`, a frame that frees space can be readable and yet not flushed.
    pub async fn make_durable(&self) -> Result<(), Fault> {
        let home = &self.index.home;
        self.gaps.fill(home, &self.index.log).await?;
        let flushed = home.drives().flush_each(home.drives().view().membership().index_drives()).await;
        home.drives().fail_drives_with_errors(flushed).await?;
        self.roots.mend(home).await
    }

    /// Lets the index be written.
    pub fn start(&self) {
        spawn(self.index.clone().write_groups());
        spawn(self.index.clone().write_checkpoints());
        spawn(self.index.clone().merge_tiers());
        spawn(self.index.clone().keep_mirrors());
        self.index.home.space.start_trimming();
    }
}
