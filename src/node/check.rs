//! Verifies a stopped node, and writes nothing.

use std::path::Path;

use super::budget::Budget;
use super::data_directory::DataDirectory;
use super::storage::{Site, Volume, catalog_slot, shard_slot};
use super::{Context, Error, host, volume};
use crate::catalog::Catalog;
use crate::drive::Fault;
use crate::drive::header::RootSlot;
use crate::index::{Index, Recovered};
use crate::runtime::{Executor, mailbox};
use crate::store::check::{Event, check_shard};

const MEMORY: u64 = 256 << 20;
const MENDED_AT_START: &str = "one of its two copies is damaged; the next start mends it from the other";

pub enum Finding {
    /// Work on shard `number` of `count` begins; it has about `bytes` of objects.
    Shard {
        number: u16,
        count: u16,
        bytes: u64,
    },
    Event(Event),
}

fn damage(what: &str, fault: Fault) -> Finding {
    Finding::Event(Event::Damage { what: what.into(), fault })
}

/// An error means that nothing could be checked.
pub fn check(
    data: &Path,
    drive: Option<&Path>,
    mut report: impl FnMut(Finding) + 'static,
) -> Result<(), Error> {
    let (directory, drive) = (DataDirectory::open(data)?, drive.map(Path::to_path_buf));
    Executor::new(Budget::new(MEMORY, 1, 1).arena, 0).context(host::RING_ADVICE)?.run(async move {
        let (volume, superblock) =
            volume::Drive::open(&directory, drive.as_deref(), None, false)?.read().await?;
        if superblock.other_is_damaged {
            report(damage("the superblock", Fault::Damaged(MENDED_AT_START.into())));
        }
        check_volume(&volume, report).await;
        Ok(())
    })
}

pub(super) async fn check_volume(volume: &Volume, mut report: impl FnMut(Finding)) {
    let count = volume.superblock.shards;
    let site = volume.site(&Budget::new(MEMORY, 1, count));
    let Some(Recovered { index, .. }) = recover(&site, catalog_slot(), "the catalog", &mut report).await
    else {
        return;
    };
    let port = mailbox::connect(1, 1).remove(0);
    let catalog = Catalog::new(port, volume.node_key.clone(), Some(index.clone()));
    if let Err(error) = catalog.load().await.and(index.verify().await.map_err(Into::into)) {
        return report(damage("the catalog", Fault::Damaged(error.to_string())));
    }
    for shard in volume.shards() {
        let name = format!("shard {}", shard.0);
        if let Some(Recovered { index, .. }) = recover(&site, shard_slot(shard), &name, &mut report).await {
            let bytes = index.ledger().bytes();
            report(Finding::Shard { number: shard.0 + 1, count, bytes });
            check_shard(&name, &index, &site.drives, &catalog, |event| report(Finding::Event(event))).await;
        }
    }
}

async fn recover(
    site: &Site,
    slot: RootSlot,
    name: &str,
    report: &mut impl FnMut(Finding),
) -> Option<Recovered> {
    let recovered =
        Index::recover(site.home(slot)).await.map_err(|fault| report(damage(name, fault))).ok()?;
    if recovered.has_damaged_root() {
        report(damage(&format!("the root of {name}"), Fault::Damaged(MENDED_AT_START.into())));
    }
    Some(recovered)
}
