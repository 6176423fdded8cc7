//! `replicate`: how fast a backlog drains to a second Penstock, beside the rate at which it was written.

use std::num::NonZeroUsize;
use std::rc::Rc;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};

use crate::arguments::parse_size;
use crate::client::{Bodies, Client, Endpoint, Job, Objects, Workload, reactor};
use crate::interrupt;
use crate::machine::Machine;
use crate::measurement::{MIB, median};
use crate::report::{figure, row, table, verdict};
use crate::server::{Layout, Server, Target};

const MIN_SHARE_OF_PUT: f64 = 1.0 / 3.0;
const MIN_SMALL_PER_SECOND: f64 = 2000.0;
const KINDS: [&str; 2] = ["grid", "s3"];
const TIMEOUT: Duration = Duration::from_secs(300);
/// Nothing listens at this address, so a remote that points to it is down.
const CLOSED_PORT: &str = "http://127.0.0.1:1";
const VERSIONING: &str = "<VersioningConfiguration><Status>Enabled</Status></VersioningConfiguration>";
const RULES: &str = "<ReplicationConfiguration><Rule><Status>Enabled</Status>\
    <Destination><Bucket>arn:aws:s3:::far</Bucket></Destination></Rule></ReplicationConfiguration>";

#[derive(clap::Args)]
pub struct Options {
    /// The total size of the backlog of 10 MiB objects
    #[arg(long, default_value = "2GiB", value_parser = parse_size)]
    size: u64,
    /// How many objects the backlog of 4 KiB objects has
    #[arg(long, default_value_t = 50_000, value_parser = clap::value_parser!(u64).range(1..))]
    objects: u64,
    /// Each figure is the median of this many rounds
    #[arg(long, default_value = "5")]
    rounds: NonZeroUsize,
}

/// Objects per second: written without a replication rule, written while the target is down, and drained
/// afterwards.
struct Rates {
    plain: f64,
    in_outage: f64,
    drained: f64,
}

pub fn run(options: Options, machine: &Machine) -> Result<()> {
    machine.require_space(4 * options.size.max(options.objects << 13))?;
    let mut rows = Vec::new();
    for (size, count) in [(10 << 20, options.size.div_ceil(10 << 20)), (4 << 10, options.objects)] {
        let (bodies, is_large) = (Rc::new(Bodies::new(size, size * count)), size > 4 << 10);
        for kind in KINDS {
            let rounds = (0..options.rounds.get()).map(|_| measure(machine, kind, &bodies, count));
            let rounds = rounds.collect::<Result<Vec<_>>>()?;
            let rate = |of: fn(&Rates) -> f64| {
                median(rounds.iter().map(of)) * if is_large { size as f64 / MIB } else { 1.0 }
            };
            let (drained, share) =
                (rate(|rates| rates.drained), median(rounds.iter().map(|rates| rates.drained / rates.plain)));
            let (name, is_met) = match is_large {
                true => ("10 MiB, MiB/s", share >= MIN_SHARE_OF_PUT),
                false => ("4 KiB, objects/s", drained >= MIN_SMALL_PER_SECOND),
            };
            let figures =
                [rate(|rates| rates.plain), rate(|rates| rates.in_outage), drained, share].map(figure);
            rows.push(row([name.into(), kind.into()]
                .into_iter()
                .chain(figures)
                .chain([verdict(is_met).into()])));
        }
    }
    println!("{}; the target on the client's core.\n", machine.describe());
    println!(
        "{}",
        table("Objects | Kind | PUT without a rule | PUT in an outage | Draining | To PUT | Goal", rows)
    );
    Ok(())
}

pub fn smoke(machine: &Machine) -> Result<()> {
    KINDS.iter().try_for_each(|kind| measure(machine, kind, &Rc::new(Bodies::new(4 << 10, 0)), 200).map(drop))
}

fn measure(machine: &Machine, kind: &str, bodies: &Rc<Bodies>, count: u64) -> Result<Rates> {
    let source = Server::start(machine, Target::Penstock, Layout::OneCore)?;
    let target = Server::start(machine, Target::Penstock, Layout::ClientsCore)?;
    let configure = |server: &Server, setting, document| {
        reactor::block_on(Client::new(&server.endpoint).configure(setting, document))
    };
    let fill = |objects| {
        Ok::<_, anyhow::Error>(
            Job::fill(objects, count).run(&source.endpoint, Duration::MAX)?.require_no_failures()?.rate(),
        )
    };
    let [unsent, objects] = [(); 2].map(|()| Objects::new(bodies.clone(), false, 1));
    configure(&source, "versioning=", VERSIONING).and(configure(&target, "versioning=", VERSIONING))?;
    let plain = fill(&unsent)?;

    let Endpoint { host, bucket, access_key, secret_key, .. } = &target.endpoint;
    target.run_command(machine, &format!("key allow-replica {access_key}"))?;
    let keys = format!("--access-key {access_key} --secret-key {secret_key}");
    source.run_command(
        machine,
        &format!(
            "remote add far --kind {kind} --url {CLOSED_PORT} --bucket {bucket} {keys} --tenant default"
        ),
    )?;
    configure(&source, "replication=", RULES)?;
    let in_outage = fill(&objects)?;

    let began = Instant::now();
    source.run_command(machine, &format!("remote change far --url http://{host}"))?;
    loop {
        let status = source.run_command(machine, "remote status")?;
        ensure!(
            status[0]["failed"] == 0 && began.elapsed() < TIMEOUT,
            "the backlog does not drain: {status}"
        );
        if status[0]["pending"] == 0 {
            break;
        }
        interrupt::check()?;
        std::thread::sleep(Duration::from_millis(100));
    }
    let drained = count as f64 / began.elapsed().as_secs_f64();
    objects.shuffle();
    let sample = Job { workload: Workload::Get, ..Job::fill(&objects, u64::MAX) };
    sample.run(&target.endpoint, Duration::from_millis(200))?.require_no_failures()?;
    Ok(Rates { plain, in_outage, drained })
}
