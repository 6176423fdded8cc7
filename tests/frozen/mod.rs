//! Frozen stores: archives of the data that each released format wrote, which every later release must still
//! open.
//!
//! This module has what their generator and their tests share. `unpacked` runs a node on an archive, and
//! replays its `transcript`. `image` decodes the drives without the node's code, and `coverage` finds the
//! stored structures that an archive lacks. `docs/format.md` says what the archives promise and how to add
//! one.

mod coverage;
mod fields;
mod image;
mod output;
pub mod remotes;
mod sources;
pub mod transcript;
mod unpacked;

use std::path::{Path, PathBuf};

pub use coverage::{all_structures, missing_structures};
pub use fields::Fields;
pub use image::Image;
pub use output::is_volatile;
pub use unpacked::UnpackedStore;

/// The path of a format's archive. Formats are numbered from 1, as the superblock's versions are.
pub fn archive(format: u32) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("tests/frozen/stores/format-{format}.tar.zst"))
}
