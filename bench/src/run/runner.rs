//! Starts one server, and runs a group of cells on it for one round.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::rc::Rc;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};

use super::cells::{Cell, Group, Load, Size, Work};
use super::plan::Plan;
use super::profiler::Profiler;
use super::tools::{Direction, Tool, Tree};
use crate::client::{Job, JobStats, Objects, Workload};
use crate::machine::Machine;
use crate::measurement::Measurement;
use crate::server::{Layout, Server, Target};

/// The cell that measures reads during compaction runs this many times longer, so that the index checkpoints
/// and compacts several times.
const COMPACTION_DURATION_FACTOR: u32 = 3;
/// A load that runs during healing is cut into this many slices. After the first, a slice counts only if
/// healing outlasts it.
const HEALING_SLICES: u32 = 10;

pub struct CellRunner<'a> {
    machine: &'a Machine,
    plan: &'a Plan,
    target: Target,
    server: Server,
    /// The objects written so far, by their size and whether they are encrypted.
    sets: HashMap<(Size, bool), Rc<Objects>>,
    trees: HashMap<Tool, Rc<Tree>>,
}

impl<'a> CellRunner<'a> {
    pub fn start(machine: &'a Machine, plan: &'a Plan, target: Target, group: Group) -> Result<Self> {
        let layout = match group {
            Group::Variant(layout) => layout,
            Group::Healing => Layout::ErasureCoded,
            Group::SmallObjects | Group::LargeObjects => Layout::OneCore,
        };
        let server = Server::start(machine, target, layout)?;
        Ok(Self { machine, plan, target, server, sets: HashMap::new(), trees: HashMap::new() })
    }

    pub fn run(&mut self, cell: &Cell) -> Result<Measurement> {
        match cell.work {
            Work::Alone(load) => self.run_load(cell, load, None),
            Work::Beside(load, background) => self.run_load(cell, load, Some(background)),
            Work::Tool(tool, direction) => self.run_tool(cell, tool, direction),
            Work::Degraded(load) => {
                self.prepare(load)?;
                (0..2).try_for_each(|_| self.server.lose_a_drive(self.machine).map(drop))?;
                self.run_load(cell, load, None)
            }
            Work::Healing => self.heal(cell),
            Work::DuringHealing(load) => self.run_during_healing(cell, load),
        }
    }

    /// Measures healing, in which one operation is one object. Healing it reads all of its bytes, and writes
    /// a quarter as many.
    fn heal(&mut self, cell: &Cell) -> Result<Measurement> {
        let (objects, lost) = (self.prepare(Load::TO_HEAL)?, self.server.lose_a_drive(self.machine)?);
        let measurement = self.measure(cell, objects.count(), || {
            let (began, mut stats) = (Instant::now(), JobStats::default());
            self.server.run_command(self.machine, &format!("drive replace {lost} spare-{lost} --wait"))?;
            stats.elapsed = began.elapsed();
            (0..objects.count()).for_each(|_| stats.record(Ok(objects.bodies.size()), Duration::ZERO));
            Ok(stats)
        })?;
        let drives = self.server.run_command(self.machine, "drive list")?;
        let rebuilt = drives[5]["objects_bytes"].as_u64().unwrap_or(0);
        ensure!(rebuilt >= objects.count() * objects.bodies.size() / 5, "too little was healed: {drives}");
        Ok(measurement)
    }

    fn run_during_healing(&mut self, cell: &Cell, load: Load) -> Result<Measurement> {
        self.prepare(Load::TO_HEAL)?;
        let (objects, lost) = (self.prepare(load)?, self.server.lose_a_drive(self.machine)?);
        self.measure(cell, objects.count(), || {
            self.server.run_command(self.machine, &format!("drive replace {lost} spare-{lost}"))?;
            let slice =
                || self.job(load, &objects).run(&self.server.endpoint, self.plan.duration / HEALING_SLICES);
            let mut stats = slice()?;
            for _ in 1..HEALING_SLICES {
                let next = slice()?;
                if !self.server.is_healing(self.machine)? {
                    stats.add_failures(next);
                    break;
                }
                stats.append(next);
            }
            Ok(stats)
        })
    }

    fn run_load(&mut self, cell: &Cell, load: Load, background: Option<Load>) -> Result<Measurement> {
        let objects = self.prepare(load)?;
        let background =
            background.map(|load| self.prepare(load).map(|objects| (load, objects))).transpose()?;
        let compacting = matches!(background, Some((Load { size: Size::Inline, .. }, _)));
        let duration = self.plan.duration * if compacting { COMPACTION_DURATION_FACTOR } else { 1 };
        let background = background.as_ref().map(|(load, objects)| self.job(*load, objects));
        let readable = if load.workload == Workload::Put { 0 } else { objects.count() };
        self.measure(cell, readable, || {
            let endpoint = if load.over_tls { &self.server.tls_endpoint } else { &self.server.endpoint };
            self.job(load, &objects).run_beside(background, endpoint, duration)
        })
    }

    fn job<'b>(&self, load: Load, objects: &'b Objects) -> Job<'b> {
        let Load { workload, connections, payload, .. } = load;
        Job {
            workload,
            objects,
            connections,
            payload,
            max_puts: (self.plan.write_cap / objects.bodies.size()).max(1),
        }
    }

    fn prepare(&mut self, load: Load) -> Result<Rc<Objects>> {
        let new_set = || Rc::new(Objects::new(self.plan.bodies(load.size), load.encrypted, 1));
        let objects = self.sets.entry((load.size, load.encrypted)).or_insert_with(new_set).clone();
        if load.workload != Workload::Put {
            let mut count = self.plan.data.size_and_count(load.size).1;
            // A peer would take minutes to write the whole set. A smaller one can only favour it.
            if self.target.is_peer() {
                count = count.min(if load.size == Size::Small { 5000 } else { 60 });
            }
            Job::fill(&objects, count).run(&self.server.endpoint, Duration::MAX)?.require_no_failures()?;
            objects.shuffle();
        }
        Ok(objects)
    }

    fn run_tool(&mut self, cell: &Cell, tool: Tool, direction: Direction) -> Result<Measurement> {
        let (tree, is_new) = match self.trees.entry(tool) {
            Entry::Occupied(entry) => (entry.get().clone(), false),
            Entry::Vacant(entry) => {
                let tree = Tree::create(self.machine, tool, &self.plan.data.tree_file_sizes())?;
                (entry.insert(Rc::new(tree)).clone(), true)
            }
        };
        let copy = |direction| tree.copy(self.machine, &self.server.endpoint, direction);
        if direction == Direction::Upload {
            return self.measure(cell, 0, || copy(direction));
        }
        if is_new {
            copy(Direction::Upload)?;
        }
        let measurement = self.measure(cell, tree.files(), || copy(direction))?;
        tree.check_download()?;
        Ok(measurement)
    }

    fn measure(
        &self,
        cell: &Cell,
        objects: u64,
        phase: impl FnOnce() -> Result<JobStats>,
    ) -> Result<Measurement> {
        // This precedes a cell of writes too. Otherwise a peer's dirty pages from the last cell would be
        // written during this one.
        self.server.evict_files()?;
        let pid = self.server.pid();
        let profiled = self.plan.perf && !self.target.is_peer();
        let name = format!("{}.{}", cell.name, self.target.name().to_lowercase());
        let _profiler = profiled.then(|| Profiler::attach(self.machine, pid, &name)).transpose()?;
        eprintln!("measuring {} on {}, pid {pid}", cell.name, self.target.name());
        let measurement = Measurement::take(Some(pid), objects, phase)?;
        let failure = measurement.first_failure.as_deref().unwrap_or_default();
        ensure!(measurement.operations > 0, "nothing succeeded: {failure}\n{}", self.server.log_tail());
        Ok(measurement)
    }
}
