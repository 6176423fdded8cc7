//! The space map: the sectors that the index's rows own. It is stored as rows itself, so a checkpoint writes
//! only what has changed, and only the part that is in use is in memory.
//!
//! `rows` has its keys and values, and `reader` reads them. `update` turns the extents that a commit marks
//! into new rows. `adoption` tells the allocator, at a start, which zones are in use.

mod adoption;
mod reader;
mod rows;
mod update;

pub(super) use adoption::{adopt_all, adopt_returning_drive, convert_format_1};
pub(super) use reader::{prefetch, read_all};
pub(super) use update::{SpaceUpdate, max_logged_len};
