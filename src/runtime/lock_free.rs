//! The parts from which the structures that cores share without a lock are built.
//!
//! Those structures import them only from here. `tests/loom` compiles the same files against `loom`'s parts,
//! and tries every order in which their threads can run.

pub use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64, AtomicUsize, Ordering, fence};

pub use atomic_waker::AtomicWaker;
pub use crossbeam_queue::{ArrayQueue, SegQueue};
