//! What the machine offers a node, and how much of it the node takes.
//!
//! `cpus`, `topology`, `limits` and `cgroup` read the facts. `sizing` turns them into a number of cores,
//! shards and bytes of memory. `doctor` reports them to the operator, and `fallbacks` logs what a start had
//! to do without. `allocator` tunes the memory allocator for a small node.

mod allocator;
mod cgroup;
mod cpus;
mod doctor;
mod fallbacks;
mod kernel_files;
mod limits;
mod sizing;
mod topology;

pub use allocator::limit_allocator_overhead;
pub use cpus::{allowed_cpus, parse_cpu_list, pin_this_thread};
pub use doctor::{Observation, examine};
pub use fallbacks::Fallbacks;
pub use limits::{lockable_bytes, raise_limit};
pub use sizing::{MAX_SHARDS, Resources, Size};
pub use topology::Topology;
