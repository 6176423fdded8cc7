//! A set of numbered objects of one size: their keys, and which of them exist.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::rc::Rc;

use super::Bodies;

pub struct Objects {
    pub bodies: Rc<Bodies>,
    pub encrypted: bool,
    /// The prefix of every key. It differs between sets, so that a run touches nothing but its own objects.
    pub prefix: String,
    /// Objects are spread round-robin over this many folders under the prefix.
    pub folders: u64,
    ids_issued: Cell<u64>,
    /// The objects that exist and that no request is using. It is a queue, so an object is read again only
    /// after all the others.
    idle: RefCell<VecDeque<u64>>,
}

impl Objects {
    pub fn new(bodies: Rc<Bodies>, encrypted: bool, folders: u64) -> Self {
        let prefix = format!("{:08x}/", fastrand::u32(..));
        Self { bodies, encrypted, prefix, folders, ids_issued: Cell::new(0), idle: RefCell::default() }
    }

    pub fn key(&self, id: u64) -> String {
        self.key_ending(id, "(1).rnd")
    }

    pub fn encoded_key(&self, id: u64) -> String {
        self.key_ending(id, "%281%29.rnd")
    }

    fn key_ending(&self, id: u64, ending: &str) -> String {
        // The generator scatters neighbouring numbers, so keys arrive in random order.
        let scattered = fastrand::Rng::with_seed(id).u64(..);
        format!("{}{}/{scattered:016x}{ending}", self.prefix, id % self.folders)
    }

    /// How many numbers have been handed out.
    pub fn ids_issued(&self) -> u64 {
        self.ids_issued.get()
    }

    /// How many exist, when no request is running.
    pub fn count(&self) -> u64 {
        self.idle.borrow().len() as u64
    }

    pub(super) fn new_id(&self) -> u64 {
        self.ids_issued.replace(self.ids_issued.get() + 1)
    }

    pub(super) fn check_out(&self) -> Option<u64> {
        self.idle.borrow_mut().pop_front()
    }

    pub(super) fn check_in(&self, id: u64) {
        self.idle.borrow_mut().push_back(id);
    }

    /// Puts the objects in random order. Otherwise reads would follow the order of the writes, and be
    /// sequential on the drive.
    pub fn shuffle(&self) {
        fastrand::shuffle(self.idle.borrow_mut().make_contiguous());
    }
}
