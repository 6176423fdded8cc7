//! Starts nodes and speaks S3 to them.
//!
//! The harness shares no code with the server, and takes its digests from other crates, so that one mistake
//! can't be made on both sides. `node` runs the binary, `s3` is the client, and `drive` reads and damages a
//! drive's file. `content` and `dataset` make the objects to store, and `load` keeps a node busy. `loop_mount`
//! and `throttle` give a test a file system that it can fill, freeze or slow down. A test that can't run its
//! subject on this machine must say so through `skip`.

mod certificates;
mod content;
mod dataset;
mod drive;
mod encryption;
mod host;
mod load;
mod loop_mount;
mod node;
mod s3;
mod skip;
mod throttle;
mod wait;

pub use content::{BOUNDARY_SIZES, KIB, MIB, assert_same, content};
pub use dataset::Dataset;
pub use drive::Drive;
pub use encryption::{CUSTOMER_KEYS, Encryption};
pub use host::{raise_open_file_limit, root_or_skip, two_cores_or_skip, usable_cores};
pub use load::Load;
pub use loop_mount::LoopMount;
pub use node::*;
pub use s3::*;
pub use skip::skip;
pub use throttle::Throttle;
pub use wait::eventually;
