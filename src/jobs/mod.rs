//! Work that no request waits for. Each core does it for its own shards.

mod clock_watch;
mod drive_watch;
mod heal;
mod lifecycle;
mod pass;
mod remotes;
mod schedule;
mod scrub;
mod shard_scan;

use std::rc::Rc;

use crate::catalog::Catalog;
use crate::runtime::spawn;
use crate::store::Store;

/// Starts the jobs that see to the drives and the remotes, and to what is on them.
pub fn start_maintenance(catalog: &Rc<Catalog>, store: &Rc<Store>) {
    spawn(heal::run(catalog.clone(), store.clone()));
    spawn(scrub::run(catalog.clone(), store.clone()));
    spawn(remotes::run(catalog.clone(), store.clone()));
    // One core watches the drives for all: the one that keeps the catalog.
    if catalog.index().is_some() {
        spawn(drive_watch::run(store.clone()));
    }
}

/// Starts the lifecycle pass and the sweep of old uploads, and the watch on the clock that they go by.
pub fn start_lifecycle(catalog: Rc<Catalog>, store: Rc<Store>) {
    if catalog.index().is_some() {
        spawn(clock_watch::run(catalog.clone()));
    }
    spawn(lifecycle::run(catalog, store));
}
