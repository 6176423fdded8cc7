//! Starts the node, and handles signals until one says to stop.

use std::path::Path;
use std::thread;

use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM, SIGXFSZ};
use signal_hook::iterator::Signals;

use super::banner::{ACCESS_KEY, SECRET_KEY, banner};
use super::config;
use super::options::Options;
use crate::catalog::Credentials;
use crate::cli::input::env_var;
use crate::cli::output::print_line;
use crate::node::{Context, Error, Node};

const STOP_SIGNALS: [i32; 2] = [SIGINT, SIGTERM];

pub fn run(flags: Options, config: Option<&Path>) -> Result<(), Error> {
    abort_on_panic();
    let stops = Signals::new(STOP_SIGNALS).context("cannot catch signals")?;
    // With SIGXFSZ caught, reaching `ulimit -f` looks like a full drive and doesn't kill the node.
    let mut signals = Signals::new([SIGHUP, SIGINT, SIGTERM, SIGXFSZ]).context("cannot catch signals")?;

    let credentials = credentials()?;
    let (has_keys_in_environment, config) = (credentials.is_some(), config.map(Path::to_owned));
    let node = exit_if_stopped_during(stops, move || {
        let options = flags.or(config.as_deref().map(config::read).transpose()?.unwrap_or_default());
        Node::start(options.into_settings(credentials)?)
    })?;
    print_line(std::io::stdout(), banner(&node, has_keys_in_environment));
    signals
        .forever()
        .take_while(|signal| !STOP_SIGNALS.contains(signal))
        .filter(|&signal| signal == SIGHUP)
        .for_each(|_| node.reload_certificate());
    tracing::info!("stopping");
    node.stop()
}

/// Runs `start` on another thread, and ends the process at once if SIGTERM or SIGINT comes first.
///
/// A start may wait for a drive or hang on a dead mount. Interrupting it is safe, just as a power cut would
/// be.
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

/// Makes a panic abort the process. A node with one dead core would hang every request that needs its shards.
fn abort_on_panic() {
    let report = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        report(panic);
        // An S3 Select thread is exempt. It shares no state, and the Parquet decoder panics on some damaged
        // files.
        if std::thread::current().name() != Some(crate::select::THREAD_NAME) {
            std::process::abort();
        }
    }));
}

fn credentials() -> Result<Option<Credentials>, Error> {
    match (env_var(ACCESS_KEY)?, env_var(SECRET_KEY)?) {
        (None, None) => Ok(None),
        (Some(access_key), Some(secret_key)) => {
            let credentials = Credentials { access_key, secret_key: secret_key.into() };
            credentials.validate().context(format_args!("cannot use {ACCESS_KEY} and {SECRET_KEY}"))?;
            Ok(Some(credentials))
        }
        _ => Err(Error(format!("set both {ACCESS_KEY} and {SECRET_KEY}, or neither"))),
    }
}

/// The test runs itself in a child process, which is the one that dies.
#[test]
fn a_panic_on_one_core_ends_the_process() {
    use std::os::unix::process::ExitStatusExt;

    use rustix::process::{Resource, Rlimit, setrlimit};

    const THREAD: &str = "PENSTOCK_TEST_PANICS_ON";
    if let Ok(name) = std::env::var(THREAD) {
        setrlimit(Resource::Core, Rlimit { current: Some(0), maximum: Some(0) }).unwrap();
        abort_on_panic();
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
