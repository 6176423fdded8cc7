//! Compaction merges neighbouring levels into the oldest of them. That keeps the levels few, so that lookups
//! stay fast, and it frees the space of rows that have been overwritten or deleted.
//!
//! A compaction moves through its keys in steps of about one table, and the levels are valid after each step.
//! So it needs little spare space, a small compaction can overtake a large one, and a crash loses only the
//! plan. A large table that has no tombstones and overlaps no other can move to its new level without being
//! rewritten.
//!
//! On a full drive the steps shrink to the space that there is, and each gives back the parts of the tables
//! that it has read. They also drop the rows that the memtables hide, so deletes free space even if there is
//! none for their tombstones.
//!
//! `plan` says what is worth compacting, `step` carries out one step, and `compactor` is the task that runs
//! them.

mod compactor;
mod plan;
mod step;

pub use compactor::Compactor;
pub use plan::{MIN_TOMBSTONES_TO_PURGE, needs_full_compaction};
