//! Lets the writes that lack space, and the jobs that can make some, know of each other across cores.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};

use crate::runtime::Watch;

/// A flag that is raised for as long as any core keeps a [`Raised`] of it.
#[derive(Default)]
pub struct SharedFlag {
    holders: AtomicU32,
    raised: Watch,
}

/// Keeps its flag raised until it is dropped.
pub struct Raised(Arc<SharedFlag>);

impl SharedFlag {
    pub fn raise(self: &Arc<Self>) -> Raised {
        if self.holders.fetch_add(1, SeqCst) == 0 {
            self.raised.notify();
        }
        Raised(self.clone())
    }

    /// Raises the flag through `held` if `is_wanted`, and otherwise lets go of it.
    pub fn hold_if(self: &Arc<Self>, is_wanted: bool, held: &mut Option<Raised>) {
        if is_wanted != held.is_some() {
            *held = is_wanted.then(|| self.raise());
        }
    }

    pub fn is_raised(&self) -> bool {
        self.holders.load(SeqCst) > 0
    }

    pub async fn wait_until_raised(&self) {
        self.raised.wait_until(|| self.is_raised()).await;
    }
}

impl Drop for Raised {
    fn drop(&mut self) {
        self.0.holders.fetch_sub(1, SeqCst);
    }
}

#[derive(Default)]
pub struct SpaceDemand {
    /// Some client's write is waiting for space.
    pub write_waits: Arc<SharedFlag>,
    /// Some stored object can't be healed or placed as its rule says, for lack of space. New writes then leave
    /// a few zones of each drive free, or they would take all the room that is made for that object.
    pub placement_waits: Arc<SharedFlag>,
    /// Defragmenting or rebalancing is likely to make room, so a write that lacks it should wait.
    pub room_is_coming: Arc<SharedFlag>,
}

impl SpaceDemand {
    /// Whether the jobs should make what room they can, however little that is.
    pub fn is_pressing(&self) -> bool {
        self.write_waits.is_raised() || self.placement_waits.is_raised()
    }
}
