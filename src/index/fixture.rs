//! A small index on one simulated drive, for unit tests here and in the modules above.

use std::rc::Rc;
use std::slice;

use super::api::Index;
use super::context::{IndexContext, IndexResources, Limits};
use super::table::{Cache, TableLimits};
use crate::array::fixture::array_of;
use crate::array::{DriveId, Drives, RootSlot};
use crate::device::simulated::SimulatedDrive;
use crate::device::{Fault, ZONE};
use crate::runtime::Executor;
use crate::space::gather_reserve;

fn context(drives: Rc<Drives>) -> IndexContext {
    let tables = TableLimits { table_bytes: 20_000, partition_bytes: 300, page_slices: 4 };
    let limits = Limits { memtable_bytes: 150_000, resident_zones: 4, tables };
    IndexContext::new(IndexResources::new(drives, Cache::new(160_000), 1, limits), RootSlot(0))
}

pub fn formatted(seed: u64) -> SimulatedDrive {
    let drive = SimulatedDrive::new(seed);
    let formatting = drive.clone();
    Executor::simulated(0).run(async move {
        formatting.device().provision(0, ZONE as u64).await.unwrap();
        Index::format(&context(array_of(&[formatting])), 512 << 10).await.map(drop).unwrap();
    });
    drive
}

pub async fn open(drive: &SimulatedDrive) -> Result<Rc<Index>, Fault> {
    open_on(array_of(slice::from_ref(drive))).await
}

/// Like [`open`], for a test that uses the array too.
pub async fn open_on(drives: Rc<Drives>) -> Result<Rc<Index>, Fault> {
    let recovered = Index::recover(context(drives.clone())).await?;
    recovered.make_durable().await?;
    gather_reserve(&drives, DriveId(0)).await?;
    recovered.start();
    Ok(recovered.index)
}

pub fn with_index(drive: &SimulatedDrive, test: impl AsyncFnOnce(Rc<Index>) + 'static) {
    let opening = drive.clone();
    Executor::simulated(0).run(async move { test(open(&opening).await.unwrap()).await });
    drive.kill_process();
}
