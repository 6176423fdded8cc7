//! Says whether the data is safe, how full the node is and what is running.
//!
//! `gather` collects the numbers from the shards, for the status and the metrics alike. `problems` and
//! `healing` put them into sentences, and `report` assembles the JSON of `penstock status` from those and
//! from `to_json`.

mod gather;
mod healing;
mod problems;
mod report;
mod to_json;

pub use gather::{JobStatus, StorageStatus, backlogs, drive_statuses, gather, index_stats, job_statuses};
pub use report::report;
pub use to_json::{
    backlog_json, drive_json, drive_state, job_json, pass_results_json, rebalancing_json, remote_kind_name,
    rfc3339,
};
