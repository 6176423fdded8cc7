//! A shard on one simulated drive, for the unit tests of its parts.

use std::rc::Rc;
use std::slice;
use std::sync::Arc;
use std::time::Duration;

use super::io_scheduler::IoScheduler;
use super::placement_planner::Planner;
use super::shard::{Shard, ShardContext};
use crate::array::fixture::array_of;
use crate::catalog::Catalog;
use crate::cipher::WrappingKey;
use crate::device::simulated::SimulatedDrive;
use crate::index::fixture::open_on;
use crate::runtime::{Executor, Semaphore, clock, mailbox};
use crate::schema::ShardId;

/// Runs `test` on the shard whose index is on `drive`, and then cuts the power. The catalog is empty, and the
/// garbage collector is not started.
pub fn with_shard(drive: &SimulatedDrive, test: impl AsyncFnOnce(Rc<Shard>) + 'static) {
    let opening = drive.clone();
    Executor::simulated(0).run(async move {
        let drives = array_of(slice::from_ref(&opening));
        let node_key = Arc::new(WrappingKey::from_bytes(&[0; 32]));
        let catalog = Catalog::new(mailbox::connect(1, 1).remove(0), node_key, None);
        let context = ShardContext {
            planner: Planner::new(catalog.clone(), drives.clone()),
            io_scheduler: Rc::new(IoScheduler::new(Arc::default(), 1)),
            rebuilds: Semaphore::new(1),
            reencodings: Semaphore::new(1),
            metadata_updates: Semaphore::new(1),
            quota_accounts: Default::default(),
            has_work: Rc::default(),
            catalog,
            drives: drives.clone(),
        };
        test(Rc::new(Shard::new(ShardId(0), open_on(drives).await.unwrap(), &context))).await;
    });
    drive.cut_power();
}

/// Lets the other tasks run until they have nothing left to do. A task that was not woken stays where it is.
pub async fn until_idle() {
    clock::sleep(Duration::from_secs(1)).await;
}
