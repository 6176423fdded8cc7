//! The machine around simulated drives, which counts their operations and can freeze them all at once.

use std::task::Waker;

/// What the drives of one simulated machine share.
#[derive(Default)]
pub(super) struct Machine {
    /// Counts both the beginning and the end of an operation.
    pub operations: u64,
    pub stop_at: Option<u64>,
    pub stop_watcher: Option<Waker>,
    pub fingerprint: u64,
    pub has_failed_a_flush: bool,
}

/// Prints the fingerprint. To show that a change to the code leaves the engine's I/O as it is, compare these
/// lines before and after the change.
impl Drop for Machine {
    fn drop(&mut self) {
        if self.operations > 0 {
            println!("fingerprint {:016x} after {} operations", self.fingerprint, self.operations);
        }
    }
}

impl Machine {
    pub fn has_stopped(&self) -> bool {
        self.stop_at.is_some_and(|stop| self.operations >= stop)
    }
}
