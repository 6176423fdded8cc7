//! Opens and closes one core's part of the storage: its indices, its copy of the catalog and its store.

use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use super::barrier::Barrier;
use super::budget::Budget;
use super::drives::{CoreVolume, Volume, catalog_slot, shard_slot};
use super::error::{Context, Error};
use crate::admin::{Control, HostOperations, Running};
use crate::array::{Drives, Member, RootSlot, monitor_drives};
use crate::audit;
use crate::catalog::{self, Catalog, OWNER_CORE};
use crate::index::{Index, IndexResources, Recovered};
use crate::runtime::mailbox::{self, CoreId};
use crate::runtime::{join_all, spawn};
use crate::space;
use crate::store::{self, Store};

async fn discard_free_zones(drives: Rc<Drives>) {
    let discard = async |id| {
        if let Err(fault) = space::discard_free_zones(&drives, id).await {
            tracing::warn!("{fault}");
        }
    };
    join_all(drives.view().membership().ids(Member::is_working).into_iter().map(&discard)).await;
}

/// Shrinks the core's cache by the memory that the catalog takes, and by its share of what the drives' free
/// zones take, for as long as the core runs.
async fn charge_cache(catalog: Rc<Catalog>, resources: Rc<IndexResources>, drives: Rc<Drives>, cores: usize) {
    let mut charged = 0;
    loop {
        let free_zones: usize =
            drives.view().drives.values().map(|drive| drive.free_zones.memory_bytes()).sum();
        let (revision, bytes) = (catalog.snapshot().revision(), catalog.memory_bytes() + free_zones / cores);
        resources.cache().recharge(std::mem::replace(&mut charged, bytes), bytes);
        catalog.wait_for_change(revision, Duration::from_secs(3600)).await;
    }
}

/// What one core needs to open its [`Storage`]. The main thread makes it, and sends it to the core.
pub struct StorageBuilder {
    core: CoreId,
    cores: usize,
    volume: Volume,
    budget: Budget,
    barrier: Arc<Barrier>,
    catalog_endpoint: catalog::Endpoint,
    store_endpoint: store::StoreEndpoint,
    shared: store::SharedByStores,
}

/// One core's open storage.
pub struct Storage {
    pub catalog: Rc<Catalog>,
    pub store: Rc<Store>,
}

/// Makes a builder for each of `cores` cores, with their mailboxes connected to each other.
pub fn builders(
    volume: &Volume,
    budget: Budget,
    barrier: &Arc<Barrier>,
    cores: usize,
) -> Vec<StorageBuilder> {
    let endpoints = mailbox::connect(cores, budget.mailbox_credits.div_ceil(32))
        .into_iter()
        .zip(mailbox::connect(cores, budget.mailbox_credits));
    let shared = store::SharedByStores::default();
    let builder = |(core, (catalog_endpoint, store_endpoint))| StorageBuilder {
        core: CoreId(core),
        cores,
        volume: volume.clone(),
        budget,
        barrier: barrier.clone(),
        catalog_endpoint,
        store_endpoint,
        shared: shared.clone(),
    };
    endpoints.enumerate().map(builder).collect()
}

impl StorageBuilder {
    /// Recovers this core's indices, and starts its catalog and its store. All cores must call this together:
    /// no step begins until every core has finished the step before.
    pub async fn open(self) -> Result<Storage, Error> {
        let Self { core, cores, volume, budget, barrier, catalog_endpoint, store_endpoint, shared } = self;
        let core_volume = volume.core_volume(&budget);
        if core == OWNER_CORE {
            spawn(monitor_drives(volume.array.clone()));
            volume.repair_superblocks(&core_volume.drives).await;
        }
        barrier.meet(Ok(())).await?;

        let slots = volume.shards().map(|shard| {
            (shard.core(cores) == core).then(|| (shard_slot(shard), format!("shard {}", shard.0)))
        });
        let slots = slots.chain([(core == OWNER_CORE).then(|| (catalog_slot(), "the catalog".into()))]);
        let recovered = barrier.meet(recover(&core_volume, slots).await).await?;

        // The new epoch begins only after recovery has succeeded. It makes every absent mirror out of date,
        // and a start that fails must not do that.
        let new_epoch = if core == OWNER_CORE { volume.array.begin_epoch().await } else { Ok(()) };
        barrier.meet(new_epoch.context("cannot write the superblocks")).await?;

        let flushed = join_all(recovered.iter().flatten().map(Recovered::make_durable)).await;
        barrier
            .meet(flushed.into_iter().collect::<Result<(), _>>().context("cannot flush the drives"))
            .await?;

        let gathered = if core == OWNER_CORE { core_volume.gather_reserves().await } else { Ok(()) };
        barrier.meet(gathered.context("cannot set space aside on the drives")).await?;

        // A drive with a damaged log is likely to have more damage.
        if recovered.iter().flatten().any(Recovered::has_damaged_log) {
            volume.array.request_scrub().await;
        }
        recovered.iter().flatten().for_each(Recovered::start);
        let mut indices: Vec<_> = recovered.into_iter().map(|recovered| Some(recovered?.index)).collect();
        let catalog = Catalog::new(catalog_endpoint, volume.node_key.clone(), indices.pop().flatten());
        let loaded = if core == OWNER_CORE { catalog.start().await } else { Ok(()) };
        barrier.meet(loaded.context("cannot open the catalog")).await?;

        spawn(charge_cache(
            catalog.clone(),
            core_volume.index_resources.clone(),
            core_volume.drives.clone(),
            cores,
        ));
        let store = Store::start(
            store_endpoint,
            indices,
            catalog.clone(),
            core_volume.drives.clone(),
            volume.node_key.clone(),
            budget.store,
            shared,
        );
        if core == OWNER_CORE {
            spawn(discard_free_zones(core_volume.drives));
        }
        // A crash may have come after the placement policy changed, but before the array's tolerance followed
        // it.
        let apply_tolerance =
            async || volume.array.set_tolerance(store.planner().policy()?.tolerance()).await;
        let applied = if core == OWNER_CORE { apply_tolerance().await } else { Ok(()) };
        barrier.meet(applied.context("cannot put the policy in force")).await?;
        Ok(Storage { catalog, store })
    }
}

/// Recovers the index in each named slot. A `None` is an index that another core owns, and stays `None`.
async fn recover(
    core_volume: &CoreVolume,
    slots: impl Iterator<Item = Option<(RootSlot, String)>>,
) -> Result<Vec<Option<Recovered>>, Error> {
    let mut recovered = Vec::new();
    for slot in slots {
        recovered.push(match slot {
            Some((slot, name)) => Some(
                Index::recover(core_volume.index_context(slot))
                    .await
                    .context(format_args!("cannot open {name}"))?,
            ),
            None => None,
        });
    }
    Ok(recovered)
}

impl Storage {
    pub fn control(
        &self,
        host: impl HostOperations + 'static,
        audit: Rc<audit::Log>,
        running: Option<Running>,
    ) -> Control {
        Control::new(self.catalog.clone(), self.store.clone(), Rc::new(host), audit, running)
    }

    /// Marks this core's logs as closed cleanly, so that the next start can tell damage to their last frames
    /// from a write torn by a power cut.
    pub async fn close_logs(&self) -> Result<(), Error> {
        self.store.mark_clean().await.and(self.catalog.mark_clean().await).context("cannot close the logs")
    }

    /// Begins a new epoch, so that an image of a drive taken while the node ran is recognised as stale. Call
    /// it on one core, after every core has closed its logs.
    pub async fn record_clean_stop(&self) -> Result<(), Error> {
        self.store.drives().array().begin_epoch().await.context("cannot write the superblocks")
    }
}
