//! Keeps a copy of each of an index's structures on every mirror. The mirrors are the drives that the array's
//! membership names for this index. A drive that is *joining* them is written to like a mirror, but a start
//! doesn't trust its copies.
//!
//! `mirror_set` writes the copies, and `pointer` records where they are and reads whichever is good.

mod mirror_set;
mod pointer;

pub use mirror_set::MirrorSet;
pub use pointer::{Pointer, ReadOutcome};
