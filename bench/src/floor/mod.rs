//! The floor: what the same ring, sockets, direct reads, writes and flushes cost with no S3 on top.
//!
//! It checks no signature, hashes nothing and keeps its index only in memory. It does store the
//! bytes and flush them before it answers, so the client checks its reads like any other's.

mod responder;
mod store;

use std::net::{SocketAddr, TcpListener};
use std::path::PathBuf;
use std::rc::Rc;
use std::time::Duration;

use anyhow::{Context, Result};

use crate::runtime::{Executor, Listener, Socket, clock, spawn};
use responder::Responder;
use store::Store;

const ARENA_BYTES: usize = 64 << 20;

#[derive(clap::Args)]
pub struct Options {
    #[arg(long, value_name = "ADDRESS")]
    listen: SocketAddr,
    /// A file to create for the bodies
    #[arg(long)]
    file: PathBuf,
}

pub fn serve(options: Options) -> Result<()> {
    let store =
        Store::create(&options.file).with_context(|| format!("cannot create {}", options.file.display()))?;
    let store = Rc::new(store);
    accept_forever(options.listen, move |socket| {
        let responder = Responder::new(socket, store.clone());
        async move {
            if let Err(error) = responder.run().await {
                eprintln!("{error:#}");
            }
        }
    })
}

/// A distant deadline, because the runtime requires one for every operation on a socket.
pub fn deadline() -> clock::Instant {
    clock::now() + Duration::from_secs(600)
}

/// Runs the server's executor on this thread, with a task for each connection.
pub fn accept_forever<F: Future<Output = ()> + 'static>(
    address: SocketAddr,
    serve: impl Fn(Socket) -> F + 'static,
) -> Result<()> {
    let listener = Listener::new(TcpListener::bind(address)?)?;
    Executor::new(ARENA_BYTES, ARENA_BYTES)?.run(async move {
        loop {
            spawn(serve(listener.accept().await?));
        }
    })
}
