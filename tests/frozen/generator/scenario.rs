//! Everything that is done to the store, in an order that leaves each structure behind.
//!
//! Each scrub ends with a checkpoint. The two scrubs therefore make two levels, and all later changes stay in
//! the logs.

use std::fs;

use crate::buckets::key_flags;
use crate::frozen::remotes::start_remote_node;
use crate::frozen::transcript::{RecordedRequest, Step};
use crate::frozen::{Image, all_structures, missing_structures};
use crate::harness::{KIB, MIB, Node, Request, TLS_FLAGS, eventually};
use crate::recorder::{FLAGS, Recorder, content, request};

/// Writes the whole store. The node has been killed by the time that this returns.
pub fn write() -> Recorder {
    let mut recorder = format();
    recorder.record_opening();
    recorder.create_tenants();
    recorder.create_buckets();
    recorder.add_remotes();
    recorder.node.cli("drive rebalance --pause --pace 100MiB");
    recorder.put("/plain/sealed-by-the-node", 3000);
    recorder.node.stop();
    recorder.node.serve(&[&FLAGS[..], &TLS_FLAGS].concat());

    recorder.write_fillers();
    recorder.write_bodies();
    recorder.write_encrypted();
    recorder.write_versions();
    recorder.write_locked();
    recorder.write_tiered();
    recorder.write_replicated();
    recorder.await_row("row_j");
    recorder.node.cli("scrub");

    recorder.change_fillers(10);
    recorder.change_fillers(20);
    let complete_uploads = recorder.begin_uploads();
    recorder.scrub_with_a_loss();

    recorder.change_fillers(21);
    recorder.remove_from_the_catalog();
    recorder.record_access();
    let serve_remotes = recorder.leave_work_for_remotes();
    recorder.record_fillers();
    recorder.record_buckets();
    recorder.crash();

    complete_uploads(&mut recorder);
    serve_remotes(&mut recorder);
    recorder.record_new_writes();
    assert_eq!(missing_structures(&Image::read(&recorder.node.data)), [""; 0]);
    recorder
}

/// Starts a node with six drives, one of which has replaced another. The drives are files in the data
/// directory, so that the directory can be moved.
fn format() -> Recorder {
    let mut node = Node::unstarted();
    let remote_node = start_remote_node(&node);
    let drives = Vec::from_iter((0..6).map(|number| format!("--drive=data/drive-{number}")));
    let flags = drives.iter().map(String::as_str).chain(FLAGS).chain(["--encrypt-all"]);
    node.issue_certificate(&rcgen::PKCS_ECDSA_P256_SHA256);
    node.serve(&Vec::from_iter(flags));
    node.cli("drive replace 0 data/drive-6 --capacity 200MiB --wait");
    fs::remove_file(node.data.join("drive-0")).unwrap();
    Recorder { node, remote_node, steps: Vec::new() }
}

impl Recorder {
    /// Waits until a job has written the structure that `missing_structures` calls `label`.
    pub fn await_row(&self, label: &str) {
        assert!(all_structures().iter().any(|known| known == label), "rows.txt has no {label}");
        let is_there =
            || missing_structures(&Image::read(&self.node.data)).iter().all(|absent| absent != label);
        eventually(&format!("the store has {label}"), is_there);
    }

    /// Records the first steps. No job runs before the node serves, so these commands see the store as it was
    /// left.
    fn record_opening(&mut self) {
        for line in [
            "tenant list",
            "key list",
            "user list",
            "group list",
            "drive list",
            "drive rebalance",
            "remote list",
            "remote status",
            "remote failures mirror",
            "ilm show",
            "ilm explain plain away/blocks",
        ] {
            self.record_step(Step::Command(line.into()), &[]);
        }
        self.record_step(Step::Command("ilm lost".into()), &["/key: \"once-lost\""]);
        self.record_step(Step::Serve(FLAGS.map(String::from).into()), &[]);
        self.record_step(Step::Connect("cold".into()), &[]);
        for (object, rule) in
            [("plain coded", "everything else"), ("plain both", "in both places"), ("acme other", "aging")]
        {
            self.record_step(
                Step::Command(format!("ilm explain {object}")),
                &[&format!("/rule: \"{rule}\"")],
            );
        }
    }

    /// Kills the node at a moment that leaves three things behind: garbage that a reader had pinned, an entry
    /// in the ILM queue, and an unfinished rotation of the master key.
    fn crash(&mut self) {
        let (key, successor) = (self.node.data.join("master.key"), self.node.data.join("master.key.next"));
        let old_key = fs::read(&key).unwrap();
        self.node.cli("master-key rotate");

        // The body is larger than the sockets' buffers, so the download keeps it pinned.
        self.call("PUT", "/plain/garbage", vec![0; 24 * MIB]);
        let mut reader = self.node.connect();
        reader.write(Request::new("GET", "/plain/garbage").wire().head);
        reader.read_head().expect(200);
        self.call("DELETE", "/plain/garbage", "");
        self.call("PUT", "/many/freed", content("freed", 3000));
        self.call("DELETE", "/many/freed", "");

        // The ILM queue is served after 100 ms. If the kill comes later, the coverage check at the end fails.
        let body = content("later", 300 * KIB);
        self.send(&request("PUT", "/plain/later").with(&[("x-amz-meta-placed", "later")]), &body);
        self.node.kill();
        self.record_content(request("GET", "/plain/later"), &body);

        fs::copy(&key, successor).unwrap();
        fs::write(key, old_key).unwrap();
    }

    /// Records writes which show that no id is given out twice, and that each key's history continues.
    fn record_new_writes(&mut self) {
        self.record_step(Step::Command(format!("tenant create new {}", key_flags("NEW"))), &[]).is_brief =
            true;
        self.record_step(Step::Command("tenant list".into()), &["/id: \"00000000000000000004\""]);
        self.record_status(request("PUT", "/leaving"), 200);
        self.record_step(
            Step::Send(request("GET", "/leaving?list-type=2")),
            &["ListBucketResult/KeyCount: 0"],
        );
        for target in ["/versions/history", "/versions/hidden", "/versions/untouched"] {
            let put = RecordedRequest { body: "new".into(), ..request("PUT", target) };
            self.record_status(put, 200).is_brief = true;
            self.record_content(request("GET", target), b"new").is_brief = true;
        }
        self.record_step(Step::Command("ilm run".into()), &[]).is_brief = true;
    }
}
