//! `run` and `smoke`: the cells, against each target in turn, in alternating rounds.

mod cells;
pub mod hardware;
mod plan;
mod profiler;
mod ratios;
mod results;
mod runner;
mod summary;
mod tools;

use std::num::{NonZeroU64, NonZeroUsize};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use clap::builder::{PossibleValue, PossibleValuesParser};

use crate::arguments::{parse_seconds, parse_size};
use crate::machine::Machine;
use crate::measurement::median;
use crate::report::figure;
use crate::server::Target;
use crate::{interrupt, scale};
use cells::{CELLS, Cell, Work};
use plan::{DataSets, Plan};
use results::Results;
use runner::CellRunner;

#[derive(clap::Args)]
pub struct Options {
    /// The cells to run, separated by commas [default: all, and fio]
    #[arg(long, value_delimiter = ',', value_parser = cell_names())]
    cells: Vec<String>,
    /// The servers to run them against. A peer that is not installed is left out
    #[arg(long, value_delimiter = ',', default_value = "penstock,floor,minio,seaweedfs,garage")]
    targets: Vec<Target>,
    /// Each figure is the median of this many rounds, each on a new server [default: 3, or 1 with --cells]
    #[arg(long)]
    rounds: Option<NonZeroUsize>,
    /// How long each cell is measured in a round
    #[arg(long, default_value = "2", value_parser = parse_seconds)]
    seconds: Duration,
    /// A cell ends early when it has written this much
    #[arg(long, value_name = "SIZE", default_value = "4GiB", value_parser = parse_size)]
    write_cap: u64,
    /// Run `perf record -g` on Penstock and the floor while they are measured, into DIR/CELL.TARGET.perf
    #[arg(long)]
    perf: bool,
}

fn cell_names() -> PossibleValuesParser {
    PossibleValuesParser::new(CELLS.iter().map(|cell| PossibleValue::new(cell.name).help(cell.title)))
}

pub fn run(options: Options, machine: &Machine) -> Result<()> {
    let chosen =
        |cell: &&Cell| options.cells.is_empty() || options.cells.iter().any(|name| name == cell.name);
    let mut plan = Plan {
        cells: CELLS.iter().filter(chosen).collect(),
        targets: options.targets,
        rounds: options.rounds.map_or(if options.cells.is_empty() { 3 } else { 1 }, NonZeroUsize::get),
        duration: options.seconds,
        write_cap: options.write_cap,
        data: DataSets::larger_than(machine.memory),
        perf: options.perf,
    };
    let results = execute(&mut plan, machine)?;
    summary::publish(&plan.cells, &results, &machine.dir)?;
    require_no_failure(&results)
}

pub fn smoke(machine: &Machine) -> Result<()> {
    let mut plan = Plan {
        cells: CELLS.iter().collect(),
        targets: vec![Target::Penstock, Target::Floor],
        rounds: 1,
        duration: Duration::from_millis(100),
        write_cap: 32 << 20,
        data: DataSets::tiny(),
        perf: false,
    };
    require_no_failure(&execute(&mut plan, machine)?)?;
    let growth =
        scale::Options { counts: vec![4000, 6000], size: 1 << 10, prefixes: 2, pages: NonZeroU64::MIN };
    scale::measure(&growth, machine)?;
    crate::replicate::smoke(machine)?;
    crate::soak::smoke(machine)?;
    println!(
        "{} cells, a small scale run, a backlog and a brief soak passed, with no error and no wrong answer.",
        plan.cells.len()
    );
    Ok(())
}

/// Fails if Penstock or the floor failed a request. A peer's failures are only reported.
fn require_no_failure(results: &Results) -> Result<()> {
    for series in results.series.iter().filter(|series| !series.target.is_peer()) {
        if let Some(failure) = &series.median.first_failure {
            bail!("{} failed in {}: {failure}", series.target.name(), series.cell);
        }
    }
    Ok(())
}

fn execute(plan: &mut Plan, machine: &Machine) -> Result<Results> {
    let began = Instant::now();
    let (rounds, seconds) = (plan.rounds, plan.duration.as_secs_f64());
    let mut results = Results { machine: machine.describe(), rounds, seconds, ..Results::default() };
    let whole = plan.cells.len() == CELLS.len();
    leave_out_missing_programs(plan, machine, &mut results)?;
    machine.require_space(plan.space_needed())?;

    let mut md5_rates = Vec::new();
    for round in 1..=plan.rounds {
        eprintln!("round {round} of {}, after {:.0?}", plan.rounds, began.elapsed());
        md5_rates.push(hardware::scalar_md5_mib_per_second(plan.duration));
        for group in plan.cells.chunk_by(|a, b| a.group == b.group) {
            for &target in &plan.targets {
                run_group(plan, machine, group, target, &mut results)?;
            }
        }
        // The order alternates, so that no target always runs right after the same other target.
        plan.targets.reverse();
    }
    results.scalar_md5_mib_per_second = median(md5_rates);
    if whole {
        match hardware::drive_figures(machine, plan.data.fio_bytes, plan.duration) {
            Ok(figures) => results.drive = figures,
            Err(error) => results.leave_out(format!("the drive's figures: {error:#}")),
        }
    }
    eprintln!("done after {:.0?}", began.elapsed());
    Ok(results)
}

fn leave_out_missing_programs(plan: &mut Plan, machine: &Machine, results: &mut Results) -> Result<()> {
    if plan.targets.contains(&Target::Penstock) {
        Target::Penstock.program(machine)?;
    }
    let mut is_there =
        |search: Result<_>| search.map_err(|error| results.leave_out(error.to_string())).is_ok();
    plan.targets.retain(|target| is_there(target.program(machine)));
    plan.cells.retain(|cell| match cell.work {
        Work::Tool(tool, _) => is_there(machine.find(tool.name())),
        _ => true,
    });
    Ok(())
}

fn run_group(
    plan: &Plan,
    machine: &Machine,
    group: &[&Cell],
    target: Target,
    results: &mut Results,
) -> Result<()> {
    let mut runner = None;
    for cell in group.iter().filter(|cell| cell.applies_to(target)) {
        // A server that failed a cell is not put back, so the next cell gets a new one.
        let outcome = runner.take().map_or_else(|| CellRunner::start(machine, plan, target, cell.group), Ok);
        let outcome = outcome.and_then(|mut running| Ok((running.run(cell)?, running)));
        interrupt::check()?;
        match outcome.with_context(|| format!("{} in {}", target.name(), cell.name)) {
            Ok((measurement, running)) => {
                let (rate, p99) = (figure(measurement.operations_per_second), figure(measurement.p99_ms));
                eprintln!(
                    "  {rate}/s, p99 {p99} ms, {} µs of CPU each",
                    figure(measurement.server_cpu_us_per_operation)
                );
                results.add(cell, target, measurement);
                runner = Some(running);
            }
            Err(error) if target.is_peer() => results.leave_out(format!("a round of {error:#}")),
            Err(error) => return Err(error),
        }
    }
    Ok(())
}
