//! S3 replication (StorageGRID's CloudMirror), with a second node as the S3 target.

use crate::harness::{
    Dataset, MIB, Node, Request, content, replication, replication_rule, tagging, two_cores_or_skip,
};

const STATUS: &str = "x-amz-replication-status";

fn pair() -> (Node, Node) {
    let source = Node::start();
    let target = source.start_another();
    source.add_remote(&target, "--tenant default --part-size 5MiB");
    (source, target)
}

#[test]
fn data_metadata_and_tags_arrive_and_a_delete_does_not() {
    let (mut source, target) = pair();
    source.replicate_all();
    let mut dataset = Dataset::of(&source);
    source
        .send(Request::put("key", b"data").header("x-amz-meta-a", "1").header("x-amz-tagging", "k=1"))
        .expect(200);
    dataset.0.insert("key".into(), b"data".into());
    source.await_empty_backlog();
    dataset.verify(&target);
    source.head("key").expect_header(STATUS, "COMPLETED");
    target.head("key").expect_header("x-amz-meta-a", "1").expect_no_header(STATUS);
    assert_eq!(target.tags("key"), ["k=1"]);

    source
        .send(Request::put("key", b"").query("tagging").body_with_md5(tagging(&[("k", "&lt;2")])))
        .expect(200);
    source.await_empty_backlog();
    assert_eq!(target.tags("key"), ["k=<2"]);
    source
        .send(
            Request::copy("key", "key")
                .header("x-amz-metadata-directive", "REPLACE")
                .header("x-amz-meta-a", "2"),
        )
        .expect(200);
    source.await_empty_backlog();
    source.delete("key");
    source.await_empty_backlog();
    target.get("key").expect_body(b"data").expect_header("x-amz-meta-a", "2");
    source.stop_and_verify();
}

#[test]
fn only_what_a_rule_matches_is_sent() {
    let (source, target) = pair();
    let rules = [
        replication_rule("far", "<Filter><Prefix>in/</Prefix></Filter>"),
        replication_rule("far", "<Filter><Tag><Key>k</Key><Value>v</Value></Tag></Filter>"),
        replication_rule("far", "").replace("Enabled", "Disabled"),
    ];
    source.send(replication(&rules.concat())).expect(200);
    for (key, tags) in
        [("in/a", ""), ("in/both", "k=v"), ("out", "k=other"), ("tagged", "k=v"), ("tagged later", "")]
    {
        source.send(Request::put(key, b"data").header("x-amz-tagging", tags)).expect(200);
    }
    source
        .send(Request::put("tagged later", b"").query("tagging").body_with_md5(tagging(&[("k", "v")])))
        .expect(200);
    source.await_empty_backlog();
    assert_eq!(target.keys(), ["in/a", "in/both", "tagged", "tagged later"]);
    source.head("out").expect_no_header(STATUS);
}

#[test]
fn a_marker_is_replicated_only_if_both_buckets_are_versioned_and_the_rule_allows() {
    let (source, target) = pair();
    source.set_versioning("Enabled");
    let arrives = |key: &str| {
        source.put(key, b"data");
        source.delete(key);
        source.await_empty_backlog();
        target.head(key).status == 404
    };
    source.replicate_all();
    assert!(!arrives("unversioned"));
    target.set_versioning("Enabled");
    assert!(arrives("versioned"));
    let off = "<DeleteMarkerReplication><Status>Disabled</Status></DeleteMarkerReplication>";
    source.send(replication(&replication_rule("far", off))).expect(200);
    assert!(!arrives("turned off"));
}

#[test]
fn after_a_restart_equal_versions_still_arrive_one_by_one_and_in_order() {
    let (mut source, mut target) = pair();
    [&source, &target].iter().for_each(|node| node.set_versioning("Enabled"));
    source.replicate_all();
    source.disconnect_remote(&mut target);
    for seed in [1, 1, 2, 2, 1, 3] {
        source.put("key", &content(seed, 100));
    }
    source.kill_and_restart();
    source.reconnect_remote(&mut target);
    source.await_empty_backlog();
    let etags = |node: &Node| node.list("versions").elements("Version/ETag");
    assert_eq!(etags(&source), etags(&target));
}

#[test]
fn a_retry_never_puts_an_old_version_over_a_newer_one() {
    let (source, target) = pair();
    source.set_versioning("Enabled");
    source.replicate_all();
    target.call("DELETE", "/bucket").expect(204);
    source.put("key", &content(0, 6 * MIB));
    source.put("other", b"data");
    source.await_empty_backlog();
    source.head("key").expect_header(STATUS, "FAILED");
    assert!(source.cli("remote failures far")[0]["reason"].as_str().unwrap().contains("NoSuchBucket"));
    target.call("PUT", "/bucket").expect(200);
    source.put("key", b"newer");
    source.cli("remote retry far");
    source.await_empty_backlog();
    target.get("key").expect_body(b"newer");
    target.get("other").expect_body(b"data");
    assert_eq!(source.remote_status()["failed"], 0);
}

#[test]
fn a_backfill_sends_current_versions_that_the_target_lacks() {
    let (source, target) = pair();
    [&source, &target].iter().for_each(|node| node.set_versioning("Enabled"));
    source.put("key", b"old");
    source.put("key", b"new");
    [&source, &target].iter().for_each(|node| drop(node.put("there", b"already")));
    source.replicate_all();
    assert_eq!(source.cli("remote backfill bucket")["queued"], 2);
    source.await_empty_backlog();
    target.get("key").expect_body(b"new");
    assert_eq!(target.version_ids().len(), 2);
    assert_eq!(source.cli("remote backfill bucket")["queued"], 0);
}

#[test]
fn replication_cannot_write_under_the_prefix_of_tiered_objects() {
    let (source, target) = pair();
    source.replicate_all();
    let key = format!("penstock-{}/object", "0f".repeat(16));
    source.put(&key, b"data");
    source.await_empty_backlog();
    source.head(&key).expect_header(STATUS, "FAILED");
    target.expect_empty();
}

#[test]
fn the_bandwidth_limit_holds_for_all_cores_together() {
    // The assertions also hold on one core, so the test goes on.
    two_cores_or_skip();
    let (source, target) = pair();
    source.cli("remote change far --bandwidth 2MiB");
    source.replicate_all();
    let began = std::time::Instant::now();
    (0..8).for_each(|key| drop(source.put(&key.to_string(), &content(key, MIB / 2))));
    source.await_empty_backlog();
    assert!(began.elapsed().as_secs_f64() > 1.9);
    assert_eq!(target.keys().len(), 8);
}
