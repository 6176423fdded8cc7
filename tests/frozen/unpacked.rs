//! A frozen store, unpacked for a node.
//!
//! An archive has the data directory in `data`, the objects of its cloud pools in `pool`, and `transcript.json`.

use std::fs::{self, File};
use std::path::Path;
use std::process::{Command, Stdio};

use super::output;
use super::remotes::{start_remote_node, unreachable_address};
use super::transcript::Step;
use crate::harness::{Node, Request, TLS_FLAGS, eventually};

pub struct UnpackedStore {
    pub node: Node,
    /// Started when a step first needs it. It is dropped after `node`, so that no remote is left pointing at
    /// a port that another test may get.
    remote_node: Option<Node>,
    /// Whether the remotes still have the addresses that they had when the store was generated.
    has_old_addresses: bool,
}

impl UnpackedStore {
    /// Unpacks `archive` into the directory of `node`, which must never have been started.
    pub fn new(node: Node, archive: &Path) -> Self {
        let mut tar = Command::new("tar");
        tar.args(["--extract", "--no-same-owner", "--touch", "--file=-"]).current_dir(node.scratch(""));
        let mut tar = tar.stdin(Stdio::piped()).spawn().expect("tar is installed");
        zstd::stream::copy_decode(File::open(archive).unwrap(), tar.stdin.take().unwrap()).unwrap();
        assert!(tar.wait().unwrap().success());
        Self { node, remote_node: None, has_old_addresses: true }
    }

    /// Points every remote at a server that hangs up. The node is still stopped, and these commands start no
    /// job, so nothing is sent to the old addresses.
    pub fn make_remotes_unreachable(&mut self) {
        if std::mem::take(&mut self.has_old_addresses) {
            for remote in self.node.cli("remote list").as_array().unwrap() {
                let scheme = remote["url"].as_str().unwrap().split(':').next().unwrap();
                let name = remote["name"].as_str().unwrap();
                let host = if remote["addressing"] == "virtual" { "localhost" } else { "127.0.0.1" };
                let address = unreachable_address().replace("127.0.0.1", host);
                self.node.cli(&format!("remote change {name} --url {scheme}://{address}"));
            }
        }
    }

    fn remote_node(&mut self) -> &Node {
        self.remote_node.get_or_insert_with(|| {
            let (remote_node, pool) = (start_remote_node(&self.node), self.node.scratch("pool"));
            let entries = |path: &Path| fs::read_dir(path).unwrap().map(|entry| entry.unwrap().path());
            for file in entries(&pool).flat_map(|prefix| entries(&prefix)) {
                let target = format!("/pool/{}", file.strip_prefix(&pool).unwrap().display());
                remote_node.send(Request::new("PUT", target).body(fs::read(file).unwrap())).expect(200);
            }
            remote_node
        })
    }

    /// Carries out a step, and returns its output as lines. If `is_brief`, only the status and the body
    /// count.
    pub fn run_step(&mut self, step: &Step, is_brief: bool) -> Vec<String> {
        self.make_remotes_unreachable();
        let mut lines = Vec::new();
        match step {
            Step::Command(line) => lines = output::of_report(line, &self.node.cli(line)),
            Step::Serve(flags) => self.serve(flags),
            Step::Send(request) => {
                lines = output::of_response(&request.send(&self.node, request.body.as_bytes()))
            }
            Step::SendToRemote(request) => {
                lines = output::of_response(&request.send(self.remote_node(), &[]))
            }
            Step::Connect(remote) => self.connect(remote),
        }
        lines.retain(|line| !is_brief || line.starts_with("status: ") || line.starts_with("body: "));
        lines
    }

    fn serve(&mut self, flags: &[String]) {
        self.node.issue_certificate(&rcgen::PKCS_ECDSA_P256_SHA256);
        self.node.serve(&Vec::from_iter(flags.iter().map(String::as_str).chain(TLS_FLAGS)));
    }

    fn connect(&mut self, remote: &str) {
        let change = format!("remote change {remote} --url {}", self.remote_node().url());
        // Each `remote change` makes the node retry every queue entry. A deferred entry would otherwise wait
        // for the year 3000.
        eventually(&format!("nothing is queued for {remote}"), || {
            self.node.cli(&change);
            self.node.has_empty_backlog(remote)
        });
    }
}
