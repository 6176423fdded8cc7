//! Reads the metrics of a Penstock under test.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::time::{Duration, Instant};
use std::{fs, thread};

use anyhow::{Context, Result};

use super::process::{LOG, Server};

impl Server {
    fn connect_to_admin_port(&self) -> Result<TcpStream> {
        let log = fs::read_to_string(self.directory.path().join(LOG))?;
        let console =
            log.lines().rev().find_map(|line| line.trim().strip_prefix("Console")?.split_once("http://"));
        let address = console.and_then(|(_, url)| url.split(['/', ' ']).next());
        Ok(TcpStream::connect(address.context("the server has no admin port")?)?)
    }

    /// How many operations of one kind, such as `read`, each drive has completed since the start.
    pub fn drive_operations(&self, kind: &str) -> Result<Vec<f64>> {
        self.metric("penstock_drive_io_duration_seconds_count", &format!("=\"{kind}\""))
    }

    /// How many reads of the drives the lookups in the index have needed since the start.
    pub fn lookup_misses(&self) -> Result<f64> {
        Ok(self.metric("penstock_index_lookup_misses_total", "")?.iter().sum())
    }

    /// The values of those series of a metric whose labels contain `label`. There is at least one.
    fn metric(&self, name: &str, label: &str) -> Result<Vec<f64>> {
        // After a restart, the server may serve before it has printed its new admin port.
        let began = Instant::now();
        let mut socket = loop {
            match self.connect_to_admin_port() {
                Err(_) if began.elapsed() < Duration::from_secs(10) => {
                    thread::sleep(Duration::from_millis(10))
                }
                result => break result?,
            }
        };
        let (address, mut response) = (socket.peer_addr()?, String::new());
        socket.write_all(
            format!("GET /metrics HTTP/1.1\r\nHost: {address}\r\nConnection: close\r\n\r\n").as_bytes(),
        )?;
        socket.read_to_string(&mut response)?;
        let series = response.lines().filter_map(|line| line.strip_prefix(name)?.strip_prefix('{'));
        let values = series
            .filter(|rest| rest.contains(label))
            .map(|rest| rest.rsplit(' ').next().unwrap_or_default().parse());
        let values: Vec<f64> = values.collect::<Result<_, _>>()?;
        anyhow::ensure!(!values.is_empty(), "the server has no metric {name}");
        Ok(values)
    }
}
