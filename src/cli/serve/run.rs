//! `penstock serve`.

use std::net::{Ipv4Addr, SocketAddr};
use std::path::Path;
use std::thread;

use bytesize::ByteSize;
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM, SIGXFSZ};
use signal_hook::iterator::Signals;

use super::options::Options;
use super::{config, print, variable};
use crate::admin::Endpoints;
use crate::catalog::Credentials;
use crate::node::{Context, DriveState, Error, Node};

const STOPS: [i32; 2] = [SIGINT, SIGTERM];
const ACCESS_KEY: &str = "PENSTOCK_ACCESS_KEY";
const SECRET_KEY: &str = "PENSTOCK_SECRET_KEY";

pub fn run(flags: Options, config: Option<&Path>) -> Result<(), Error> {
    stop_at_any_panic();
    let stops = Signals::new(STOPS).context("cannot catch signals")?;
    // With SIGXFSZ caught, `ulimit -f` makes a full drive instead of a dead node.
    let mut signals = Signals::new([SIGHUP, SIGINT, SIGTERM, SIGXFSZ]).context("cannot catch signals")?;

    let credentials = credentials()?;
    let (has_keys_in_environment, config) = (credentials.is_some(), config.map(Path::to_owned));
    let node = exit_if_stopped_during(stops, move || {
        let options = flags.or(config.as_deref().map(config::read).transpose()?.unwrap_or_default());
        Node::start(options.into_settings(credentials)?)
    })?;
    print(std::io::stdout(), banner(&node, has_keys_in_environment));
    signals
        .forever()
        .take_while(|signal| !STOPS.contains(signal))
        .filter(|&signal| signal == SIGHUP)
        .for_each(|_| node.reload_certificate());
    tracing::info!("stopping");
    node.stop()
}

/// Runs `start` on another thread, and ends the process at once if SIGTERM or SIGINT comes first.
///
/// A start may wait for a drive or hang on a dead mount. It is safe to cut short, as it is in a power cut.
fn exit_if_stopped_during(
    mut stops: Signals,
    start: impl FnOnce() -> Result<Node, Error> + Send + 'static,
) -> Result<Node, Error> {
    let handle = stops.handle();
    let starting = thread::Builder::new().name("start".into()).spawn(move || {
        let node = start();
        handle.close();
        node
    });
    let starting = starting.context("cannot start a thread")?;
    if stops.forever().next().is_some() {
        tracing::info!("stopping before the start has ended");
        // The other threads are still at work, so no exit handler may run.
        signal_hook::low_level::exit(0);
    }
    starting.join().expect("a panic ends the process")
}

/// A node with one core dead would hang every request that needs that core's shards.
fn stop_at_any_panic() {
    let report = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        report(panic);
        // A query's thread shares nothing, and the Parquet decoder panics at some damaged files.
        if std::thread::current().name() != Some(crate::select::THREAD_NAME) {
            std::process::abort();
        }
    }));
}

fn credentials() -> Result<Option<Credentials>, Error> {
    match (variable(ACCESS_KEY)?, variable(SECRET_KEY)?) {
        (None, None) => Ok(None),
        (Some(access_key), Some(secret_key)) => {
            let credentials = Credentials { access_key, secret_key: secret_key.into() };
            credentials.validate().context(format_args!("cannot use {ACCESS_KEY} and {SECRET_KEY}"))?;
            Ok(Some(credentials))
        }
        _ => Err(Error(format!("set both {ACCESS_KEY} and {SECRET_KEY}, or neither"))),
    }
}

fn banner(node: &Node, has_keys_in_environment: bool) -> String {
    let (credentials, set_keys) = match &node.credentials_file {
        Some(file) => (
            format!("in {}", file.display()),
            format!(". {} &&", quoted(&std::path::absolute(file).unwrap_or(file.clone()))),
        ),
        None => {
            let own = "those that you have kept; `penstock key create` makes others".into();
            (
                if has_keys_in_environment { format!("in {ACCESS_KEY} and {SECRET_KEY}") } else { own },
                format!("AWS_ACCESS_KEY_ID=${ACCESS_KEY} AWS_SECRET_ACCESS_KEY=${SECRET_KEY}"),
            )
        }
    };
    let Endpoints { tls, admin, .. } = &node.endpoints;
    let tls = tls.as_deref().unwrap_or("off");
    let admin =
        admin.as_ref().map_or("off".into(), |url| format!("{url} (`penstock console` shows the token)"));
    let reachable = if node.address.ip().is_unspecified() {
        SocketAddr::from((Ipv4Addr::LOCALHOST, node.address.port()))
    } else {
        node.address
    };
    let describe = |DriveState { path, traits }: &DriveState| {
        let path = path.as_ref().map_or("one whose path is not known".into(), |path| path.to_string_lossy());
        match traits {
            Some(traits) if traits.polls_block_device && node.tuning.io_poll => {
                format!("{path} (block device, polled)")
            }
            Some(traits) if traits.is_pollable && node.tuning.io_poll => {
                format!("{path} ({}, polled)", traits.kind)
            }
            Some(traits) => format!("{path} ({})", traits.kind),
            None => format!("{path} (out of service: see `penstock drive list`)"),
        }
    };
    let means = [
        (node.has_rings, "io_uring"),
        (!node.has_rings, "epoll and helper threads (see `penstock doctor`)"),
        (node.tuning.sq_poll, "submission threads"),
        (node.tuning.zero_copy, "zero-copy sends"),
        (node.tuning.busy_poll.is_some(), "busy polling"),
    ];
    let io =
        means.iter().filter(|(is_used, _)| *is_used).map(|(_, name)| *name).collect::<Vec<_>>().join(", ");
    let drives: Vec<_> = node.drives.iter().map(describe).collect();
    format!(
        "Penstock is serving S3 at http://{}

  Credentials  {credentials}
  Drives       {}
  Master key   {} (back it up: the node can't start without it)
  Resources    {} core(s), {} shards, {} of memory
  I/O          {io}
  TLS          {tls}
  Console      {admin}

Make a bucket:

  {set_keys} aws --endpoint-url http://{reachable} s3 mb s3://demo
",
        node.address,
        drives.join("\n               "),
        node.master_key.display(),
        node.cores(),
        node.shards,
        ByteSize(node.memory),
    )
}

/// The path as a shell would read it.
fn quoted(path: &Path) -> String {
    let text = path.to_string_lossy();
    if text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"/._-".contains(&byte)) {
        return text.into();
    }
    format!("'{}'", text.replace('\'', r"'\''"))
}

/// It runs itself again, to be the process that dies.
#[test]
fn a_panic_on_one_core_ends_the_process() {
    use std::os::unix::process::ExitStatusExt;

    use rustix::process::{Resource, Rlimit, setrlimit};

    const THREAD: &str = "PENSTOCK_TEST_PANICS_ON";
    if let Ok(name) = std::env::var(THREAD) {
        setrlimit(Resource::Core, Rlimit { current: Some(0), maximum: Some(0) }).unwrap();
        stop_at_any_panic();
        std::thread::Builder::new().name(name).spawn(|| panic!("on purpose")).unwrap().join().unwrap_err();
        return;
    }
    let end_of = |thread: &str| {
        let mut command = std::process::Command::new(std::env::current_exe().unwrap());
        command.arg("a_panic_on_one_core_ends_the_process").env(THREAD, thread).output().unwrap().status
    };
    assert_eq!(end_of("core-1").signal(), Some(libc::SIGABRT));
    assert!(end_of(crate::select::THREAD_NAME).success());
}
