//! Brings up one core's share of the storage: its indices, its copy of the catalog and its store.

use std::rc::Rc;
use std::sync::Arc;

use futures_util::future::join_all;

use super::barrier::Barrier;
use super::budget::Budget;
use super::{Context, Error};
use crate::admin::{Control, Rotate};
use crate::catalog::{self, Catalog, KEEPER};
use crate::cipher::WrappingKey;
use crate::drive::header::{RootSlot, Superblock};
use crate::drive::{Device, Drives, Pool, Space};
use crate::index::{Cache, Commons, Home, Index, Recovered};
use crate::runtime::mailbox::{self, CoreId};
use crate::runtime::spawn;
use crate::store::{self, ShardId, Store};

pub fn catalog_slot() -> RootSlot {
    RootSlot(0)
}

pub fn shard_slot(shard: ShardId) -> RootSlot {
    RootSlot(shard.0 + 1)
}

/// A formatted drive and its key, which all cores share.
#[derive(Clone)]
pub struct Volume {
    pub device: Device,
    pub superblock: Superblock,
    pub node_key: Arc<WrappingKey>,
    pool: Arc<Pool>,
}

/// A volume as one core uses it.
pub struct Site {
    pub drives: Rc<Drives>,
    commons: Rc<Commons>,
    pool: Arc<Pool>,
}

impl Volume {
    pub fn new(device: Device, superblock: Superblock, capacity: u64, node_key: Arc<WrappingKey>) -> Self {
        let pool = Arc::new(Pool::new(capacity, u32::from(superblock.shards) + 1, superblock.log_zones));
        Self { device, superblock, node_key, pool }
    }

    pub fn shards(&self) -> impl Iterator<Item = ShardId> + use<> {
        (0..self.superblock.shards).map(ShardId)
    }

    pub fn site(&self, budget: &Budget) -> Site {
        let drives = Drives::new(self.superblock.drive, self.device.clone());
        let commons = Commons::new(
            drives.clone(),
            Cache::new(budget.cache),
            u64::from_le_bytes(self.superblock.salt),
            budget.index,
        );
        Site { drives, commons, pool: self.pool.clone() }
    }
}

impl Site {
    pub fn home(&self, slot: RootSlot) -> Home {
        Home {
            commons: self.commons.clone(),
            space: Space::new(self.drives.clone(), self.pool.clone()),
            slot,
        }
    }
}

/// What one core is given to begin with.
pub struct Share {
    core: CoreId,
    cores: usize,
    volume: Volume,
    budget: Budget,
    barrier: Arc<Barrier>,
    catalog_port: catalog::Port,
    store_port: store::Port,
}

pub struct Storage {
    pub catalog: Rc<Catalog>,
    pub store: Rc<Store>,
}

pub fn shares(volume: &Volume, budget: Budget, barrier: &Arc<Barrier>, cores: usize) -> Vec<Share> {
    const CATALOG_CREDITS: usize = 16;
    let ports =
        mailbox::connect(cores, CATALOG_CREDITS).into_iter().zip(mailbox::connect(cores, store::CREDITS));
    let share = |(core, (catalog_port, store_port))| Share {
        core: CoreId(core),
        cores,
        volume: volume.clone(),
        budget,
        barrier: barrier.clone(),
        catalog_port,
        store_port,
    };
    ports.enumerate().map(share).collect()
}

impl Share {
    /// All cores run this together. No step begins until every core has ended the one before.
    pub async fn open(self) -> Result<Storage, Error> {
        let Self { core, cores, volume, budget, barrier, catalog_port, store_port } = self;
        let site = volume.site(&budget);

        let slots = volume.shards().map(|shard| {
            (shard.core(cores) == core).then(|| (shard_slot(shard), format!("shard {}", shard.0)))
        });
        let slots = slots.chain([(core == KEEPER).then(|| (catalog_slot(), "the catalog".into()))]);
        let recovered = barrier.meet(recover(&site, slots).await).await?;

        let settled = join_all(recovered.iter().flatten().map(Recovered::settle)).await;
        barrier
            .meet(settled.into_iter().collect::<Result<(), _>>().context("cannot flush the drive"))
            .await?;

        let gathered = if core == KEEPER { volume.pool.gather_reserve(&volume.device).await } else { Ok(()) };
        barrier.meet(gathered.context("cannot set space aside on the drive")).await?;

        recovered.iter().flatten().for_each(Recovered::start);
        let mut indices: Vec<_> = recovered.into_iter().map(|recovered| Some(recovered?.index)).collect();
        let catalog = Catalog::new(catalog_port, volume.node_key.clone(), indices.pop().flatten());
        let loaded = if core == KEEPER { catalog.start().await } else { Ok(()) };
        barrier.meet(loaded.context("cannot open the catalog")).await?;

        let store = Store::start(
            store_port,
            indices,
            catalog.clone(),
            site.drives,
            volume.node_key.clone(),
            budget.store,
        );
        if core == KEEPER {
            spawn(async move {
                if let Err(fault) = volume.pool.discard_free(&volume.device).await {
                    tracing::warn!("{fault}");
                }
            });
        }
        Ok(Storage { catalog, store })
    }
}

async fn recover(
    site: &Site,
    slots: impl Iterator<Item = Option<(RootSlot, String)>>,
) -> Result<Vec<Option<Recovered>>, Error> {
    let mut recovered = Vec::new();
    for slot in slots {
        recovered.push(match slot {
            Some((slot, name)) => {
                Some(Index::recover(site.home(slot)).await.context(format_args!("cannot open {name}"))?)
            }
            None => None,
        });
    }
    Ok(recovered)
}

impl Storage {
    pub fn control(&self, rotate: Rotate) -> Control {
        Control { catalog: self.catalog.clone(), store: self.store.clone(), rotate }
    }

    /// Marks the logs' last frames as whole, so that damage to them is told from a power cut's tear.
    pub async fn seal(&self) -> Result<(), Error> {
        self.store.seal().await.and(self.catalog.seal().await).context("cannot close the logs")
    }
}
