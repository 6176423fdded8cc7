//! `select`: the same queries over the same files, by Penstock and by DuckDB with one thread.

use std::fs;
use std::io::Write;
use std::num::NonZeroUsize;
use std::path::Path;
use std::rc::Rc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};

use crate::arguments::parse_size;
use crate::client::{Bodies, Client, Job, JobStats, Objects, Payload, Workload, reactor};
use crate::machine::{Machine, isolated_command, output_of};
use crate::measurement::median;
use crate::process_usage::ProcessTree;
use crate::report::{figure, row, table};
use crate::server::{Layout, Server, Target};

/// Each query has the same text for Penstock and DuckDB. Neither can skip a row group by its statistics.
const QUERIES: [(&str, &str); 2] = [
    ("filter", "SELECT id, country FROM S3Object WHERE price > 990 AND country = 'FR'"),
    ("aggregate", "SELECT COUNT(*), SUM(quantity), MAX(price) FROM S3Object WHERE quantity > 10"),
];
const FORMATS: [(&str, &str); 2] =
    [("csv", "<CSV><FileHeaderInfo>USE</FileHeaderInfo></CSV>"), ("parquet", "<Parquet/>")];
const SMALL_OBJECTS: u64 = 2000;

#[derive(clap::Args)]
pub struct Options {
    /// The size of the large CSV file. The small file is a tenth of it
    #[arg(long, default_value = "500MB", value_parser = parse_size)]
    size: u64,
    /// Each figure is the median of this many alternating rounds
    #[arg(long, default_value = "5")]
    rounds: NonZeroUsize,
}

fn orders(size: u64) -> Vec<u8> {
    let (mut random, mut csv) =
        (fastrand::Rng::with_seed(1), b"id,day,customer,country,note,quantity,price\n".to_vec());
    let mut id = 0;
    while (csv.len() as u64) < size {
        id += 1;
        let day = format!("20{}-{:02}-{:02}", random.u8(10..26), random.u8(1..13), random.u8(1..29));
        let country = random.choice(["FR", "DE", "JP", "BR", "IN", "US", "NG", "AU"]).unwrap_or_default();
        let mut words = |count| (0..count).map(|_| random.lowercase()).collect::<String>();
        let (customer, note) = (words(12), words(40));
        // One in twenty needs quotes.
        let note = if random.u8(..20) == 0 { format!("\"{note}, \"\"x\"\"\"") } else { note };
        let (quantity, whole, tenths) = (random.u8(1..50), random.u16(..1000), random.u8(1..10));
        writeln!(csv, "{id},{day},{customer},{country},{note},{quantity},{whole}.{tenths}")
            .expect("memory takes every write");
    }
    csv
}

/// Runs `sql` in DuckDB. Returns its output, and the seconds on its own timer, which excludes its start-up.
fn duckdb(machine: &Machine, directory: &Path, sql: &str) -> Result<(String, f64)> {
    let mut command = isolated_command(&machine.find("duckdb")?, &[machine.server_core], directory);
    let settings =
        "SET threads = 1; SET autoinstall_known_extensions = false; SET enable_progress_bar = false";
    command.args(["-csv", "-noheader", "-c", settings, "-c", ".timer on", "-c", sql]);
    let printed = String::from_utf8(output_of(&mut command)?)?.replace('\r', "");
    let (rows, timer) = printed.rsplit_once("Run Time (s): real ").context("DuckDB printed no time")?;
    Ok((rows.into(), timer.split(' ').next().unwrap_or_default().parse()?))
}

pub fn run(options: Options, machine: &Machine) -> Result<()> {
    machine.require_space(5 * options.size)?;
    let (server, directory) =
        (Server::start(machine, Target::Penstock, Layout::OneCore)?, machine.scratch()?);
    let (mut rows, files) = (Vec::new(), directory.path());
    for size in [options.size / 10, options.size] {
        fs::write(files.join("orders.csv"), orders(size))?;
        duckdb(machine, files, "COPY (FROM 'orders.csv') TO 'orders.parquet'")?;
        for (extension, input) in FORMATS {
            let key = format!("orders.{extension}");
            let bytes = fs::read(files.join(&key))?;
            reactor::block_on(Client::new(&server.endpoint).put_file(&key, &bytes))?;
            server.evict_files()?;
            for (name, sql) in QUERIES {
                let (processes, mut times) = (ProcessTree::of(server.pid()), Vec::new());
                processes.reset_peak();
                for _ in 0..options.rounds.get() {
                    let began = Instant::now();
                    let ours = reactor::block_on(Client::new(&server.endpoint).select(&key, input, sql))?;
                    let seconds = began.elapsed().as_secs_f64();
                    let (theirs, their_seconds) =
                        duckdb(machine, files, &sql.replace("S3Object", &format!("'{key}'")))?;
                    ensure!(ours == theirs.as_bytes(), "the answers to the {name} over {key} differ");
                    times.push((seconds, their_seconds));
                }
                let (ours, theirs) =
                    (median(times.iter().map(|time| time.0)), median(times.iter().map(|time| time.1)));
                let figures = [bytes.len() as f64 / 1e6, ours, theirs, ours / theirs, processes.peak_mib()?]
                    .map(figure);
                rows.push(row([extension.into(), name.into()].into_iter().chain(figures)));
            }
        }
    }
    println!("{}.\n", machine.describe());
    println!("{}", table("Format | Query | MB | Penstock, s | DuckDB, s | Time ÷ DuckDB's | Peak MiB", rows));
    small_gets(&server)
}

fn small_gets(server: &Server) -> Result<()> {
    let (objects, endpoint) = (Objects::new(Rc::new(Bodies::new(4 << 10, 0)), false, 1), &server.endpoint);
    Job::fill(&objects, SMALL_OBJECTS).run(endpoint, Duration::MAX)?.require_no_failures()?;
    let gets = Job {
        workload: Workload::Get,
        objects: &objects,
        connections: 4,
        payload: Payload::Signed,
        max_puts: 1,
    };
    let mut alone = gets.run(endpoint, Duration::from_secs(2))?.require_no_failures()?;
    let (mut beside, began) = (JobStats::default(), Instant::now());
    std::thread::scope(|scope| {
        let query = scope.spawn(|| {
            reactor::block_on(Client::new(endpoint).select("orders.csv", FORMATS[0].1, QUERIES[1].1))
        });
        while !query.is_finished() {
            beside.append(gets.run(endpoint, Duration::from_millis(50))?.require_no_failures()?);
        }
        query.join().expect("the client does not panic")
    })?;
    let [alone, beside, seconds] =
        [alone.latency_ms(0.99), beside.latency_ms(0.99), began.elapsed().as_secs_f64()].map(figure);
    println!(
        "GET 4 KiB on 4 connections: p99 {alone} ms alone, and {beside} ms beside the CSV aggregate, which then took {seconds} s."
    );
    Ok(())
}
