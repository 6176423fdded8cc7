//! Finds the shard that owns a key, and runs commands on it, on this core or on another.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;

use super::shard_commands::{Reply, Request, RoutableCommand, StoreEndpoint};
use crate::runtime::mailbox::Mailbox;
use crate::runtime::{Semaphore, Signal, join_all, spawn};
use crate::schema::{DataId, ObjectName, ShardId};
use crate::shard::Shard;
use crate::shard::objects::Unpin;

/// One core's way to every shard.
pub struct Router {
    mailbox: Rc<Mailbox<Request, Reply>>,
    /// For each core, how many more writing commands may be sent to it. Writes that wait must not take all
    /// the credits of the mailbox, or they would keep out reads and the command that lowers their fence.
    write_credits: Vec<Semaphore>,
    /// Indexed by shard id. The shards of other cores are `None`.
    shards: Vec<Option<Rc<Shard>>>,
    /// Pins on other cores' shards that have ended. They are gathered so that one message carries many.
    pending_unpins: RefCell<BTreeMap<ShardId, Vec<DataId>>>,
    has_pending_unpins: Signal,
}

impl Router {
    /// Starts the tasks that serve other cores' commands, and that send this core's ended pins.
    pub fn start(endpoint: StoreEndpoint, shards: Vec<Option<Rc<Shard>>>) -> Rc<Self> {
        let mailbox = Mailbox::new(endpoint);
        let router = Rc::new(Self {
            write_credits: mailbox.cores().map(|_| Semaphore::new(mailbox.credits() * 3 / 4)).collect(),
            mailbox,
            shards,
            pending_unpins: RefCell::default(),
            has_pending_unpins: Signal::default(),
        });
        router.serve_commands();
        spawn(router.clone().send_unpins());
        router
    }

    pub fn core_count(&self) -> usize {
        self.mailbox.cores().len()
    }

    pub fn shard_count(&self) -> usize {
        self.shards.len()
    }

    pub fn shard_of(&self, name: &ObjectName) -> ShardId {
        ShardId((name.hash() % self.shards.len() as u64) as u16)
    }

    pub fn shard_ids(&self) -> impl Iterator<Item = ShardId> + use<> {
        (0..self.shards.len() as u16).map(ShardId)
    }

    /// The shard, if it is on this core.
    pub fn local(&self, shard: ShardId) -> Option<&Rc<Shard>> {
        self.shards[usize::from(shard.0)].as_ref()
    }

    pub fn local_shards(&self) -> impl Iterator<Item = &Rc<Shard>> {
        self.shards.iter().flatten()
    }

    /// Runs `command` on the shard: directly if that is on this core, and otherwise through the mailbox.
    /// The future must be awaited to its end.
    pub async fn call<T: RoutableCommand>(&self, shard: ShardId, command: T) -> T::Output {
        if let Some(shard) = self.local(shard) {
            return command.run(shard).await;
        }
        let core = shard.core(self.core_count());
        let _credit = if T::WRITES { Some(self.write_credits[core.0].acquire().await) } else { None };
        T::output(self.mailbox.call(core, Request(shard, command.into_any())).await.0)
    }

    /// Runs a command on every shard at once, and returns the outputs in the order of the shards' ids.
    pub async fn call_all<T: RoutableCommand>(&self, command: impl Fn() -> T) -> Vec<T::Output> {
        join_all(self.shard_ids().map(|shard| self.call(shard, command()))).await
    }

    /// Ends one pin: at once on this core's shard, and in the background on another's.
    pub fn unpin(&self, shard: ShardId, data: DataId) {
        if let Some(shard) = self.local(shard) {
            return shard.unpin(data);
        }
        self.pending_unpins.borrow_mut().entry(shard).or_default().push(data);
        self.has_pending_unpins.notify();
    }

    fn serve_commands(self: &Rc<Self>) {
        let router = self.clone();
        self.mailbox.serve(move |Request(shard, command)| {
            let shard = router.local(shard).expect("a command goes to its shard's core").clone();
            async move { Reply(command.run(&shard).await) }
        });
    }

    async fn send_unpins(self: Rc<Self>) {
        loop {
            self.has_pending_unpins.wait_until(|| !self.pending_unpins.borrow().is_empty()).await;
            let by_shard = self.pending_unpins.take();
            join_all(by_shard.into_iter().map(|(shard, ids)| self.call(shard, Unpin(ids)))).await;
        }
    }
}
