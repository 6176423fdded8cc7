//! Runs the structures that cores share without a lock under `loom`, which tries every order of their
//! threads' steps, and every value that a load may see.
//!
//! These are the node's own source files. Only `runtime::lock_free`, from which they take their atomics and
//! queues, is replaced.

#[path = "../../src/device/flush_error_order.rs"]
mod flush_error_order;
#[path = "../../src/runtime/inbox.rs"]
mod inbox;
#[path = "../../src/array/free_space/regions.rs"]
mod regions;
#[path = "../../src/runtime/wake_queue.rs"]
mod wake_queue;

mod flushes;
mod free_zones;
mod mailboxes;
mod runtime;
