//! The admin port, its metrics and the audit log.

use std::fs;

use serde_json::Value;

use super::process::Node;
use crate::harness::s3::{Client, Request};
use crate::harness::wait::eventually;

impl Node {
    /// A client for the admin port.
    pub fn admin(&self) -> Client {
        let banner = self.stdout();
        let url = banner.lines().find_map(|line| line.strip_prefix("  Console")?.split_whitespace().next());
        let (scheme, port) =
            url.and_then(|url| url.split_once("://127.0.0.1:")).expect("there is an admin port");
        Client { port: port.parse().unwrap(), tls: (scheme == "https").then_some(&rustls::version::TLS13) }
    }

    /// The status that a health check gets.
    pub fn probe(&self, path: &str) -> u16 {
        self.admin().send(Request::new("GET", path).anonymous()).status
    }

    /// The sum of the samples whose name and labels begin with `penstock_` and `start`. For example, `start`
    /// may be `requests_total` or `requests_total{operation="GetObject"`.
    #[track_caller]
    pub fn metric(&self, start: &str) -> f64 {
        let text = String::from_utf8(
            self.admin().send(Request::new("GET", "/metrics").anonymous()).expect(200).body,
        );
        let (text, start) = (text.unwrap(), format!("penstock_{start}"));
        let is_named = |line: &&str| {
            line.strip_prefix(&start).is_some_and(|rest| rest.starts_with([' ', '{', ',', '}']))
        };
        let values = text
            .lines()
            .filter(is_named)
            .map(|line| line.rsplit(' ').next().unwrap().parse::<f64>().unwrap());
        values.fold(0.0, |sum, value| sum + value)
    }

    /// Waits until a metric has this value. The node counts a request only after it has sent the response.
    #[track_caller]
    pub fn expect_metric(&self, start: &str, value: usize) {
        eventually(&format!("{start} is {value}"), || self.metric(start) == value as f64);
    }

    pub fn audit_lines(&self, file: &str) -> Vec<Value> {
        let text = fs::read_to_string(self.scratch(file)).unwrap();
        text.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }
}
