//! A second node as a remote. It is always named `far`, and its bucket `bucket`.

use serde_json::Value;

use super::process::Node;
use crate::harness::s3::{ACCESS_KEY, SECRET_KEY, replication, replication_rule};
use crate::harness::wait::eventually;

impl Node {
    pub fn start_neighbour(&self) -> Self {
        let mut other = self.neighbour();
        other.first_start(&[]);
        other
    }

    pub fn remote_line(name: &str, url: &str, flags: &str) -> String {
        let keys = format!("--access-key {ACCESS_KEY} --secret-key {SECRET_KEY}");
        format!("remote add {name} --url {url} --bucket bucket {keys} {flags}").trim_end().into()
    }

    pub fn url(&self) -> String {
        format!("http://127.0.0.1:{}", self.port)
    }

    #[track_caller]
    pub fn add_far(&self, far: &Self, flags: &str) {
        self.operate(&Self::remote_line("far", &far.url(), flags));
    }

    /// Its old port may be another test's by the time that it is back, so nothing is left pointing there.
    pub fn cut_off(&self, far: &mut Self) {
        self.operate("remote change far --url http://127.0.0.1:1");
        far.kill();
    }

    pub fn reconnect(&self, far: &mut Self) {
        far.restart();
        self.operate(&format!("remote change far --url {}", far.url()));
    }

    #[track_caller]
    pub fn replicate_all(&self) {
        self.send(replication(&replication_rule("far", ""))).expect(200);
    }

    pub fn allow_replicas(&self) {
        self.operate(&format!("key allow-replica {ACCESS_KEY}"));
    }

    pub fn far_status(&self) -> Value {
        self.operate("remote status")[0].take()
    }

    #[track_caller]
    pub fn drain(&self) {
        eventually("the backlog is empty", || {
            let status = self.far_status();
            status["pending"] == 0 && status["pool_backlog"] == 0
        });
    }

    /// Whether nothing is queued for the remote of this name.
    pub fn has_empty_backlog(&self, remote: &str) -> bool {
        let all = self.operate("remote status");
        let status = all.as_array().unwrap().iter().find(|status| status["name"] == remote).unwrap();
        status["pending"] == 0 && status["pool_backlog"] == 0
    }
}
