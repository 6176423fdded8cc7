//! A second node as a remote. Unless a test says otherwise, the remote is named `far` and its bucket
//! `bucket`.

use serde_json::Value;

use super::process::Node;
use crate::harness::s3::{ACCESS_KEY, SECRET_KEY, replication, replication_rule};
use crate::harness::wait::eventually;

impl Node {
    pub fn start_another(&self) -> Self {
        let mut other = self.another();
        other.first_start(&[]);
        other
    }

    /// The arguments of `penstock remote add`, with the keys that every test node has.
    pub fn remote_add_line(name: &str, url: &str, flags: &str) -> String {
        let keys = format!("--access-key {ACCESS_KEY} --secret-key {SECRET_KEY}");
        format!("remote add {name} --url {url} --bucket bucket {keys} {flags}").trim_end().into()
    }

    pub fn url(&self) -> String {
        format!("http://127.0.0.1:{}", self.port)
    }

    #[track_caller]
    pub fn add_remote(&self, remote: &Self, flags: &str) {
        self.cli(&Self::remote_add_line("far", &remote.url(), flags));
    }

    /// Simulates an outage by killing `remote`. Another test may get the freed port, so the remote `far` is
    /// first pointed at a port on which nothing listens.
    pub fn disconnect_remote(&self, remote: &mut Self) {
        self.cli("remote change far --url http://127.0.0.1:1");
        remote.kill();
    }

    pub fn reconnect_remote(&self, remote: &mut Self) {
        remote.restart();
        self.cli(&format!("remote change far --url {}", remote.url()));
    }

    /// Replicates everything in `bucket` to the remote `far`.
    #[track_caller]
    pub fn replicate_all(&self) {
        self.send(replication(&replication_rule("far", ""))).expect(200);
    }

    pub fn allow_replicas(&self) {
        self.cli(&format!("key allow-replica {ACCESS_KEY}"));
    }

    /// The output of `penstock remote status` for the first remote.
    pub fn remote_status(&self) -> Value {
        self.cli("remote status")[0].take()
    }

    /// Waits until nothing is queued for the first remote.
    #[track_caller]
    pub fn await_empty_backlog(&self) {
        eventually("the backlog is empty", || {
            let status = self.remote_status();
            status["pending"] == 0 && status["pool_backlog"] == 0
        });
    }

    /// Whether nothing is queued for the remote of this name.
    pub fn has_empty_backlog(&self, remote: &str) -> bool {
        let all = self.cli("remote status");
        let status = all.as_array().unwrap().iter().find(|status| status["name"] == remote).unwrap();
        status["pending"] == 0 && status["pool_backlog"] == 0
    }
}
