//! What the scenarios run on.
//!
//! - [`world`] is the place to start. It boots a [`node`] on the drives of a [`rack`] again and again, and
//!   ends each boot cleanly or with a crash. [`seeds`] repeats a scenario for many seeds.
//! - [`model`] knows what the store should hold. [`client`] and [`version_workload`] make random requests and
//!   check each against it, and [`audit`] checks everything at once.
//! - [`fault_injector`] loses, corrupts, stalls and drains the drives of a node that has several.
//! - [`load`] keeps a node busy, and measures how long its requests take.
//! - [`cloud_pools`] gives a node simulated pools, and moves its objects there and back.
//! - [`test_bucket`], [`sample_policies`] and [`wall_clock`] are for scripted scenarios.

mod audit;
mod client;
mod cloud_pools;
mod fault_injector;
mod load;
pub mod meter;
mod model;
mod node;
mod rack;
mod sample_policies;
mod seeds;
mod test_bucket;
mod version_workload;
mod wall_clock;
mod world;

pub use audit::audit;
pub use client::{BUCKETS, Client};
pub use cloud_pools::{
    Placement, PoolEpisode, RequestFault, ServiceKind, TieringWorld, apply_everywhere, put_remote, remote_id,
};
pub use fault_injector::{FaultInjector, InjectedFault};
pub use load::Load;
pub use model::Model;
pub use node::RunningNode;
pub use rack::Rack;
pub use sample_policies::{
    COPIES_THEN_CODE, DELETE_ON_DAY_2, apply, apply_placement, expiring, noncurrent, rule, versioned,
};
pub use seeds::{for_each_seed, for_each_world, is_replay, number_from_env};
pub use test_bucket::{SIZE, TestBucket};
pub use wall_clock::{HOUR, advance_to, at, jump_to, within};
pub use world::{
    BACKGROUND_WORK_TIME, Shutdown, World, with_one_drive, with_three_drives, world_with_drives,
};
