//! Tracks the manifest that is in force on the drives, and keeps the space that it refers to allocated.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use super::state::Checkpoint;
use crate::index::table::{Level, StoredPage};
use crate::runtime::Semaphore;
use crate::space::Allocation;

/// A manifest on the drives, and everything that it refers to. While this value exists, none of that space
/// can be reused, even if the index in memory has moved on.
pub struct Reachable {
    pub _manifest: Vec<Allocation>,
    pub _pages: Vec<Rc<StoredPage>>,
    pub _log: Vec<Rc<Allocation>>,
    pub _checkpoint: Checkpoint,
    pub _levels: Rc<[Level]>,
}

/// What a start would find on the drives now.
pub struct SavedManifest {
    /// The generation of the latest root that is on every mirror.
    pub generation: Cell<u64>,
    /// The manifests that a root may point at, oldest first. There is one, and a second while a new root is
    /// being written or after that write has failed.
    pub reachable: RefCell<Vec<Reachable>>,
    /// Lets one task at a time save a manifest.
    pub saving: Semaphore,
}

impl SavedManifest {
    pub fn new(generation: u64, reachable: Reachable) -> Self {
        Self {
            generation: Cell::new(generation),
            reachable: RefCell::new(vec![reachable]),
            saving: Semaphore::new(1),
        }
    }
}
