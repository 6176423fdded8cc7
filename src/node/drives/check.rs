//! `penstock check`: verifies a stopped node, and writes nothing.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::discover::{Discovery, DriveSettings};
use super::volume::{CoreVolume, Volume, catalog_slot, shard_slot};
use crate::array::RootSlot;
use crate::catalog::Catalog;
use crate::device::{Fault, OpenMode};
use crate::index::{Index, Recovered};
use crate::node::budget::Budget;
use crate::node::data_dir::DataDirectory;
use crate::node::error::{Context, Error};
use crate::runtime::{Executor, mailbox};
use crate::shard::check::{Event, check_shard};

const MEMORY: u64 = 256 << 20;
const REPAIRED_AT_START: &str = "one of its copies is damaged; the next start repairs it from another";

/// What a check reports as it goes.
pub enum Finding {
    /// The check of shard `number` of `count` begins. `number` counts from 1, and the shard has about `bytes`
    /// of objects.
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

/// Checks the node in `data`, whose drives are at `paths` or else where they were last found. Damage goes to
/// `report`. An error means that nothing could be checked.
pub fn check(
    data: &Path,
    paths: Vec<PathBuf>,
    mut report: impl FnMut(Finding) + 'static,
) -> Result<(), Error> {
    let advice = "is in use by a running node; stop it first, or run `penstock scrub` instead";
    let directory = DataDirectory::open_unless_in_use(data)?
        .ok_or_else(|| Error(format!("{} {advice}", data.display())))?;
    let (directory, settings) = (Arc::new(directory), DriveSettings { paths, ..DriveSettings::default() });
    Executor::new(Budget::new(MEMORY, 1, 1).arena, 0).context("cannot start")?.run(async move {
        let discovery = Discovery::new(&directory, &settings, OpenMode::Read).await?;
        let volume = discovery.assemble(None)?;
        for path in discovery.damaged_superblocks() {
            report(damage(
                &format!("the superblock of {}", path.display()),
                Fault::Damaged(REPAIRED_AT_START.into()),
            ));
        }
        for member in volume.array.view().membership().members.iter().filter(|member| !member.is_working()) {
            let state = format!("it {}", member.health.predicate());
            report(damage(&discovery.describe(member), Fault::Damaged(state)));
        }
        check_volume(&volume, report).await;
        Ok(())
    })
}

/// Checks the catalog, and then each shard's index and objects.
pub async fn check_volume(volume: &Volume, mut report: impl FnMut(Finding)) {
    let count = volume.shard_count();
    let core_volume = volume.core_volume(&Budget::new(MEMORY, 1, count));
    let Some(Recovered { index, .. }) =
        recover(&core_volume, catalog_slot(), "the catalog", &mut report).await
    else {
        return;
    };
    let port = mailbox::connect(1, 1).remove(0);
    let catalog = Catalog::new(port, volume.node_key.clone(), Some(index.clone()));
    if let Err(error) = catalog.load().await.and(index.verify().await.map_err(Into::into)) {
        return report(damage("the catalog", Fault::Damaged(error.to_string())));
    }
    if let Some(fault) = index.verify_copies(async || {}).await.pop() {
        report(damage("the catalog", fault));
    }
    for shard in volume.shards() {
        let name = format!("shard {}", shard.0);
        if let Some(Recovered { index, .. }) =
            recover(&core_volume, shard_slot(shard), &name, &mut report).await
        {
            let bytes = index.recorded_bytes();
            report(Finding::Shard { number: shard.0 + 1, count, bytes });
            check_shard(&name, &index, &core_volume.drives, &catalog, |event| report(Finding::Event(event)))
                .await;
        }
    }
}

async fn recover(
    core_volume: &CoreVolume,
    slot: RootSlot,
    name: &str,
    report: &mut impl FnMut(Finding),
) -> Option<Recovered> {
    let recovered = Index::recover(core_volume.index_context(slot))
        .await
        .map_err(|fault| report(damage(name, fault)))
        .ok()?;
    for (what, drive) in recovered.damaged_structures() {
        let place = drive.map(|id| format!(" on drive {id}")).unwrap_or_default();
        report(damage(&format!("{what} of {name}{place}"), Fault::Damaged(REPAIRED_AT_START.into())));
    }
    Some(recovered)
}
