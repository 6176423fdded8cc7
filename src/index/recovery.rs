//! Formats an empty index, and recovers an existing one from its root, manifest and log.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use super::checkpoint::{
    CHECKPOINT_STATE, Checkpoint, CheckpointState, LoadedManifest, Reachable, RootCopies, SavedManifest,
    write_manifest, write_root,
};
use super::context::IndexContext;
use super::memtable::Memtable;
use super::mirrors::MirrorSet;
use super::space_map;
use super::state::{IndexState, apply_changes};
use super::wal::{self, Log, LogGaps};
use crate::array::{DriveId, Span};
use crate::device::Fault;
use crate::runtime::{Semaphore, Signal};
use crate::space::AllocationPurpose;

/// Writes an empty index, and returns the allocations of its structures.
pub(super) async fn format(mirrors: &MirrorSet, log_bytes: usize) -> Result<impl Sized + use<>, Fault> {
    let mut log = Vec::new();
    for id in mirrors.drive_ids() {
        log.push(Rc::new(
            mirrors.allocator.allocate_structure(id, log_bytes, AllocationPurpose::Growing).await?,
        ));
    }
    let empty_state = CHECKPOINT_STATE.encode(mirrors.salt(), &CheckpointState::default());
    let checkpoint = Checkpoint::write(mirrors, 0, &empty_state).await?;
    let (root, reachable) = write_manifest(mirrors, 0, log, checkpoint, Rc::default()).await?;
    write_root(mirrors, &root).await?;
    Ok(reachable)
}

/// Follows the root to the manifest and the last checkpoint, and replays the log from there. It writes
/// nothing.
pub(super) async fn recover(context: IndexContext) -> Result<(Rc<IndexState>, Findings), Fault> {
    let IndexContext { resources, mirrors } = context;
    let salt = mirrors.salt();
    let roots = RootCopies::read(&mirrors).await?;
    let mut pointer = roots.latest.manifest.clone();
    mirrors.keep_trusted(&mut pointer.copies)?;
    let loaded = LoadedManifest::read(&mirrors, &pointer).await?;
    let manifest = &loaded.manifest;
    let checkpoint_state =
        manifest.state.read::<CheckpointState>(mirrors.drives(), salt, &CHECKPOINT_STATE).await?;
    let checkpoint_has_bad_copy = loaded.has_bad_copy || checkpoint_state.has_bad_copy;
    let mut checkpoint_state = checkpoint_state.value;

    let log = Log::new(&manifest.log, manifest.position);
    let (memtable, mut log_is_clean) = (Memtable::default(), true);
    let log_gaps = wal::replay(&log, &mirrors, |changes| {
        log_is_clean = changes.is_empty();
        apply_changes(changes, &memtable, &mut checkpoint_state)
    })
    .await?;

    let is_format_1 = space_map::convert_format_1(&mut checkpoint_state, &memtable).await;

    // The space map is in the tables, so they are opened before their own space is adopted.
    mirrors.allocator.begin_recovery();
    log.take_ownership(&mirrors)?;
    let (levels, pages) = loaded.open_levels(&mirrors, &resources.tables).await?;
    let checkpoint = Checkpoint {
        position: manifest.position,
        _allocations: manifest.state.take_ownership(&mirrors)?.into(),
        state: manifest.state.clone(),
    };
    let reachable = Reachable {
        _manifest: pointer.take_ownership(&mirrors)?,
        _pages: pages,
        _log: log.copies_since(checkpoint.position),
        _checkpoint: checkpoint.clone(),
        _levels: levels.clone(),
    };
    let state = Rc::new(IndexState {
        resources,
        mirrors,
        log,
        checkpoint_state: RefCell::new(checkpoint_state),
        active: RefCell::new(Rc::new(memtable)),
        active_since: Cell::new(checkpoint.position),
        frozen: RefCell::default(),
        lookup_misses: Cell::new(0),
        next_level_number: Cell::new(levels.len() as u64),
        levels: RefCell::new(levels),
        checkpoint: RefCell::new(checkpoint),
        saved: SavedManifest::new(roots.latest.generation, reachable),
        failure: RefCell::default(),
        changed: Signal::default(),
        changing_space: Semaphore::new(1),
    });
    let structures = loaded.extents().chain(pointer.copies.iter().flat_map(Span::extents));
    space_map::adopt_all(&state, structures.collect()).await?;
    Ok((state, Findings { roots, log_gaps, checkpoint_has_bad_copy, is_format_1, log_is_clean }))
}

/// What recovery learned about the copies on the mirrors, and needs in order to make them equal.
pub(super) struct Findings {
    roots: RootCopies,
    log_gaps: LogGaps,
    /// Whether a copy of the manifest, of one of its pages or of the checkpoint state could not be read.
    pub checkpoint_has_bad_copy: bool,
    /// Whether the checkpoint is of format 1, so that its space map is in the memtable.
    pub is_format_1: bool,
    /// Whether the log ends with an empty frame, or has no frame to replay.
    pub log_is_clean: bool,
}

impl Findings {
    pub fn damaged_structures(&self, state: &IndexState) -> Vec<(&'static str, Option<DriveId>)> {
        let roots = self.roots.damaged_drives().map(|id| ("the root", Some(id)));
        let logs = self.log_gaps.damaged_drives(&state.log).into_iter().map(|id| ("the log", Some(id)));
        let checkpoint = self.checkpoint_has_bad_copy.then_some(("the manifest or checkpoint", None));
        roots.chain(logs).chain(checkpoint).collect()
    }

    pub fn has_damaged_log(&self, state: &IndexState) -> bool {
        !self.log_gaps.damaged_drives(&state.log).is_empty()
    }

    /// Gives every mirror the log frames that it lacks, flushes, and only then gives each the latest root.
    pub async fn make_durable(&self, state: &IndexState) -> Result<(), Fault> {
        self.log_gaps.fill(&state.mirrors, &state.log).await?;
        state.mirrors.flush().await?;
        self.roots.repair(&state.mirrors).await
    }
}
