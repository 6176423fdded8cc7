//! Cross-grid replication, between two nodes.

use crate::harness::{Checksum, Dataset, MIB, Node, Request, Upload, content, eventually, tagging};

const STATUS: &str = "x-ntap-sg-cgr-replication-status";
const REPLICA: &str = "x-amz-penstock-replica";
const UNTIL: &str = "x-amz-object-lock-retain-until-date";
const HOLD: &str = "x-amz-object-lock-legal-hold";
const HOLD_ON: &str = "<LegalHold><Status>ON</Status></LegalHold>";

fn replicate(source: &Node, target: &Node) {
    [source, target].iter().for_each(|node| node.set_versioning("Enabled"));
    target.allow_replicas();
    source.add_remote(target, "--kind grid --part-size 5MiB");
    source.replicate_all();
}

fn pair() -> (Node, Node) {
    let source = Node::start();
    let target = source.start_another();
    replicate(&source, &target);
    (source, target)
}

#[track_caller]
fn expect_agreement(one: &Node, other: &Node) {
    let listed = |node: &Node| String::from_utf8(node.list("versions").body).unwrap();
    assert_eq!(listed(one), listed(other));
    [one, other].iter().for_each(|node| drop(node.list("uploads").expect_no_element("Upload")));
}

fn set_tags(node: &Node, key: &str, value: &str) {
    node.send(Request::put(key, b"").query("tagging").body_with_md5(tagging(&[("k", value)]))).expect(200);
}

#[test]
fn a_replica_keeps_everything_of_its_version() {
    let (mut source, mut target) = pair();
    let dataset = Dataset::of(&source);
    let (key, body) = ("a b+%/../\u{e9}?", content(1, 11 * MIB));
    let headers = [
        ("x-amz-meta-note", "two  spaces \u{e9}"),
        ("Content-Encoding", "gzip"),
        ("x-amz-tagging", "a%20b=c%26d"),
    ];
    source
        .send(
            Request::put(key, &body)
                .headers(&headers)
                .header(&Checksum::Sha256.header(), Checksum::Sha256.of(&body)),
        )
        .expect(200);
    let upload = Upload::create_with(&source, "sparse", &[("x-amz-checksum-algorithm", "CRC32")]);
    let entries =
        [(3, &body[..6 * MIB]), (70, b"")].map(|(number, part)| upload.put_part(&source, number, part));
    source.send(upload.completion(&entries)).expect(200);
    source.await_empty_backlog();

    expect_agreement(&source, &target);
    for key in dataset.0.keys().map(String::as_str).chain([key, "sparse"]) {
        let [own, replica] = [(&source, "COMPLETED"), (&target, "REPLICA")].map(|(node, status)| {
            let mut got = node
                .send(Request::get(key).header("x-amz-checksum-mode", "ENABLED"))
                .expect_header(STATUS, status);
            got.headers.retain(|(name, _)| {
                ![STATUS, "date", "x-amz-request-id"].contains(&&name.to_lowercase()[..])
            });
            let parts =
                Request::get(key).query("attributes").header("x-amz-object-attributes", "ObjectParts");
            (got, node.tags(key), node.send(parts).expect(200).body)
        });
        assert_eq!((&own.0.headers, &own.1, &own.2), (&replica.0.headers, &replica.1, &replica.2));
        replica.0.expect_body(&own.0.body);
    }
    source.stop_and_verify();
    target.stop_and_verify();
}

#[test]
fn markers_and_tags_are_replicated_but_the_deletion_of_a_version_is_not() {
    let (source, target) = pair();
    let first = source.put_version("key", b"first");
    set_tags(&source, "key", "changed");
    source.put_marker("key");
    source.await_empty_backlog();
    expect_agreement(&source, &target);
    assert_eq!(target.send(Request::get("key").version(&first).query("tagging")).tags(), ["k=changed"]);
    source.delete_version("key", &first).expect(204);
    source.put("later", b"");
    source.await_empty_backlog();
    target.get_version("key", &first).expect_body(b"first");
    target.get("key").expect(404);
}

fn update(subresource: &str, document: &str) -> Request {
    Request::put("key", b"").query(subresource).body_with_md5(document)
}

fn locked_pair() -> (Node, Node) {
    let source = Node::start_locked();
    let mut target = source.another();
    target.serve(&[]);
    target.send(Request::new("PUT", "/bucket").header("x-amz-bucket-object-lock-enabled", true)).expect(200);
    replicate(&source, &target);
    (source, target)
}

#[test]
fn locks_are_replicated_and_enforced_at_the_target() {
    let (source, target) = locked_pair();
    let put = Request::put("key", b"").body_with_md5("data").header("x-amz-object-lock-mode", "GOVERNANCE");
    let id = source.send(put.header(UNTIL, "2090-01-01T00:00:00.123Z")).version_id();
    source.await_empty_backlog();
    target.head("key").expect_header(UNTIL, "2090-01-01T00:00:00.123Z");
    target.delete_version("key", &id).expect(403);

    source
        .send(update("retention", "<Retention/>").header("x-amz-bypass-governance-retention", true))
        .expect(200);
    source.send(update("legal-hold", HOLD_ON)).expect(200);
    source.await_empty_backlog();
    target.head("key").expect_no_header(UNTIL).expect_header(HOLD, "ON");
}

#[test]
fn a_longer_retention_at_the_target_is_kept_and_does_not_block_a_legal_hold() {
    let (source, target) = locked_pair();
    let default = "<ObjectLockConfiguration><ObjectLockEnabled>Enabled</ObjectLockEnabled><Rule><DefaultRetention>\
        <Mode>GOVERNANCE</Mode><Years>99</Years></DefaultRetention></Rule></ObjectLockConfiguration>";
    target.send(Request::configure("object-lock", default)).expect(200);
    source.put("key", b"data");
    source.await_empty_backlog();
    let until = target.head("key").header(UNTIL).to_owned();
    let shorter = "<Retention><Mode>GOVERNANCE</Mode><RetainUntilDate>2090-01-01T00:00:00Z</RetainUntilDate></Retention>";
    source.send(update("retention", shorter)).expect(200);
    source.send(update("legal-hold", HOLD_ON)).expect(200);
    source.await_empty_backlog();
    source.head("key").expect_header(STATUS, "FAILURE");
    target.head("key").expect_header(UNTIL, until).expect_header(HOLD, "ON");
}

#[test]
fn an_outage_means_pending_and_a_kill_loses_none_of_the_backlog() {
    let (mut source, mut target) = pair();
    source.disconnect_remote(&mut target);
    for round in 0..300 {
        let key = format!("key-{}", round % 7);
        if round % 5 == 4 {
            source.delete(&key)
        } else {
            source.put(&key, &content(round, 100))
        };
    }
    source.put("last", b"data");
    eventually("the outage shows", || source.remote_status()["last_fault"].is_string());
    source.kill_and_restart();
    source.head("last").expect_header(STATUS, "PENDING");
    assert_eq!(source.remote_status()["pending"], 301);
    source.reconnect_remote(&mut target);
    source.await_empty_backlog();
    expect_agreement(&source, &target);
    eventually("the outage is forgotten", || source.remote_status()["last_fault"].is_null());
}

#[test]
fn a_refusal_is_a_failure_with_its_reason_until_it_is_retried() {
    let (mut source, target) = pair();
    target.cli(&format!("key deny-replica {}", crate::harness::ACCESS_KEY));
    let (old, deleted) = (source.put_version("key", &content(0, MIB)), source.put_version("deleted", b""));
    source.put_marker("hidden");
    source.await_empty_backlog();
    source.head("key").expect_header(STATUS, "FAILURE");
    source.delete_version("deleted", &deleted).expect(204);
    let failures = source.cli("remote failures far");
    assert_eq!(failures.as_array().unwrap().len(), 2);
    assert!(failures[0]["reason"].as_str().unwrap().contains("403 AccessDenied"), "{failures}");

    target.allow_replicas();
    source.put("key", b"newer");
    source.await_empty_backlog();
    assert_eq!(source.cli("remote retry far")["queued"], 2);
    source.await_empty_backlog();
    source.get_version("key", &old).expect_header(STATUS, "COMPLETED");
    assert_eq!(source.remote_status()["failed"], 0);
    expect_agreement(&source, &target);
    source.stop_and_verify();
}

#[test]
fn a_backfill_sends_the_whole_history_once() {
    let source = Node::start();
    let mut target = source.start_another();
    source.put("key", b"from before versioning");
    source.put("alone", b"too");
    source.set_versioning("Enabled");
    source.put_marker("key");
    source.put("key", b"third");
    replicate(&source, &target);
    source.put("key", b"fourth");
    source.await_empty_backlog();
    source.head("alone").expect_no_header(STATUS);
    for _ in 0..2 {
        source.cli("remote backfill bucket");
        source.await_empty_backlog();
        expect_agreement(&source, &target);
    }
    target.get_version("key", "null").expect_body(b"from before versioning");
    target.put("alone", b"the target's own");
    target.stop_and_verify();
}

#[test]
fn two_way_replication_converges_without_looping() {
    let (mut one, mut other) = pair();
    replicate(&other, &one);
    one.put("tagged", b"data");
    one.await_empty_backlog();
    std::thread::scope(|scope| {
        for (node, name) in [(*one, "one"), (*other, "other")] {
            scope.spawn(move || {
                for _ in 0..100 {
                    node.put("key", name.as_bytes());
                    node.send(
                        Request::put("tagged", b"").query("tagging").body_with_md5(tagging(&[("k", name)])),
                    )
                    .expect(200);
                }
            });
        }
    });
    one.await_empty_backlog();
    other.await_empty_backlog();
    assert_eq!((one.remote_status()["pending"].as_u64(), one.version_ids().len()), (Some(0), 201));
    expect_agreement(&one, &other);
    assert_eq!(one.tags("tagged"), other.tags("tagged"));
    set_tags(&other, "tagged", "from the replica");
    other.await_empty_backlog();
    assert_eq!(one.tags("tagged"), ["k=from the replica"]);
    one.stop_and_verify();
    other.stop_and_verify();
}

fn replica(salt: u8, sequence: u64) -> String {
    format!("{sequence:016x}{salt:016x} {sequence} {}", sequence / 1000)
}

#[test]
fn only_a_key_that_may_write_replicas_chooses_a_versions_id_and_time() {
    let node = Node::start_versioned();
    let (time, put) =
        (1_600_000_000_000_000, |header: &str| Request::put("key", b"data").header(REPLICA, header));
    node.send(put(&replica(1, time))).expect_error(403, "AccessDenied");
    node.send(Request::delete("key").header(REPLICA, replica(1, time))).expect_error(403, "AccessDenied");
    node.allow_replicas();
    node.send(Request::put("key", b"").unsigned(&format!("{REPLICA}: {}", replica(1, time)))).expect(403);
    for header in ["", "null", &replica(1, u64::MAX), &replica(1, 0), &format!("{} more", replica(1, time))] {
        node.send(put(header)).expect_error(400, "InvalidArgument");
    }
    assert_eq!(node.version_ids().len(), 0);
    for _ in 0..2 {
        node.send(put(&replica(1, time))).expect(200);
    }
    node.send(put(&replica(1, time)).body("other")).expect_error(409, "InvalidBucketState");
    node.get("key").expect_body(b"data").expect_header("last-modified", "Sun, 13 Sep 2020 12:26:40 GMT");
    assert_eq!(node.version_ids(), [&replica(1, time)[..32]]);
}

#[test]
fn replicas_are_ordered_the_same_however_they_arrive() {
    let mut node = Node::start_versioned();
    node.allow_replicas();
    let time = 1_600_000_000_000_000;
    let newest_first = [replica(1, time + 8), replica(2, time), replica(1, time), replica(9, time - 8)];
    for (key, order) in [("a", [0, 1, 2, 3]), ("b", [3, 2, 1, 0]), ("c", [2, 0, 3, 1])] {
        for at in order {
            node.send(Request::put(key, &[at as u8]).header(REPLICA, &newest_first[at])).expect(200);
        }
        let listed = node.list(&format!("versions&prefix={key}")).elements("Version/VersionId");
        assert_eq!(listed, newest_first.each_ref().map(|replica| &replica[..32]));
        node.get(key).expect_body(&[0]);
        (0..4).for_each(|at| drop(node.get_version(key, &listed[at]).expect_body(&[at as u8])));
    }
    node.stop_and_verify();
}
