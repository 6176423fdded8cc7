//! `soak`: a long, verified load on a working set of constant size. The node's use of resources must not
//! grow.

mod gauges;
mod writer;

use std::num::NonZeroU32;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering};
use std::thread::{self, ScopedJoinHandle};
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use clap::value_parser;

use crate::arguments::{parse_seconds, parse_size};
use crate::client::reactor;
use crate::interrupt;
use crate::machine::Machine;
use crate::process_usage::ProcessTree;
use crate::server::{Layout, Server, Target};
use gauges::{GAUGES, SAMPLES, Sample};
use writer::{RANDOM_BYTES_LEN, Writer};

/// The longest that a waiting thread takes to notice the end.
const POLL_INTERVAL: Duration = Duration::from_millis(20);

#[derive(clap::Args)]
pub struct Options {
    /// How long the load lasts. The first quarter must be long enough for the node's caches to fill
    #[arg(long, default_value = "1200", value_parser = parse_seconds)]
    seconds: Duration,
    /// The highest rate of all connections together, in operations a second. An operation writes about 75 KiB
    /// on average
    #[arg(long)]
    rate: Option<NonZeroU32>,
    /// How many connections to use. Half of them use TLS
    #[arg(long, default_value_t = 16, value_parser = value_parser!(u16).range(1..=256))]
    connections: u16,
    /// How many keys each connection works on. 64 keys hold about 14 MiB
    #[arg(long, default_value_t = 128, value_parser = value_parser!(u16).range(1..=1000))]
    keys: u16,
    /// Penstock's --capacity
    #[arg(long, value_name = "SIZE", default_value = "4GiB", value_parser = parse_size)]
    capacity: u64,
    /// Further flags for `penstock serve`, after --
    #[arg(last = true)]
    flags: Vec<String>,
}

/// What the connections' threads and the sampler share.
#[derive(Default)]
struct Progress {
    filled: AtomicUsize,
    operations: AtomicU64,
    is_over: AtomicBool,
}

pub fn run(options: Options, machine: &Machine) -> Result<()> {
    println!("{}; the node has both cores.\n", machine.describe());
    let heading = GAUGES.map(|(name, _)| name).join(" | ");
    println!("| Seconds | Operations | {heading} |\n|{}", "-|".repeat(2 + GAUGES.len()));
    let (samples, findings) = soak(&options, machine, |elapsed, operations, sample| {
        let sample = sample.map(|value| format!("{value:.0}")).join(" | ");
        println!("| {:.0} | {operations} | {sample} |", elapsed.as_secs_f64());
    })?;
    println!(
        "\nEvery answer was right, and the node stopped at SIGTERM. `penstock check`: {}",
        findings.trim()
    );
    gauges::require_flat(&samples)
}

pub fn smoke(machine: &Machine) -> Result<()> {
    let seconds = Duration::from_secs(2);
    let options =
        Options { seconds, rate: None, connections: 4, keys: 64, capacity: 2 << 30, flags: Vec::new() };
    soak(&options, machine, |_, _, _| ()).map(drop)
}

/// Returns the samples, and what `penstock check` printed.
fn soak(
    options: &Options,
    machine: &Machine,
    show: impl Fn(Duration, u64, Sample),
) -> Result<(Vec<Sample>, String)> {
    machine.require_space(options.capacity)?;
    let flags = [&[format!("--capacity={}", options.capacity)], &options.flags[..]].concat();
    let mut server = Server::start_with(machine, Target::Penstock, Layout::TwoCores, &flags)?;
    let outcome = load(options, machine, &server, show).and_then(|samples| {
        server.stop()?;
        Ok((samples, server.check(machine)?))
    });
    interrupt::check()?;
    // A fault that took this long to appear may be hard to reproduce, so the evidence is kept.
    outcome.inspect_err(|_| {
        eprintln!("The end of the node's output:\n{}", server.log_tail());
        eprintln!("Its data and its log are kept in {}", server.keep_directory().display());
    })
}

fn load(
    options: &Options,
    machine: &Machine,
    server: &Server,
    show: impl Fn(Duration, u64, Sample),
) -> Result<Vec<Sample>> {
    let (node, drives) = (ProcessTree::of(server.pid()), server.drive_paths(machine)?);
    let mut random_bytes = vec![0; RANDOM_BYTES_LEN];
    fastrand::fill(&mut random_bytes);
    let progress = Progress::default();
    let endpoints = [&server.endpoint, &server.tls_endpoint];
    let pause = options
        .rate
        .map_or(Duration::ZERO, |rate| Duration::from_secs(options.connections.into()) / rate.get());

    thread::scope(|scope| {
        // Each connection gets a thread, because the reactor has no timers with which to keep to a rate.
        let spawn = |number: usize| {
            let (random_bytes, progress) = (&random_bytes, &progress);
            scope.spawn(move || {
                let writer = Writer::new(endpoints[number % 2], number, options.keys.into(), random_bytes);
                reactor::block_on(work(writer, pause, progress))
            })
        };
        let threads: Vec<_> = (0..options.connections.into()).map(spawn).collect();
        let samples = wait_until(&threads, || progress.filled.load(Ordering::Relaxed) == threads.len())
            .and_then(|()| {
                let began = Instant::now();
                let take = |number| {
                    wait_until(&threads, || began.elapsed() >= options.seconds / SAMPLES * number)?;
                    let sample = gauges::sample(&node, &drives)?;
                    show(began.elapsed(), progress.operations.load(Ordering::Relaxed), sample);
                    Ok(sample)
                };
                (1..=SAMPLES).map(take).collect()
            });
        progress.is_over.store(true, Ordering::Relaxed);
        // A connection's error is reported first, because it is the cause of any error of the sampler.
        threads.into_iter().try_for_each(|thread| thread.join().expect("a connection's thread panicked"))?;
        samples
    })
}

async fn work(mut writer: Writer<'_>, pause: Duration, progress: &Progress) -> Result<()> {
    writer.fill().await?;
    progress.filled.fetch_add(1, Ordering::Relaxed);
    let mut due = Instant::now();
    while !progress.is_over.load(Ordering::Relaxed) {
        let now = Instant::now();
        if now < due {
            thread::sleep(POLL_INTERVAL.min(due - now));
            continue;
        }
        // Time that was lost to a slow answer is not made up in a burst.
        due = now.max(due + pause);
        writer.step().await?;
        progress.operations.fetch_add(1, Ordering::Relaxed);
    }
    writer.verify_all().await
}

fn wait_until(threads: &[ScopedJoinHandle<Result<()>>], is_time: impl Fn() -> bool) -> Result<()> {
    while !is_time() {
        interrupt::check()?;
        ensure!(!threads.iter().any(ScopedJoinHandle::is_finished), "a connection has failed");
        thread::sleep(POLL_INTERVAL);
    }
    Ok(())
}
