//! Our runtime against compio, each as a process that answers every request with the same bytes.

use std::io;
use std::net::SocketAddr;
use std::rc::Rc;
use std::time::Duration;

use anyhow::{Result, ensure};
use clap::ValueEnum;
use compio::BufResult;
use compio::driver::ProactorBuilder;
use compio::io::{AsyncRead, AsyncWrite};

use crate::client::{Bodies, Job, Objects};
use crate::floor::{accept_forever, deadline};
use crate::machine::{Machine, isolated_command};
use crate::measurement::Measurement;
use crate::runtime::Socket;
use crate::server::{Server, Target};

const RESPONSE: &[u8] = b"HTTP/1.1 200 OK\r\ncontent-length: 0\r\n\r\n";
const INPUT_LEN: usize = 4096;

#[derive(Clone, Copy, ValueEnum)]
enum Runtime {
    Ours,
    Compio,
}

#[derive(clap::Args)]
pub struct Options {
    runtime: Runtime,
    listen: SocketAddr,
}

pub fn compare(machine: &Machine, rounds: usize, duration: Duration) -> Result<String> {
    let mut series = ["ours", "compio"].map(|name| (name, Vec::new()));
    for _ in 0..rounds {
        for (name, measurements) in &mut series {
            measurements.push(measure(machine, name, duration)?);
        }
    }
    let medians = series.map(|(name, measurements)| (name, Measurement::median(&measurements)));
    Ok(Measurement::table("Runtime", medians.iter().map(|(name, median)| (name.to_string(), median))))
}

/// The requests are PUTs of one byte, on 64 connections.
fn measure(machine: &Machine, runtime: &str, duration: Duration) -> Result<Measurement> {
    let mut server = Server::launch(machine, runtime, |config| {
        let mut command =
            isolated_command(&Target::Floor.program(machine)?, &[machine.server_core], config.directory);
        command.args(["respond", runtime, &config.endpoint.host]);
        Ok(command)
    })?;
    server.endpoint.computes_etags = false;
    server.warm_up()?;
    let objects = Objects::new(Rc::new(Bodies::new(1, 0)), false, 1);
    let job = Job::fill(&objects, u64::MAX);
    Measurement::take(Some(server.pid()), 0, || job.run(&server.endpoint, duration)?.require_no_failures())
}

pub fn serve(options: Options) -> Result<()> {
    match options.runtime {
        Runtime::Ours => accept_forever(options.listen, async |socket| drop(answer_on_ours(socket).await)),
        Runtime::Compio => serve_on_compio(options.listen),
    }
}

/// On loopback a request this small arrives whole. The end of a connection fails this check too.
fn parse(request: &[u8]) -> Result<()> {
    let mut headers = [httparse::EMPTY_HEADER; 24];
    ensure!(httparse::Request::new(&mut headers).parse(request)?.is_complete(), "no whole request");
    Ok(())
}

fn sent_whole(sent: io::Result<usize>) -> Result<()> {
    ensure!(sent? == RESPONSE.len(), "a short send");
    Ok(())
}

async fn answer_on_ours(socket: Socket) -> Result<()> {
    let (mut input, mut output) = (vec![0; INPUT_LEN], RESPONSE.to_vec());
    loop {
        let (received, sent);
        (received, input) = socket.receive(input, 0..INPUT_LEN, deadline()).await;
        parse(&input[..received?])?;
        (sent, output) = socket.send(output, 0..RESPONSE.len(), false, deadline()).await;
        sent_whole(sent)?;
    }
}

fn serve_on_compio(address: SocketAddr) -> Result<()> {
    let mut ring = ProactorBuilder::new();
    ring.single_issuer(true).defer_taskrun(true);
    compio::runtime::Runtime::builder().with_proactor(ring).build()?.block_on(async {
        let listener = compio::net::TcpListener::bind(address).await?;
        loop {
            let (socket, _) = listener.accept().await?;
            socket.set_nodelay(true)?;
            compio::runtime::spawn(answer_on_compio(socket)).detach();
        }
    })
}

async fn answer_on_compio(mut socket: compio::net::TcpStream) -> Result<()> {
    let mut input = Vec::with_capacity(INPUT_LEN);
    loop {
        let received;
        BufResult(received, input) = socket.read(input).await;
        parse(&input[..received?])?;
        input.clear();
        sent_whole(socket.write(RESPONSE).await.0)?;
    }
}
