//! Penstock's figures against the others', each beside its target.

use serde::Serialize;

use super::cells::{Cell, Goal, Work};
use super::results::Results;
use crate::measurement::Measurement;
use crate::server::Target;

#[derive(Clone, Copy, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Bound {
    AtLeast(f64),
    Below(f64),
}

#[derive(Serialize)]
pub struct Ratio {
    pub cell: &'static str,
    pub what: String,
    pub value: f64,
    pub target: Option<Bound>,
    pub met: Option<bool>,
}

/// The cell's ratios for which both figures were measured.
pub fn ratios(cell: &Cell, results: &Results) -> Vec<Ratio> {
    let Some(ours) = results.find(cell.name, Target::Penstock) else { return Vec::new() };
    let mut ratios = Vec::new();
    let mut add = |what: String, value: f64, target: Option<Bound>| {
        let met = target.map(|bound| match bound {
            Bound::AtLeast(least) => value >= least,
            Bound::Below(limit) => value < limit,
        });
        ratios.push(Ratio { cell: cell.name, what, value, target, met });
    };
    let rate_to = |other: &Measurement| ours.operations_per_second / other.operations_per_second;
    let efficiency_to =
        |other: &Measurement| other.server_cpu_us_per_operation / ours.server_cpu_us_per_operation;

    let peers = results.of_cell(cell.name).filter(|(target, _)| target.is_peer());
    let better_peer =
        peers.max_by(|(_, a), (_, b)| a.operations_per_second.total_cmp(&b.operations_per_second));
    if let Some((peer, theirs)) = better_peer {
        let least =
            cell.goals.iter().find_map(|goal| if let Goal::Peer(least) = goal { Some(*least) } else { None });
        add(format!("rate ÷ {}'s", peer.name()), rate_to(theirs), least.map(Bound::AtLeast));
        if !matches!(cell.work, Work::Tool(..)) {
            add(format!("p99 ÷ {}'s", peer.name()), ours.p99_ms / theirs.p99_ms, Some(Bound::Below(1.0)));
        }
    }
    if let Some(floor) = results.find(cell.name, Target::Floor) {
        let least = cell
            .goals
            .iter()
            .find_map(|goal| if let Goal::Floor(least) = goal { Some(*least) } else { None });
        add("rate ÷ the floor's".into(), rate_to(floor), least.map(Bound::AtLeast));
        // The floor needs about as much CPU as the client, so the client may limit its rate. Work per CPU
        // second has no such limit.
        add("work per CPU second ÷ the floor's".into(), efficiency_to(floor), None);
    }
    if let Some(baseline) = results.find(cell.name, Target::Baseline) {
        add("rate ÷ the baseline's".into(), rate_to(baseline), None);
        add("work per CPU second ÷ the baseline's".into(), efficiency_to(baseline), None);
    }
    for &goal in cell.goals {
        match goal {
            Goal::Peer(_) | Goal::Floor(_) => {}
            Goal::ScalarMd5(least) => {
                let ratio = ours.mib_per_second / results.scalar_md5_mib_per_second;
                add("rate ÷ scalar MD5's".into(), ratio, Some(Bound::AtLeast(least)));
            }
            Goal::RateOf(name, least) => {
                if let Some(other) = results.find(name, Target::Penstock) {
                    add(format!("rate ÷ that in {name}"), rate_to(other), least.map(Bound::AtLeast));
                }
            }
            Goal::CpuEfficiency(name, least) => {
                if let Some(other) = results.find(name, Target::Penstock) {
                    let ratio = efficiency_to(other);
                    add(format!("work per CPU second ÷ that in {name}"), ratio, Some(Bound::AtLeast(least)));
                }
            }
            Goal::P99Within(name, limit) => {
                if let Some(other) = results.find(name, Target::Penstock) {
                    add(
                        format!("p99 ÷ that in {name}"),
                        ours.p99_ms / other.p99_ms,
                        Some(Bound::Below(limit)),
                    );
                }
            }
            Goal::P99Under(limit) => add("p99 in ms".into(), ours.p99_ms, Some(Bound::Below(limit))),
        }
    }
    ratios
}
