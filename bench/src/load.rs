//! `load`: one workload, against any S3 endpoint or a server started for it.

use std::env;
use std::num::{NonZeroU64, NonZeroUsize};
use std::rc::Rc;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use bytesize::ByteSize;

use crate::arguments::{parse_seconds, parse_size};
use crate::client::{Bodies, Client, Endpoint, Job, Objects, Payload, Workload, delete_all, reactor};
use crate::interrupt;
use crate::machine::Machine;
use crate::measurement::Measurement;
use crate::server::{Layout, Server, Target};

#[derive(clap::Args)]
pub struct Options {
    workload: Workload,
    /// An S3 service, as http://HOST:PORT, with keys from AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY.
    /// Objects go under a random prefix, and are deleted afterwards
    #[arg(long, value_name = "URL", conflicts_with = "target")]
    endpoint: Option<String>,
    /// The endpoint's bucket, created if need be
    #[arg(long, default_value = Endpoint::BUCKET, requires = "endpoint")]
    bucket: String,
    /// The endpoint's region
    #[arg(long, default_value = Endpoint::REGION, requires = "endpoint")]
    region: String,
    /// The endpoint's process, if it is on this machine, to report its CPU time and memory
    #[arg(long, requires = "endpoint")]
    pid: Option<u32>,
    /// The server to start, when there is no endpoint
    #[arg(long, default_value = "penstock")]
    target: Target,
    /// The size of each object
    #[arg(long, default_value = "4KiB", value_parser = parse_size)]
    size: u64,
    /// How many connections to use. Each has one request in flight
    #[arg(long, default_value = "20")]
    connections: NonZeroUsize,
    /// How long to measure
    #[arg(long, default_value = "5", value_parser = parse_seconds)]
    seconds: Duration,
    /// How many objects to write first, for the workloads that need some, within --write-cap
    #[arg(long, default_value = "2500")]
    objects: NonZeroU64,
    /// How uploads are sent
    #[arg(long, default_value = "signed")]
    payload: Payload,
    /// Ask for server-side encryption
    #[arg(long)]
    sse: bool,
    /// The most that the preparation and the measured phase may each write
    #[arg(long, value_name = "SIZE", default_value = "4GiB", value_parser = parse_size)]
    write_cap: u64,
    /// Print JSON instead of a table
    #[arg(long)]
    json: bool,
}

pub fn run(options: Options, machine: &Machine) -> Result<()> {
    ensure!(options.size <= options.write_cap, "--write-cap must be at least {}", ByteSize(options.size));
    let objects = Objects::new(Rc::new(Bodies::new(options.size, 2 * options.write_cap)), options.sse, 1);
    let measurement = match &options.endpoint {
        Some(url) => {
            let variable = |name| env::var(name).with_context(|| format!("--endpoint needs {name}"));
            let endpoint = Endpoint {
                bucket: options.bucket.clone(),
                region: options.region.clone(),
                ..Endpoint::new(url, &variable("AWS_ACCESS_KEY_ID")?, &variable("AWS_SECRET_ACCESS_KEY")?)?
            };
            reactor::block_on(Client::new(&endpoint).ensure_bucket())?;
            let measurement = options.measure(&endpoint, &objects, None);
            interrupt::reset();
            if let Err(error) = delete_all(&endpoint, &objects, 0..objects.ids_issued()) {
                eprintln!("warning: objects may remain under {}: {error:#}", objects.prefix);
            }
            measurement?
        }
        None => {
            machine.require_space(3 * options.write_cap)?;
            let server = Server::start(machine, options.target, Layout::OneCore)?;
            options.measure(&server.endpoint, &objects, Some(&server))?
        }
    };
    if options.json {
        println!("{}", serde_json::to_string_pretty(&measurement)?);
    } else {
        let name = options.endpoint.unwrap_or(options.target.name().into());
        print!("{}", Measurement::table("Server", [(name, &measurement)]));
    }
    if let Some(failure) = measurement.first_failure {
        bail!("the first failure: {failure}");
    }
    Ok(())
}

impl Options {
    fn measure(
        &self,
        endpoint: &Endpoint,
        objects: &Objects,
        server: Option<&Server>,
    ) -> Result<Measurement> {
        let (connections, max_puts) = (self.connections.get(), self.write_cap / self.size);
        if self.workload != Workload::Put {
            let count = self.objects.get().min(max_puts);
            ensure!(count >= connections as u64, "{count} objects are too few for {connections} connections");
            Job::fill(objects, count).run(endpoint, Duration::MAX)?.require_no_failures()?;
            objects.shuffle();
            server.map(Server::evict_files).transpose()?;
        }
        let job = Job { workload: self.workload, objects, connections, payload: self.payload, max_puts };
        let pid = server.map(Server::pid).or(self.pid);
        Measurement::take(pid, objects.count(), || job.run(endpoint, self.seconds))
    }
}
