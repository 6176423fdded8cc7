//! The structures from which a start rebuilds an index, before it replays the log.
//!
//! ```text
//! root ─▶ manifest ─┬─▶ log
//!                   ├─▶ checkpoint state: the counters
//!                   └─▶ levels ─▶ pages ─▶ tables
//! ```
//!
//! Only the `root` has a fixed place. A new `manifest` and a new checkpoint `state` go into fresh space, and
//! take effect when the root is rewritten. `saved_manifest` keeps what the root leads to from being freed
//! until then.

mod manifest;
mod manifest_reader;
mod manifest_writer;
mod root;
mod saved_manifest;
mod state;

#[cfg(test)]
pub use manifest::{LevelEntry, MANIFEST, MANIFEST_PAGE, Manifest, PageEntries, SliceEntry};
pub use manifest_reader::{LoadedManifest, verify_pages};
pub use manifest_writer::{bytes_to_save, write_manifest};
#[cfg(test)]
pub use root::{ROOT, Root};
pub use root::{RootCopies, write_root};
pub use saved_manifest::{Reachable, SavedManifest};
pub use state::{CHECKPOINT_STATE, Checkpoint, CheckpointState, Counters};
