//! Replication: sends a bucket's versions and delete markers to a remote.
//!
//! [`replicate`](mod@replicate) runs one outbox entry: it opens the version as a [`source`], sends it, and
//! records the outcome. How it is sent depends on the remote:
//!
//! - [`cross_grid`] is for another Penstock, which keeps the version's id and time.
//! - [`s3_target`] is for any other S3 service, where the version becomes an ordinary write.

mod cross_grid;
mod replicate;
mod s3_target;
mod source;

pub use replicate::replicate;
