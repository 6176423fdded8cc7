//! Background work, which no request waits for. Each core does it for its own shards.
//!
//! Three jobs walk over the stored data:
//!
//! - [`heal`] rebuilds what has lost a drive, applies the placement policy, defragments and rebalances.
//! - [`scrub`] verifies every block, and repairs the bad ones.
//! - [`lifecycle`] applies the buckets' lifecycle rules, and aborts old uploads.
//!
//! They run on one engine, [`pass`]. [`shard_scan`] adds what the first two share, and [`schedule`] says when
//! an idle job wakes up.
//!
//! Two jobs work with remotes: [`replication`], and [`tiering`] to cloud pools. Their work arrives as entries
//! in each shard's outbox. [`outbox_worker`] decides when an entry is run, and [`outbox`] has what both need
//! to run one.
//!
//! [`drive_watch`] and [`clock_watch`] run only on the core that owns the catalog, for the whole node.

mod clock_watch;
mod drive_watch;
mod heal;
mod lifecycle;
mod outbox;
mod outbox_worker;
mod pass;
mod replication;
mod schedule;
mod scrub;
mod shard_scan;
mod tiering;

use std::rc::Rc;

use crate::catalog::Catalog;
use crate::runtime::spawn;
use crate::store::Store;

/// Starts this core's healing, scrub, replication and tiering, and on the catalog's core the watch on the
/// drives.
pub fn start_maintenance(catalog: &Rc<Catalog>, store: &Rc<Store>) {
    spawn(heal::run(catalog.clone(), store.clone()));
    spawn(scrub::run(catalog.clone(), store.clone()));
    spawn(outbox_worker::run(catalog.clone(), store.clone()));
    if catalog.index().is_some() {
        spawn(drive_watch::run(store.clone()));
    }
}

/// Starts this core's lifecycle job, and on the catalog's core the watch on the clock that expiry goes by.
pub fn start_lifecycle(catalog: Rc<Catalog>, store: Rc<Store>) {
    if catalog.index().is_some() {
        spawn(clock_watch::run(catalog.clone()));
    }
    spawn(lifecycle::run(catalog, store));
}
