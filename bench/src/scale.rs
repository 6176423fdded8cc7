//! `scale`: whether memory, writes, restarts and listings stay as they are while the index grows.

use std::fs;
use std::num::NonZeroU64;
use std::rc::Rc;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use serde::Serialize;

use crate::arguments::parse_size;
use crate::client::{Bodies, Client, Job, JobStats, Objects, PageQuery, Workload, delete_all, reactor};
use crate::machine::Machine;
use crate::measurement::MIB;
use crate::process_usage::ProcessTree;
use crate::report::{figure, row, table, verdict};
use crate::server::{Layout, Server, Target};

const MAX_MEMORY_OF_BUDGET: f64 = 1.25;
const MIN_PUT_RATIO: f64 = 0.7;
const MAX_RESTART_SECONDS: f64 = 3.0;
/// Drive space for an object's row, with a generous allowance for the copy that exists during compaction.
const OVERHEAD_PER_OBJECT: u64 = 1024;
const MAX_READS_PER_HEAD: f64 = 3.0;
const COLD_HEADS: u64 = 10_000;
const SLICES: u64 = 20;

#[derive(clap::Args)]
pub struct Options {
    /// The numbers of objects at which to measure, ascending
    #[arg(long, value_delimiter = ',', default_value = "500000,5000000")]
    pub counts: Vec<u64>,
    /// The size of each object
    #[arg(long, default_value = "1KiB", value_parser = parse_size)]
    pub size: u64,
    /// How many prefixes the keys are spread over. The first prefix is deleted at the end
    #[arg(long, default_value_t = 5, value_parser = clap::value_parser!(u64).range(2..=10))]
    pub prefixes: u64,
    /// At least how many pages of each kind to time
    #[arg(long, default_value = "100")]
    pub pages: NonZeroU64,
}

#[derive(Serialize)]
struct PageTimes {
    median_ms: f64,
    worst_ms: f64,
}

impl From<JobStats> for PageTimes {
    fn from(mut stats: JobStats) -> Self {
        Self { median_ms: stats.latency_ms(0.5), worst_ms: stats.latency_ms(1.0) }
    }
}

#[derive(Serialize)]
struct Stage {
    objects: u64,
    puts_per_second: f64,
    put_p99_ms: f64,
    peak_mib: f64,
    restart_seconds: f64,
    reads_per_cold_head: f64,
    /// With the reads of any compaction that goes on after the restart.
    all_reads_per_cold_head: f64,
    page: PageTimes,
    delimited_page: PageTimes,
}

#[derive(Serialize)]
struct Deletion {
    keys: u64,
    seconds: f64,
    first_page_ms: f64,
    later_pages: PageTimes,
    peak_mib: f64,
}

#[derive(Serialize)]
pub struct Report {
    machine: String,
    object_size: u64,
    stages: Vec<Stage>,
    deletion: Deletion,
}

/// One of the counts, with a server of its own.
struct Trial {
    server: Server,
    objects: Objects,
    count: u64,
}

pub fn run(options: Options, machine: &Machine) -> Result<()> {
    let findings = measure(&options, machine)?;
    let markdown = findings.markdown(machine.memory as f64 / MIB);
    print!("{markdown}");
    fs::write(machine.dir.join("scale.md"), markdown)?;
    Ok(fs::write(machine.dir.join("scale.json"), serde_json::to_string_pretty(&findings)?)?)
}

pub fn measure(options: &Options, machine: &Machine) -> Result<Report> {
    let counts = &options.counts;
    // The PUT rate at a count is measured over the last `window` PUTs before it is reached.
    let window = counts[0] / 2;
    let least = 2 * options.prefixes * PageQuery::KEYS;
    ensure!(counts[0] >= least, "--counts must start at {least} or more");
    ensure!(counts.is_sorted(), "--counts must ascend");
    machine.require_space(counts.iter().sum::<u64>() * (options.size * 3 / 2 + OVERHEAD_PER_OBJECT))?;

    let bodies = Rc::new(Bodies::new(options.size, 1 << 30));
    let mut trials = Vec::new();
    for &count in counts {
        let objects = Objects::new(bodies.clone(), false, options.prefixes);
        let trial =
            Trial { server: Server::start(machine, Target::Penstock, Layout::OneCore)?, objects, count };
        trial.grow_to(count - window, window)?;
        trial.server.pause()?;
        trials.push(trial);
    }
    let puts =
        alternate(&trials, |trial, slices_left| trial.fill(trial.count - window * slices_left / SLICES))?;
    let each = options.pages.get().div_ceil(SLICES);
    let pages = alternate(&trials, |trial, _| trial.time_pages(each, Trial::page_from_anywhere))?;
    let delimited = alternate(&trials, |trial, _| trial.time_pages(each, Trial::page_of_folders))?;

    let mut stages = Vec::new();
    for (trial, ((mut puts, pages), delimited)) in
        trials.iter_mut().zip(puts.into_iter().zip(pages).zip(delimited))
    {
        trial.server.resume()?;
        let peak_mib = trial.peak_mib()?;
        let restart_seconds = trial.time_restart()?;
        let [reads_per_cold_head, all_reads_per_cold_head] = trial.count_reads_of_heads()?;
        trial.verify_sample()?;
        stages.push(Stage {
            objects: trial.count,
            puts_per_second: puts.rate(),
            put_p99_ms: puts.latency_ms(0.99),
            peak_mib: peak_mib.max(trial.peak_mib()?),
            restart_seconds,
            reads_per_cold_head,
            all_reads_per_cold_head,
            page: pages.into(),
            delimited_page: delimited.into(),
        });
    }
    let deletion = trials[trials.len() - 1].delete_first_folder(options.pages.get())?;
    Ok(Report { machine: machine.describe(), object_size: options.size, stages, deletion })
}

/// Runs `work` on each server in many short slices, while the other servers are paused. So a machine whose
/// speed drifts treats all servers alike, and none compacts its index while another is being measured. `work`
/// is told how many slices follow.
fn alternate(trials: &[Trial], work: impl Fn(&Trial, u64) -> Result<JobStats>) -> Result<Vec<JobStats>> {
    let mut totals: Vec<_> = trials.iter().map(|_| JobStats::default()).collect();
    for slices_left in (0..SLICES).rev() {
        for (trial, stats) in trials.iter().zip(&mut totals) {
            trial.server.resume()?;
            stats.append(work(trial, slices_left)?);
            trial.server.pause()?;
        }
    }
    Ok(totals)
}

impl Trial {
    fn grow_to(&self, count: u64, step: u64) -> Result<()> {
        while self.objects.count() < count {
            let rate = figure(self.fill((self.objects.count() + step).min(count))?.rate());
            let (pid, reached, peak) = (self.server.pid(), self.objects.count(), figure(self.peak_mib()?));
            eprintln!("pid {pid}: {reached} objects, {rate} PUTs/s, peak {peak} MiB");
        }
        Ok(())
    }

    /// Kills the server, and returns the seconds until it serves the newest object again.
    fn time_restart(&mut self) -> Result<f64> {
        let killed = Instant::now();
        self.server.crash_and_restart()?;
        let (objects, newest) = (&self.objects, self.count - 1);
        let pause = Duration::from_millis(2);
        self.server.retry(pause, |endpoint| reactor::block_on(Client::new(endpoint).get(objects, newest)))?;
        Ok(killed.elapsed().as_secs_f64())
    }

    /// The reads for each HEAD of a few random objects: those that the lookups need, and all that the drive
    /// does meanwhile. The server has just started, so its cache is empty at first.
    fn count_reads_of_heads(&self) -> Result<[f64; 2]> {
        let reads =
            || anyhow::Ok([self.server.lookup_misses()?, self.server.drive_operations("read")?.iter().sum()]);
        let (before, heads) = (reads()?, COLD_HEADS.min(self.count / 50));
        reactor::block_on(async {
            let mut client = Client::new(&self.server.endpoint);
            for _ in 0..heads {
                client.head(&self.objects, fastrand::u64(..self.count)).await?;
            }
            let after = reads()?;
            Ok([0, 1].map(|kind| (after[kind] - before[kind]) / heads as f64))
        })
    }

    fn verify_sample(&self) -> Result<()> {
        self.objects.shuffle();
        let sample = Job { workload: Workload::Get, ..Job::fill(&self.objects, u64::MAX) };
        sample.run(&self.server.endpoint, Duration::from_millis(500))?.require_no_failures().map(drop)
    }

    fn fill(&self, count: u64) -> Result<JobStats> {
        Job::fill(&self.objects, count).run(&self.server.endpoint, Duration::MAX)?.require_no_failures()
    }

    fn page_of_folders(objects: &Objects) -> (PageQuery<'_>, u64) {
        (PageQuery { prefix: &objects.prefix, delimiter: "/", ..PageQuery::default() }, objects.folders)
    }

    /// Starts in any folder but the last, so that the page is full.
    fn page_from_anywhere(objects: &Objects) -> (PageQuery<'_>, u64) {
        let id = fastrand::u64(..objects.ids_issued() / objects.folders) * objects.folders
            + fastrand::u64(..objects.folders - 1);
        let start_after = Some(objects.key(id));
        (PageQuery { prefix: &objects.prefix, start_after, ..PageQuery::default() }, PageQuery::KEYS)
    }

    fn delete_first_folder(&self, pages: u64) -> Result<Deletion> {
        let objects = &self.objects;
        let keys = objects.ids_issued().div_ceil(objects.folders);
        eprintln!("pid {}: deleting {keys} objects", self.server.pid());
        let began = Instant::now();
        delete_all(&self.server.endpoint, objects, (0..keys).map(|number| number * objects.folders))?;
        let seconds = began.elapsed().as_secs_f64();

        let from_the_start = || PageQuery { prefix: &objects.prefix, ..PageQuery::default() };
        let first_page_ms = self.time_pages(1, |_| (from_the_start(), PageQuery::KEYS))?.latency_ms(1.0);
        let later_pages = self.time_pages(pages, |_| (from_the_start(), PageQuery::KEYS))?.into();
        let first_key =
            reactor::block_on(Client::new(&self.server.endpoint).list(&from_the_start()))?.first_key;
        let survivors = format!("{}1/", objects.prefix);
        ensure!(
            first_key.as_ref().is_some_and(|key| key.starts_with(&survivors)),
            "{first_key:?} is listed first"
        );
        Ok(Deletion { keys, seconds, first_page_ms, later_pages, peak_mib: self.peak_mib()? })
    }

    /// Times `pages` listings. `ask` returns each one's query, and how many entries its page must have.
    fn time_pages<'a>(
        &'a self,
        pages: u64,
        ask: impl Fn(&'a Objects) -> (PageQuery<'a>, u64),
    ) -> Result<JobStats> {
        reactor::block_on(async {
            let (mut client, mut stats) = (Client::new(&self.server.endpoint), JobStats::default());
            client.connect()?;
            for (query, expected) in (0..pages).map(|_| ask(&self.objects)) {
                let sent = Instant::now();
                let page = client.list(&query).await?;
                stats.record(Ok(0), sent.elapsed());
                let entries = page.keys + page.folders;
                ensure!(entries == expected, "a page has {entries} entries instead of {expected}");
            }
            Ok(stats)
        })
    }

    fn peak_mib(&self) -> Result<f64> {
        ProcessTree::of(self.server.pid()).peak_mib()
    }
}

impl Report {
    fn markdown(&self, budget_mib: f64) -> String {
        let Self { machine, object_size, stages, deletion } = self;
        let stage_table = table(
            "Objects | PUTs/s | PUT p99 ms | Peak MiB | Restart s | Reads per cold HEAD | With compaction's \
             | Page, median ms | Page, worst ms | Delimited page, median ms | Delimited page, worst ms",
            stages.iter().map(|stage| {
                let Stage { page, delimited_page: delimited, .. } = stage;
                let writes = [stage.objects as f64, stage.puts_per_second, stage.put_p99_ms, stage.peak_mib];
                let pages = [page.median_ms, page.worst_ms, delimited.median_ms, delimited.worst_ms];
                row(writes
                    .into_iter()
                    .chain([stage.restart_seconds, stage.reads_per_cold_head, stage.all_reads_per_cold_head])
                    .chain(pages)
                    .map(figure))
            }),
        );
        let Deletion { keys, seconds, first_page_ms, later_pages: later, peak_mib } = deletion;
        let deletion_table = table(
            "Keys deleted | Deleting s | First page after, ms | Later pages, median ms | Later pages, worst ms | Peak MiB",
            [row([*keys as f64, *seconds, *first_page_ms, later.median_ms, later.worst_ms, *peak_mib]
                .map(figure))],
        );

        let (first, last) = (&stages[0], &stages[stages.len() - 1]);
        let peak = stages.iter().map(|stage| stage.peak_mib).fold(*peak_mib, f64::max);
        let restart = stages.iter().map(|stage| stage.restart_seconds).fold(0.0, f64::max);
        let (put_ratio, max_mib) =
            (last.puts_per_second / first.puts_per_second, budget_mib * MAX_MEMORY_OF_BUDGET);
        let goals = [
            ("Peak memory, MiB", peak, format!("≤ {max_mib} | {}", verdict(peak <= max_mib))),
            (
                "PUT rate, last count to first",
                put_ratio,
                format!("≥ {MIN_PUT_RATIO} | {}", verdict(put_ratio >= MIN_PUT_RATIO)),
            ),
            (
                "Slowest restart, s",
                restart,
                format!("< {MAX_RESTART_SECONDS} | {}", verdict(restart < MAX_RESTART_SECONDS)),
            ),
            (
                "Reads per cold HEAD, last count",
                last.reads_per_cold_head,
                format!(
                    "≤ {MAX_READS_PER_HEAD} | {}",
                    verdict(last.reads_per_cold_head <= MAX_READS_PER_HEAD)
                ),
            ),
            (
                "Median page, last count to first",
                last.page.median_ms / first.page.median_ms,
                "about 1 | ".into(),
            ),
            (
                "Median page, after deleting to before",
                later.median_ms / last.page.median_ms,
                "about 1 | ".into(),
            ),
        ];
        let goals = goals.map(|(what, value, target)| row([what.into(), figure(value), target]));
        let goal_table = table("Goal | Measured | Target | Verdict", goals);
        format!("{machine}. Objects of {object_size} bytes.\n\n{stage_table}\n{deletion_table}\n{goal_table}")
    }
}
