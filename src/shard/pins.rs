//! Keeps space from being used again while a reader or writer on any core may touch it.
//!
//! Holds live only in memory: after a crash there are no readers or writers.

use std::cell::RefCell;
use std::rc::Rc;

use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use super::Shard;
use super::command::ShardCommand;
use crate::array::Extent;
use crate::schema::DataId;

#[derive(Default)]
struct PinState {
    holders: usize,
    /// Granted and not recorded, or recorded as free. It is released with the last holder.
    loose: Vec<Extent>,
    /// Whether the data may be garbage by then.
    reap: bool,
}

#[derive(Default)]
pub struct Pins(RefCell<HashMap<DataId, PinState>>);

/// A hold that the shard takes for itself.
pub struct PinGuard<'a>(pub &'a Shard, pub DataId);

impl Drop for PinGuard<'_> {
    fn drop(&mut self) {
        self.0.release(self.1);
    }
}

impl Shard {
    pub fn is_held(&self, data: DataId) -> bool {
        self.pins.0.borrow().contains_key(&data)
    }

    pub fn hold(&self, data: DataId) {
        self.pins.0.borrow_mut().entry(data).or_default().holders += 1;
    }

    pub fn hold_new_id(&self) -> PinGuard<'_> {
        let data = self.new_id();
        self.hold(data);
        PinGuard(self, data)
    }

    pub fn release(&self, data: DataId) {
        let mut pins = self.pins.0.borrow_mut();
        let held = pins.get_mut(&data).expect("a hold is released once");
        held.holders -= 1;
        if held.holders == 0
            && let Some(held) = pins.remove(&data)
        {
            held.loose.iter().for_each(|&extent| self.space().release(extent));
            if held.reap {
                self.reaper.look_at(data);
            }
        }
    }

    /// Releases space that no record points at, as soon as nobody holds its data.
    pub fn release_when_unheld(&self, data: DataId, extent: Extent) {
        match self.pins.0.borrow_mut().get_mut(&data) {
            Some(held) => held.loose.push(extent),
            None => self.space().release(extent),
        }
    }

    /// Notes that a record owns `claimed`, which begins a grant. The grant's rest stays loose.
    pub fn settle_grant(&self, data: DataId, claimed: Extent) {
        let mut pins = self.pins.0.borrow_mut();
        let loose = &mut pins.get_mut(&data).expect("a writer holds its data").loose;
        let position =
            loose.iter().position(|grant| (grant.drive, grant.offset) == (claimed.drive, claimed.offset));
        let grant = loose.swap_remove(position.expect("a chunk lies in a grant"));
        if grant.len() > claimed.len() {
            loose.push(grant.slice(claimed.len(), grant.len() - claimed.len()));
        }
    }

    /// Returns whether the data is held. If so, the reaper will hear when it no longer is.
    pub fn reap_on_release(&self, data: DataId) -> bool {
        self.pins.0.borrow_mut().get_mut(&data).map(|held| held.reap = true).is_some()
    }
}

#[derive(Serialize, Deserialize)]
pub struct Unpin(pub Vec<DataId>);

impl ShardCommand for Unpin {
    type Output = ();

    async fn run(self, shard: &Rc<Shard>) {
        self.0.into_iter().for_each(|data| shard.release(data));
    }
}
