//! What a shard keeps in memory for the background jobs: which work is waiting, and how far each job has
//! come.
//!
//! These types are parts of `Shard`, and do no I/O. The code that uses them is in `maintenance` and `outbox`.

mod health;
mod ilm_queue;
mod outbox;
mod progress;
mod repairs;
mod room;

pub use health::{HealthCountCache, HealthCounts};
pub use ilm_queue::IlmQueueState;
pub use outbox::{Outbox, QueueSignals};
pub use progress::{JobProgress, PassResults};
pub use repairs::{RepairQueue, RepairRequest};
pub use room::RoomProgress;
