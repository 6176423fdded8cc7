//! `width`: what many drives and shards cost a small PUT and a listing, and how evenly the drives are used.

use std::num::NonZeroUsize;
use std::rc::Rc;
use std::time::Duration;

use anyhow::Result;

use crate::arguments::parse_seconds;
use crate::client::{Bodies, Job, Objects, Payload, Workload};
use crate::machine::Machine;
use crate::measurement::{Measurement, median};
use crate::report::{figure, row, table, verdict};
use crate::server::{Layout, Server, Target};

const MIN_RATIO: f64 = 0.7;
/// The layouts and numbers of drives that are compared: 4 shards on 2 drives, and 64 on 12.
const SHAPES: [(Layout, usize); 2] = [(Layout::OneCore, 2), (Layout::ManyShards, 12)];
/// The most that one round writes to each server, before copies.
const WRITE_CAP: u64 = 512 << 20;
const PUT_BYTES: u64 = 4096;

#[derive(clap::Args)]
pub struct Options {
    /// How many objects of 1 byte to write first. They are the ones that are listed
    #[arg(long, default_value_t = 300_000)]
    pub objects: u64,
    /// How often to measure each workload on each server
    #[arg(long, default_value = "5")]
    pub rounds: NonZeroUsize,
    /// How long to measure in each round
    #[arg(long, default_value = "3", value_parser = parse_seconds)]
    pub seconds: Duration,
}

struct Trial {
    server: Server,
    listed: Objects,
    written: Objects,
    /// The busiest drive's writes and reads, as multiples of the average, while the server held only its
    /// index.
    busiest: [f64; 2],
}

impl Trial {
    fn new(machine: &Machine, (layout, drives): (Layout, usize), count: u64) -> Result<Self> {
        let flags = Vec::from_iter((0..drives).map(|number| format!("--drive=drive-{number}")));
        let server = Server::start_with(machine, Target::Penstock, layout, &flags)?;
        let objects = |size| Objects::new(Rc::new(Bodies::new(size, 1 << 30)), false, 1);
        let listed = objects(1);
        Job::fill(&listed, count).run(&server.endpoint, Duration::MAX)?.require_no_failures()?;
        let busiest = |kind| {
            let counts = server.drive_operations(kind)?;
            Ok::<_, anyhow::Error>(
                counts.iter().copied().fold(0.0, f64::max) * drives as f64 / counts.iter().sum::<f64>(),
            )
        };
        let busiest = [busiest("write")?, busiest("read")?];
        server.pause()?;
        Ok(Self { server, listed, written: objects(PUT_BYTES), busiest })
    }

    /// The server's CPU time for each operation, in microseconds.
    fn measure(&self, workload: Workload, connections: usize, seconds: Duration) -> Result<f64> {
        let objects = if workload == Workload::Put { &self.written } else { &self.listed };
        let job =
            Job { workload, objects, connections, payload: Payload::Signed, max_puts: WRITE_CAP / PUT_BYTES };
        self.server.resume()?;
        let run = || job.run(&self.server.endpoint, seconds)?.require_no_failures();
        let measurement = Measurement::take(Some(self.server.pid()), objects.count(), run)?;
        self.server.pause().map(|()| measurement.server_cpu_us_per_operation)
    }
}

/// Returns the report, in Markdown.
pub fn measure(options: &Options, machine: &Machine) -> Result<String> {
    let written = WRITE_CAP.min((options.seconds.as_secs_f64() * (128 << 20) as f64) as u64);
    machine.require_space((6 << 30) + 8 * written * options.rounds.get() as u64)?;
    let [narrow, wide] = SHAPES.map(|shape| Trial::new(machine, shape, options.objects));
    let (trials, mut rows) = ([narrow?, wide?], Vec::new());
    for (name, workload, connections) in [
        ("A page of 1,000 keys", Workload::List, 4),
        ("PUT 4 KiB, 20 connections", Workload::Put, 20),
        ("PUT 4 KiB, 128 connections", Workload::Put, 128),
    ] {
        let measure = |trial: &Trial| trial.measure(workload, connections, options.seconds);
        let round = |_| Ok([measure(&trials[0])?, measure(&trials[1])?]);
        let rounds = (0..options.rounds.get()).map(round).collect::<Result<Vec<_>>>()?;
        let [narrow, wide] = [0, 1].map(|at| figure(median(rounds.iter().map(|round| round[at]))));
        let ratio = median(rounds.iter().map(|[narrow, wide]| narrow / wide));
        rows.push(row([name.into(), narrow, wide, figure(ratio), verdict(ratio >= MIN_RATIO).into()]));
    }
    let heading = format!(
        "Workload | µs with 2 drives and 4 shards | µs with 12 and 64 | Ratio | At least {MIN_RATIO}"
    );
    let [writes, reads] = trials[1].busiest.map(figure);
    Ok(format!(
        "{}.\n\n{}\nOf 12 drives, the busiest had {writes} times its share of the index's writes, and {reads} times of \
         its reads.\n",
        machine.describe(),
        table(&heading, rows)
    ))
}
