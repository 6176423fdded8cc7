//! The structures from which a start rebuilds an index, before it replays the log.
//!
//! ```text
//! root ─▶ manifest ─┬─▶ log
//!                   ├─▶ checkpoint state: the space map and the counters
//!                   └─▶ tables, in levels
//! ```
//!
//! Only the `root` has a fixed place. A new `manifest` and a new checkpoint `state` go into fresh space, and
//! take effect when the root is rewritten. `saved_manifest` keeps what the root leads to from being freed
//! until then.

mod manifest;
mod root;
mod saved_manifest;
mod state;

#[cfg(test)]
pub use manifest::{LevelEntry, SliceEntry};
pub use manifest::{MANIFEST, Manifest};
#[cfg(test)]
pub use root::{ROOT, Root};
pub use root::{RootCopies, write_root};
pub use saved_manifest::{Reachable, SavedManifest};
pub use state::{CHECKPOINT_STATE, Checkpoint, CheckpointState, Counters};
