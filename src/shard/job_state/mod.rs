//! What a shard keeps in memory for the background jobs.

mod health;
mod ilm_queue;
mod outbox;
mod progress;
mod repairs;

pub use health::{HealthCountCache, HealthCounts};
pub use ilm_queue::IlmQueueState;
pub use outbox::{Outbox, QueueSignals};
pub use progress::{JobProgress, PassResults};
pub use repairs::{RepairQueue, RepairRequest};
