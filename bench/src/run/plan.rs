//! What a run measures, for how long and with how much data.

use std::cell::RefCell;
use std::collections::HashMap;
use std::rc::Rc;
use std::time::Duration;

use super::cells::{Cell, Size};
use crate::client::Bodies;
use crate::server::Target;

pub struct Plan {
    pub cells: Vec<&'static Cell>,
    pub targets: Vec<Target>,
    pub rounds: usize,
    pub duration: Duration,
    /// The most that one measured phase writes.
    pub write_cap: u64,
    pub data: DataSets,
    pub perf: bool,
}

pub struct DataSets {
    /// For the small, large and huge objects: the size of each object, and how many are written for reads.
    small: (u64, u64),
    large: (u64, u64),
    huge: (u64, u64),
    /// How many small and large files the other clients copy.
    tree: (usize, usize),
    pub fio_bytes: u64,
    bodies: RefCell<HashMap<Size, Rc<Bodies>>>,
}

impl DataSets {
    /// Every set is larger than `memory`, and so than any of Penstock's caches.
    pub fn larger_than(memory: u64) -> Self {
        let set = |size: u64, bytes: u64| (size, bytes.div_ceil(size));
        Self {
            small: set(4 << 10, memory / 4 * 5),
            large: set(10 << 20, (memory * 4).max(1 << 30)),
            huge: set(1 << 30, memory * 4),
            tree: (500, 20),
            fio_bytes: 1 << 30,
            bodies: RefCell::default(),
        }
    }

    /// The odd sizes leave a last chunk that is shorter than a body's stamp.
    pub fn tiny() -> Self {
        let (small, large, huge) = ((4 << 10, 2500), ((1 << 20) + 3, 25), ((9 << 20) + 1, 1));
        Self { small, large, huge, tree: (10, 2), fio_bytes: 16 << 20, bodies: RefCell::default() }
    }

    pub fn size_and_count(&self, size: Size) -> (u64, u64) {
        match size {
            Size::Inline => (1 << 10, 0),
            Size::Small => self.small,
            Size::Large => self.large,
            Size::Huge => self.huge,
        }
    }

    pub fn tree_file_sizes(&self) -> Vec<u64> {
        [[self.small.0].repeat(self.tree.0), [self.large.0].repeat(self.tree.1)].concat()
    }
}

impl Plan {
    pub fn bodies(&self, size: Size) -> Rc<Bodies> {
        let prepare = || Rc::new(Bodies::new(self.data.size_and_count(size).0, self.write_cap));
        self.data.bodies.borrow_mut().entry(size).or_insert_with(prepare).clone()
    }

    /// One server's data is deleted before the next starts, so this is what one of them may write.
    pub fn space_needed(&self) -> u64 {
        let DataSets { small, large, huge, .. } = self.data;
        let sets: u64 = [small, large, large, huge].iter().map(|(size, count)| size * count).sum();
        let writers = self.cells.iter().filter(|cell| cell.writes_bulk()).count() as u64;
        sets + (writers + 1) * self.write_cap
    }
}
