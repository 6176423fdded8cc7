//! Cloud pools in memory, and a node that tiers its objects to them.
//!
//! The node runs all of its tiering and of its S3 client, `hyper` included. Only the sockets are replaced.
//!
//! - [`tiering_world`] is the place to start. It runs clients beside changing placement policies, with
//!   power cuts. [`placement`] has the policies, and checks where each version has ended up.
//! - [`server`] answers the node's connections, and injects the faults.
//! - [`bucket`] is what a pool stores, and what each S3 request does to that.
//! - [`message`] reads and writes HTTP.

mod bucket;
mod message;
mod placement;
mod server;
mod tiering_world;

pub use bucket::ServiceKind;
pub use placement::{Placement, apply_everywhere, put_remote, remote_id};
pub use server::RequestFault;
pub use tiering_world::{PoolEpisode, TieringWorld};
