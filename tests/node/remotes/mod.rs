//! Cloud pools and replication, usually with a second node as the remote.

mod cloud_pools;
mod commands;
mod cross_grid_replication;
mod failures;
mod replication_loops;
mod replication_rules;
mod s3_replication;
