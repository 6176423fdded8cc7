//! A simulated node during one boot, and the random workload of its clients.

use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use fastrand::Rng;
use serde_json::Value;

use super::client::{BUCKETS, Client};
use super::model::Model;
use super::rack::{Rack, SimulatedHost};
use super::version_workload::{random_request, switch_versioning};
use crate::admin::{Command, Control, Operator};
use crate::array::{DriveId, Drives, Health, Membership};
use crate::catalog::{Credentials, Edit};
use crate::device::simulated::SimulatedDrive;
use crate::index::Index;
use crate::jobs;
use crate::node::barrier::Barrier;
use crate::node::budget::Budget;
use crate::node::drives::Volume;
use crate::node::storage::{self, Storage};
use crate::node::{Context, Error};
use crate::runtime::{clock, join_all, spawn_with_result};
use crate::schema::ObjectName;

/// A node during one boot.
pub struct RunningNode {
    pub random: Rng,
    model: Rc<Model>,
    pub rack: Rack,
    pub cores: Vec<Storage>,
    pub control: Rc<Control>,
}

impl RunningNode {
    /// Formats the drives or recovers from them, and opens the store on that many cores.
    pub async fn boot(
        random: Rng,
        model: Rc<Model>,
        rack: Rack,
        budget: Budget,
        cores: usize,
    ) -> Result<Self, Error> {
        Self::start(random, model, rack.open().await?, rack, budget, cores).await
    }

    /// The part of [`Self::boot`] that a real node's cores do.
    pub async fn start(
        random: Rng,
        model: Rc<Model>,
        volume: Volume,
        rack: Rack,
        budget: Budget,
        cores: usize,
    ) -> Result<Self, Error> {
        let builders = storage::builders(&volume, budget, &Arc::new(Barrier::new(cores)), cores);
        let cores = join_all(builders.into_iter().map(|builder| spawn_with_result(builder.open()))).await;
        let cores = cores.into_iter().collect::<Result<Vec<_>, _>>()?;
        if !cores[0].catalog.snapshot().has_had_tenants() {
            let (credentials, quota) = (Credentials::random(), Some(1 << 40));
            let tenant = Edit::CreateTenant { name: "a".into(), allow_select: false, quota, credentials };
            cores[0].catalog.edit(tenant).await.context("cannot create a tenant")?;
        }
        let control = Rc::new(cores[0].control(
            SimulatedHost { rack: rack.clone(), array: volume.array },
            crate::audit::Log::new(None),
            None,
        ));
        control.watch_drives();
        Ok(Self { random, model, rack, cores, control })
    }

    pub fn start_maintenance(&self) {
        self.cores.iter().for_each(|core| jobs::start_maintenance(&core.catalog, &core.store));
    }

    /// A new client, on a random core.
    pub fn client(&mut self) -> Client {
        let core = &self.cores[self.random.usize(..self.cores.len())];
        Client {
            random: self.random.fork(),
            model: self.model.clone(),
            store: core.store.clone(),
            catalog: core.catalog.clone(),
        }
    }

    /// Runs one to six clients at once, with 35 random operations each.
    pub fn run_clients(&mut self) -> impl Future<Output = ()> + use<> {
        let mut first = self.client();
        let clients: Vec<_> = (0..self.random.usize(1..7)).map(|_| self.client()).collect();
        async move {
            switch_versioning(&mut first).await;
            let start = |mut client: Client| {
                spawn_with_result(async move {
                    for _ in 0..35 {
                        random_operation(&mut client).await;
                    }
                })
            };
            join_all(clients.into_iter().map(start).collect::<Vec<_>>()).await;
        }
    }

    pub async fn close_logs(&self) {
        for core in &self.cores {
            let closed = core.close_logs().await;
            assert!(closed.is_ok() || self.model.expects_faults.get(), "{closed:?}");
        }
    }

    pub fn assert_nothing_leaked(&self) {
        for index in self.cores.iter().flat_map(|core| core.store.indices()) {
            assert_eq!(index.unaccounted_bytes(), 0, "space is neither free nor recorded");
        }
    }

    /// The index of each shard.
    pub fn indices(&self) -> Vec<Rc<Index>> {
        self.cores
            .iter()
            .flat_map(|core| core.store.local_shards())
            .map(|shard| shard.index.clone())
            .collect()
    }

    pub fn membership(&self) -> Membership {
        self.cores[0].store.drives().view().membership().clone()
    }

    pub fn drives(&self) -> &Drives {
        self.cores[0].store.drives()
    }

    /// The simulated drive behind a member, which must be able to give its superblock.
    pub async fn simulated_drive(&self, id: DriveId) -> SimulatedDrive {
        let serial = self.membership().member(id).expect("the node has the drive").serial;
        let position = self.rack.serials().await.into_iter().position(|found| found == Some(serial));
        self.rack.all().remove(position.expect("the drive is in the rack"))
    }

    pub fn health_of(&self, id: DriveId) -> Health {
        self.membership().member(id).expect("the node has the drive").health
    }

    /// Runs an operator's command, which must succeed, and returns the last record of its output.
    pub async fn execute(&self, command: Command) -> Value {
        self.control
            .execute(command, Operator::Local(0))
            .await
            .expect("the command succeeds")
            .pop()
            .unwrap_or_default()
    }
}

async fn random_operation(client: &mut Client) {
    let Some(name) = random_name(client) else { return client.create_buckets().await };
    match client.random.u8(..150) {
        100.. => random_request(client).await,
        0..33 => {
            let size = client.random_size();
            client.put(name, size).await;
        }
        33..48 => client.delete(name).await,
        48..66 => drop(client.read(name, false).await),
        66..70 => client.list(name.bucket).await,
        70..74 => client.create_upload(name).await,
        74..96 => client.work_on_an_upload().await,
        96..98 => client.delete_bucket().await,
        // A pause, up to long enough for the logs to be marked clean and for free space to be trimmed.
        _ => clock::sleep(Duration::from_millis(client.random.u64(..1600))).await,
    }
}

fn random_name(client: &mut Client) -> Option<ObjectName> {
    let (bucket, keys) = if client.random.u8(..6) == 0 { (BUCKETS[1], 3) } else { (BUCKETS[0], 20) };
    let number = client.random.u8(..keys);
    let key = format!("{}{number}", ["", "a/", "a/b/", "é\0"][usize::from(number % 4)]);
    Some(ObjectName { bucket: client.catalog.snapshot().bucket(bucket)?.id, key })
}
