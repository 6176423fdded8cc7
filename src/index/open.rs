//! Formats an index, and recovers one from its root, manifest and log.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use super::accounts::Accounts;
use super::manifest::{Checkpoint, LEDGER, MANIFEST, Manifest, ROOT, Reachable, Root, Saved};
use super::memtable::Memtable;
use super::{Home, Index, commit, log::Log};
use crate::drive::header::Mirrored;
use crate::drive::{Fault, Purpose};
use crate::runtime::{Signal, spawn};

/// An index that can be read. Nothing has been written to the drive for it.
pub struct Recovered {
    pub index: Rc<Index>,
    root: Mirrored<Root>,
}

impl Index {
    /// Writes an empty index. Its space stays taken for as long as the result is kept.
    pub async fn format(home: &Home, log_bytes: usize) -> Result<impl Sized + use<>, Fault> {
        let log = home.space.allocate_structure(log_bytes, Purpose::Growing).await?;
        let checkpoint =
            Checkpoint::write(home, 0, &LEDGER.encode(home.salt(), &Accounts::default())).await?;
        let (root, manifest) = Manifest::new(&log, &checkpoint, &[]).write(home, 0).await?;
        home.drives().primary().1.write_in_turn(home.slot.offsets(), &root).await?;
        Ok((log, checkpoint, manifest))
    }

    /// Reads the index, and claims its zones from the pool.
    pub async fn recover(home: Home) -> Result<Recovered, Fault> {
        let (commons, salt) = (&home.commons, home.salt());
        let device = home.drives().primary().1;
        let root =
            Mirrored::read(device, home.slot.offsets(), &ROOT, salt, |root: &Root| root.generation).await?;
        let root =
            root.ok_or_else(|| Fault::Damaged("both copies of its root fail their checksums".into()))?;
        let pointer = &root.value.manifest;
        let manifest: Manifest = pointer.read(commons, salt, &MANIFEST).await?;
        let mut accounts: Accounts = manifest.ledger.read(commons, salt, &LEDGER).await?;

        let log = Log::new(manifest.log.clone(), manifest.position);
        let (memtable, commits) = (Memtable::default(), commit::Queue::default());
        log.replay(&home, |changes| {
            commits.unsealed.set(!changes.is_empty());
            commit::apply(changes, &memtable, &mut accounts)
        })
        .await?;

        home.space.adopt(&accounts.ledger, manifest.extents().chain(pointer.span.extents()))?;
        let tiers = manifest.open_tiers(&home)?;
        let checkpoint = Checkpoint {
            position: manifest.position,
            _allocation: Rc::new(home.space.own(manifest.ledger.span.clone())),
            ledger: manifest.ledger,
        };
        let reachable = Reachable {
            manifest: home.space.own(pointer.span.clone()),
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
            checkpoint_wanted: Cell::new(false),
            checkpoint: RefCell::new(checkpoint),
            saved: Saved::new(root.value.generation, reachable),
            merges: RefCell::default(),
            failure: RefCell::default(),
            upkeep: Signal::default(),
        });
        Ok(Recovered { index, root })
    }
}

impl Recovered {
    /// Whether one copy of the root is damaged.
    pub fn has_damaged_root(&self) -> bool {
        self.root.other_is_damaged
    }

    /// Makes durable all that recovery read. Every index must do so before any space is reused:
    /// after a `kill -9`, a frame that frees space can be readable and yet not flushed.
    pub async fn settle(&self) -> Result<(), Fault> {
        self.root.mend(self.index.home.drives().primary().1).await
    }

    /// Lets the index be written.
    pub fn start(&self) {
        spawn(self.index.clone().write_groups());
        spawn(self.index.clone().write_checkpoints());
        spawn(self.index.clone().merge_tiers());
        self.index.home.space.start_trimming();
    }
}
