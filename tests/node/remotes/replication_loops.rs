//! Buckets that replicate what is replicated to them: in a chain, or in a loop.

use crate::harness::{MIB, Node, Request, SECRET_KEY, Upload, content, eventually, placement_rule, tagging};

const STATUS: &str = "x-amz-replication-status";
const VIA: &str = "x-penstock-via";

/// Nodes with versioned buckets, each of which replicates to the next.
fn chain<const COUNT: usize>() -> [Node; COUNT] {
    let mut nodes = vec![Node::start()];
    (1..COUNT).for_each(|_| nodes.push(nodes[0].start_another()));
    nodes.iter().for_each(|node| node.set_versioning("Enabled"));
    nodes.windows(2).for_each(|pair| replicate(&pair[0], &pair[1]));
    nodes.try_into().unwrap_or_else(|_| unreachable!())
}

fn replicate(source: &Node, target: &Node) {
    source.add_remote(target, "--tenant default --part-size 5MiB");
    source.replicate_all();
}

/// Waits for every node's backlog in turn, twice over. A change is queued at the next node before it leaves
/// the previous node's queue, so each wait takes it one hop further.
fn await_empty_backlogs(nodes: &[Node]) {
    for node in nodes.iter().chain(nodes) {
        node.await_empty_backlog();
    }
}

fn set_tag(node: &Node, key: &str, value: &str) {
    node.send(Request::put(key, b"").query("tagging").body_with_md5(tagging(&[("k", value)]))).expect(200);
}

fn expect_each_change_to_reach_each_bucket_once(nodes: &mut [Node]) {
    let large = content(1, 6 * MIB);
    nodes[0].put("small", b"data");
    nodes[0].put("large", &large);
    nodes[1].put("deleted", b"data");
    await_empty_backlogs(nodes);
    set_tag(&nodes[0], "small", "from its source");
    set_tag(&nodes[1], "large", "from a target");
    nodes[0].delete("deleted");
    await_empty_backlogs(nodes);
    for node in nodes.iter() {
        let listed = node.list("versions");
        assert_eq!(listed.elements("Version/Key"), ["deleted", "large", "small"]);
        assert_eq!(listed.elements("DeleteMarker/Key"), ["deleted"]);
        node.get("large").expect_body(&large).expect_header(STATUS, "COMPLETED");
        assert_eq!([node.tags("small"), node.tags("large")], [["k=from its source"], ["k=from a target"]]);
        let status = node.remote_status();
        assert!(status["pending"] == 0 && status["failed"] == 0, "{status}");
    }
    nodes.iter_mut().for_each(|node| node.stop_and_verify());
}

#[test]
fn two_buckets_that_replicate_to_each_other_get_each_change_once() {
    let mut nodes = chain::<2>();
    replicate(&nodes[1], &nodes[0]);
    expect_each_change_to_reach_each_bucket_once(&mut nodes);
}

#[test]
fn each_change_reaches_each_bucket_once_in_a_chain_and_in_a_loop() {
    let mut nodes = chain::<3>();
    nodes[0].send(Request::put("first", b"data").header("x-amz-meta-a", "1")).expect(200);
    await_empty_backlogs(&nodes[..2]);
    nodes[2].get("first").expect_body(b"data").expect_header("x-amz-meta-a", "1").expect_no_header(VIA);
    for node in &nodes {
        node.delete_version("first", &node.head("first").version_id()).expect(204);
    }
    replicate(&nodes[2], &nodes[0]);
    expect_each_change_to_reach_each_bucket_once(&mut nodes);
}

#[test]
fn a_write_that_comes_back_late_does_not_replace_a_newer_one() {
    let mut nodes = chain::<2>();
    nodes[1].cli(&Node::remote_add_line("far", "http://127.0.0.1:1", "--tenant default"));
    nodes[1].replicate_all();
    nodes[0].put("key", b"old");
    nodes[0].await_empty_backlog();
    set_tag(&nodes[1], "key", "meanwhile");
    nodes[0].call("DELETE", "/bucket?replication").expect(204);
    nodes[0].put("key", b"new");
    nodes[1].kill_and_restart();
    nodes[1].cli(&format!("remote change far --url {}", nodes[0].url()));
    nodes[1].await_empty_backlog();
    nodes[0].get("key").expect_body(b"new");
    assert_eq!((nodes[0].version_ids().len(), nodes[0].tags("key").len()), (2, 0));
}

#[test]
fn tags_that_are_set_at_a_target_reach_no_newer_version_at_the_source() {
    let nodes = chain::<2>();
    replicate(&nodes[1], &nodes[0]);
    nodes[0].put("key", &content(1, 6 * MIB));
    await_empty_backlogs(&nodes);
    nodes[0].call("DELETE", "/bucket?replication").expect(204);
    nodes[0].put("key", &content(2, 6 * MIB));
    set_tag(&nodes[1], "key", "of the older one");
    nodes[1].await_empty_backlog();
    assert_eq!(nodes[0].tags("key"), [""; 0]);
}

#[test]
fn a_backfill_brings_back_what_the_source_has_lost() {
    let [source, target] = chain();
    let id = source.put_version("key", b"data");
    source.await_empty_backlog();
    source.delete_version("key", &id).expect(204);
    replicate(&target, &source);
    target.cli("remote backfill bucket");
    target.await_empty_backlog();
    source.await_empty_backlog();
    source.get("key").expect_body(b"data");
    assert_eq!([source.version_ids().len(), target.version_ids().len()], [1, 1]);
}

#[test]
fn a_bucket_that_is_its_own_target_or_cloud_pool_shows_a_failure() {
    let [node] = chain();
    replicate(&node, &node);
    node.put("key", b"data");
    node.await_empty_backlog();
    node.head("key").expect_header(STATUS, "FAILED");
    node.apply_placement_policy(&placement_rule("all", "ingest = \"dual-commit\"", "cloud_pool = \"far\""));
    eventually("tiering has failed too", || node.remote_status()["failed"] == 2);
    for failure in node.cli("remote failures far").as_array().unwrap() {
        assert!(failure["reason"].as_str().unwrap().contains("its own"), "{failure}");
    }
    assert_eq!(node.version_ids().len(), 1);
}

#[test]
fn a_malformed_or_overlong_via_header_is_refused() {
    let node = Node::start();
    let hops = |count| vec!["0123456789abcdef"; count].join(",");
    node.send(Request::put("key", b"data").header(VIA, hops(64))).expect(200);
    for list in [hops(65), "0123".into(), format!("{},", hops(1))] {
        node.send(Request::put("key", b"other").header(VIA, list)).expect_error(400, "InvalidArgument");
    }
    node.get("key").expect_body(b"data");
}

#[test]
fn an_object_that_comes_back_in_parts_leaves_a_clients_upload_of_its_key_alone() {
    let nodes = chain::<2>();
    replicate(&nodes[1], &nodes[0]);
    nodes[1].cli("remote change far --url http://127.0.0.1:1");
    nodes[0].put("key", &content(1, 6 * MIB));
    nodes[0].await_empty_backlog();
    let upload = Upload::create(&nodes[0], "key");
    nodes[1].cli(&format!("remote change far --url {}", nodes[0].url()));
    nodes[1].await_empty_backlog();
    nodes[0].send(upload.prepare_completion(&nodes[0], b"newer")).expect(200);
}

#[test]
fn a_marker_that_failed_on_its_way_back_hides_nothing_when_it_is_tried_again() {
    let nodes = chain::<2>();
    replicate(&nodes[1], &nodes[0]);
    nodes[0].put("key", b"old");
    await_empty_backlogs(&nodes);
    nodes[1].cli("remote change far --secret-key wrong");
    nodes[0].delete("key");
    await_empty_backlogs(&nodes);
    assert_eq!(nodes[1].remote_status()["failed"], 1);

    nodes[0].call("DELETE", "/bucket?replication").expect(204);
    nodes[0].put("key", b"new");
    nodes[1].cli(&format!("remote change far --secret-key {SECRET_KEY}"));
    nodes[1].cli("remote retry far");
    nodes[1].await_empty_backlog();
    nodes[0].get("key").expect_body(b"new");
}

#[test]
fn a_full_via_header_does_not_keep_an_object_from_being_replicated() {
    let [source, target] = chain();
    source.send(Request::put("key", b"data").header(VIA, ["0123456789abcdef"; 64].join(","))).expect(200);
    source.await_empty_backlog();
    target.get("key").expect_body(b"data");
}
