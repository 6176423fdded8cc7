//! The cells: what each one does, whom it is run against, and what Penstock aims for in it.

use super::tools::{Direction, Tool};
use crate::client::{Payload, Workload};
use crate::server::{Layout, Target};

use Goal::{CpuEfficiency, Floor, P99Under, P99Within, Peer, RateOf, ScalarMd5};
use Size::{Huge, Inline, Large, Small};
use Workload::{Get, Head, List, Mixed, Put};

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Size {
    /// Small enough to be stored in the index, so these objects fill it fastest.
    Inline,
    Small,
    Large,
    Huge,
}

#[derive(Clone, Copy)]
pub struct Load {
    pub workload: Workload,
    pub size: Size,
    pub connections: usize,
    pub payload: Payload,
    pub encrypted: bool,
    pub over_tls: bool,
}

impl Load {
    /// The load whose objects the healing cells rebuild.
    pub const TO_HEAL: Self = load(Get, Large, 20);
}

#[derive(Clone, Copy)]
pub enum Work {
    Alone(Load),
    /// Two loads at once, of which the first is measured.
    Beside(Load, Load),
    Tool(Tool, Direction),
    /// A load after two drives have been lost.
    Degraded(Load),
    /// Healing the large objects onto a lost drive's replacement.
    Healing,
    DuringHealing(Load),
}

/// What Penstock aims for in a cell. Most goals are a minimum ratio to another figure. Those for the p99 are
/// maximums.
#[derive(Clone, Copy)]
pub enum Goal {
    Peer(f64),
    Floor(f64),
    ScalarMd5(f64),
    /// Penstock's rate in another cell. Without a multiple, the ratio is only reported.
    RateOf(&'static str, Option<f64>),
    /// Penstock's operations per CPU second in another cell.
    CpuEfficiency(&'static str, f64),
    /// In milliseconds.
    P99Under(f64),
    /// At most this multiple of Penstock's in another cell.
    P99Within(&'static str, f64),
}

/// Cells of one group share a server and its objects for a round.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Group {
    SmallObjects,
    LargeObjects,
    Variant(Layout),
    Healing,
}

pub struct Cell {
    pub name: &'static str,
    pub title: &'static str,
    pub group: Group,
    pub work: Work,
    pub goals: &'static [Goal],
}

impl Cell {
    pub fn applies_to(&self, target: Target) -> bool {
        match (self.group, self.work) {
            _ if target == Target::Penstock => true,
            (CODED | HEALING, _) => false,
            _ if target == Target::Baseline => true,
            (Group::Variant(_), _)
            | (
                _,
                Work::Beside(..) | Work::Alone(Load { encrypted: true, .. } | Load { over_tls: true, .. }),
            ) => false,
            (_, Work::Tool(..) | Work::Alone(Load { workload: List, .. })) => target.is_peer(),
            _ => true,
        }
    }

    /// Whether the cell's rate is reported in bytes instead of operations.
    pub fn is_bulk(&self) -> bool {
        matches!(
            self.work,
            Work::Tool(..) | Work::Degraded(_) | Work::Healing | Work::Alone(Load { size: Large | Huge, .. })
        )
    }

    pub fn writes_bulk(&self) -> bool {
        let writes = |load: Load| matches!(load.workload, Put | Mixed) && matches!(load.size, Large | Huge);
        matches!(self.work, Work::Alone(load) | Work::Beside(_, load) if writes(load))
    }
}

const fn load(workload: Workload, size: Size, connections: usize) -> Load {
    Load { workload, size, connections, payload: Payload::Signed, encrypted: false, over_tls: false }
}

const fn unsigned(workload: Workload, size: Size, connections: usize) -> Load {
    Load { payload: Payload::Unsigned, ..load(workload, size, connections) }
}

const fn encrypted(workload: Workload) -> Load {
    Load { encrypted: true, ..unsigned(workload, Large, 20) }
}

const fn over_tls(workload: Workload) -> Load {
    Load { over_tls: true, ..unsigned(workload, Large, 20) }
}

const SMALL: Group = Group::SmallObjects;
const LARGE: Group = Group::LargeObjects;
const TWO_CORES: Group = Group::Variant(Layout::TwoCores);
const MANY_SHARDS: Group = Group::Variant(Layout::ManyShards);
const CODED: Group = Group::Variant(Layout::ErasureCoded);
const HEALING: Group = Group::Healing;

const fn cell(
    name: &'static str,
    title: &'static str,
    group: Group,
    work: Work,
    goals: &'static [Goal],
) -> Cell {
    Cell { name, title, group, work, goals }
}

/// In the order in which they run. A PUT comes first, so that its objects serve the reads.
#[rustfmt::skip]
pub static CELLS: &[Cell] = {
    use Work::{Alone, Beside};
    use Direction::{Download, Upload};
    &[
        cell("put-4k", "PUT 4 KiB, 64 connections", SMALL, Alone(load(Put, Small, 64)), &[Peer(15.0)]),
        cell("get-4k", "GET 4 KiB, 64 connections", SMALL, Alone(load(Get, Small, 64)), &[Peer(12.0), Floor(0.7)]),
        cell("head", "HEAD, 64 connections", SMALL, Alone(load(Head, Small, 64)), &[Peer(4.0), Floor(0.6)]),
        cell("list", "LIST, 1,000 keys a page", SMALL, Alone(load(List, Small, 4)), &[Peer(10.0)]),
        cell("mixed-4k", "Mixed 4 KiB, 20 connections", SMALL, Alone(load(Mixed, Small, 20)), &[Peer(10.0)]),
        cell("put-4k-single", "PUT 4 KiB, one connection", SMALL, Alone(load(Put, Small, 1)), &[]),
        cell("get-4k-single", "GET 4 KiB, one connection", SMALL, Alone(load(Get, Small, 1)), &[]),
        cell("get-beside-puts", "GET 4 KiB beside 10 MiB PUTs", SMALL,
            Beside(load(Get, Small, 4), unsigned(Put, Large, 20)), &[P99Under(10.0)]),
        cell("get-in-compaction", "GET 4 KiB during compaction", SMALL,
            Beside(load(Get, Small, 4), unsigned(Put, Inline, 64)), &[P99Under(10.0)]),

        cell("put-4k-2-cores", "PUT 4 KiB, two cores", TWO_CORES,
            Alone(load(Put, Small, 64)), &[CpuEfficiency("put-4k", 0.8)]),
        cell("get-4k-2-cores", "GET 4 KiB, two cores", TWO_CORES,
            Alone(load(Get, Small, 64)), &[CpuEfficiency("get-4k", 0.8)]),
        cell("put-4k-2-cores-128", "PUT 4 KiB, two cores, 64 connections each", TWO_CORES,
            Alone(load(Put, Small, 128)), &[CpuEfficiency("put-4k", 0.8)]),

        cell("put-4k-64-shards", "PUT 4 KiB, 64 shards", MANY_SHARDS,
            Alone(load(Put, Small, 64)), &[RateOf("put-4k", None)]),
        cell("get-4k-64-shards", "GET 4 KiB, 64 shards", MANY_SHARDS,
            Alone(load(Get, Small, 64)), &[RateOf("get-4k", None)]),
        cell("list-64-shards", "LIST, 64 shards", MANY_SHARDS, Alone(load(List, Small, 4)), &[RateOf("list", None)]),

        cell("heal", "Healing 10 MiB objects, 4+2", HEALING, Work::Healing, &[RateOf("get-10m-coded", Some(0.5))]),
        cell("get-4k-coded", "GET 4 KiB, six drives, 4 connections", HEALING, Alone(load(Get, Small, 4)), &[]),
        cell("get-in-healing", "GET 4 KiB during healing", HEALING,
            Work::DuringHealing(load(Get, Small, 4)), &[P99Within("get-4k-coded", 3.0)]),

        cell("put-10m-coded", "PUT 10 MiB, 4+2", CODED,
            Alone(unsigned(Put, Large, 20)), &[RateOf("put-10m", Some(0.65))]),
        cell("get-10m-coded", "GET 10 MiB, 4+2", CODED, Alone(load(Get, Large, 20)), &[RateOf("get-10m", None)]),
        cell("get-10m-degraded", "GET 10 MiB, 4+2 with two drives lost", CODED,
            Work::Degraded(load(Get, Large, 20)), &[RateOf("get-10m-coded", Some(0.5))]),

        cell("put-10m", "PUT 10 MiB, 20 connections", LARGE,
            Alone(unsigned(Put, Large, 20)), &[Peer(8.0), ScalarMd5(1.5), Floor(0.6)]),
        cell("get-10m", "GET 10 MiB, 20 connections", LARGE, Alone(load(Get, Large, 20)), &[Peer(3.0), Floor(0.85)]),
        cell("get-10m-tls", "GET 10 MiB over TLS", LARGE, Alone(over_tls(Get)), &[RateOf("get-10m", Some(0.55))]),
        cell("put-10m-tls", "PUT 10 MiB over TLS", LARGE, Alone(over_tls(Put)), &[RateOf("put-10m", None)]),
        cell("put-10m-signed", "PUT 10 MiB in signed chunks", LARGE, Alone(load(Put, Large, 20)), &[Peer(5.0)]),
        cell("mixed-10m", "Mixed 10 MiB, 20 connections", LARGE, Alone(load(Mixed, Large, 20)), &[Peer(4.0)]),
        cell("put-10m-sse", "PUT 10 MiB with SSE", LARGE, Alone(encrypted(Put)), &[RateOf("put-10m", Some(0.85))]),
        cell("get-10m-sse", "GET 10 MiB with SSE", LARGE, Alone(encrypted(Get)), &[RateOf("get-10m", Some(0.85))]),
        cell("put-1g", "PUT 1 GiB, one connection", LARGE, Alone(unsigned(Put, Huge, 1)), &[ScalarMd5(0.8)]),
        cell("get-1g", "GET 1 GiB, one connection", LARGE, Alone(load(Get, Huge, 1)), &[Floor(0.8)]),
        cell("s5cmd-up", "s5cmd, uploading a tree", LARGE, Work::Tool(Tool::S5cmd, Upload), &[]),
        cell("s5cmd-down", "s5cmd, downloading it", LARGE, Work::Tool(Tool::S5cmd, Download), &[]),
        cell("rclone-up", "rclone, uploading a tree", LARGE, Work::Tool(Tool::Rclone, Upload), &[]),
        cell("rclone-down", "rclone, downloading it", LARGE, Work::Tool(Tool::Rclone, Download), &[]),
    ]
};
