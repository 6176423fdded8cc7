//! Buckets that mirror on what is mirrored to them: in a chain, or round a loop.

use crate::harness::{MIB, Node, Request, SECRET_KEY, Upload, content, eventually, rule, tagging};

const STATUS: &str = "x-amz-replication-status";
const VIA: &str = "x-penstock-via";

/// Versioned buckets, each of which mirrors to the next.
fn chain<const COUNT: usize>() -> [Node; COUNT] {
    let mut nodes = vec![Node::start()];
    (1..COUNT).for_each(|_| nodes.push(nodes[0].start_neighbour()));
    nodes.iter().for_each(|node| node.set_versioning("Enabled"));
    nodes.windows(2).for_each(|pair| mirror(&pair[0], &pair[1]));
    nodes.try_into().unwrap_or_else(|_| unreachable!())
}

fn mirror(source: &Node, target: &Node) {
    source.add_far(target, "--tenant default --part-size 5MiB");
    source.replicate_all();
}

/// A change is queued at the next node before it leaves this one's queue, so each round takes it a hop further.
fn drain(nodes: &[Node]) {
    for node in nodes.iter().chain(nodes) {
        node.drain();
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
    drain(nodes);
    set_tag(&nodes[0], "small", "from its source");
    set_tag(&nodes[1], "large", "from a mirror");
    nodes[0].delete("deleted");
    drain(nodes);
    for node in nodes.iter() {
        let listed = node.list("versions");
        assert_eq!(listed.elements("Version/Key"), ["deleted", "large", "small"]);
        assert_eq!(listed.elements("DeleteMarker/Key"), ["deleted"]);
        node.get("large").expect_body(&large).expect_header(STATUS, "COMPLETED");
        assert_eq!([node.tags("small"), node.tags("large")], [["k=from its source"], ["k=from a mirror"]]);
        let status = node.far_status();
        assert!(status["pending"] == 0 && status["failed"] == 0, "{status}");
    }
    nodes.iter_mut().for_each(|node| node.stop_and_verify());
}

#[test]
fn two_buckets_that_mirror_to_each_other_get_each_change_once() {
    let mut nodes = chain::<2>();
    mirror(&nodes[1], &nodes[0]);
    expect_each_change_to_reach_each_bucket_once(&mut nodes);
}

#[test]
fn a_chain_passes_each_change_on_and_stops_once_it_is_closed_to_a_loop() {
    let mut nodes = chain::<3>();
    nodes[0].send(Request::put("first", b"data").header("x-amz-meta-a", "1")).expect(200);
    drain(&nodes[..2]);
    nodes[2].get("first").expect_body(b"data").expect_header("x-amz-meta-a", "1").expect_no_header(VIA);
    for node in &nodes {
        node.delete_version("first", &node.head("first").version_id()).expect(204);
    }
    mirror(&nodes[2], &nodes[0]);
    expect_each_change_to_reach_each_bucket_once(&mut nodes);
}

#[test]
fn a_write_that_comes_back_late_does_not_replace_a_newer_one() {
    let mut nodes = chain::<2>();
    nodes[1].operate(&Node::remote_line("far", "http://127.0.0.1:1", "--tenant default"));
    nodes[1].replicate_all();
    nodes[0].put("key", b"old");
    nodes[0].drain();
    set_tag(&nodes[1], "key", "meanwhile");
    nodes[0].call("DELETE", "/bucket?replication").expect(204);
    nodes[0].put("key", b"new");
    nodes[1].kill_and_restart();
    nodes[1].operate(&format!("remote change far --url {}", nodes[0].url()));
    nodes[1].drain();
    nodes[0].get("key").expect_body(b"new");
    assert_eq!((nodes[0].version_ids().len(), nodes[0].tags("key").len()), (2, 0));
}

#[test]
fn tags_that_are_set_at_a_mirror_reach_no_newer_version_at_the_source() {
    let nodes = chain::<2>();
    mirror(&nodes[1], &nodes[0]);
    nodes[0].put("key", &content(1, 6 * MIB));
    drain(&nodes);
    nodes[0].call("DELETE", "/bucket?replication").expect(204);
    nodes[0].put("key", &content(2, 6 * MIB));
    set_tag(&nodes[1], "key", "of the older one");
    nodes[1].drain();
    assert_eq!(nodes[0].tags("key"), [""; 0]);
}

#[test]
fn a_backfill_brings_back_what_the_source_has_lost() {
    let [source, target] = chain();
    let id = source.put_version("key", b"data");
    source.drain();
    source.delete_version("key", &id).expect(204);
    mirror(&target, &source);
    target.operate("remote backfill bucket");
    target.drain();
    source.drain();
    source.get("key").expect_body(b"data");
    assert_eq!([source.version_ids().len(), target.version_ids().len()], [1, 1]);
}

#[test]
fn a_bucket_that_is_its_own_mirror_or_pool_shows_a_failure() {
    let [node] = chain();
    mirror(&node, &node);
    node.put("key", b"data");
    node.drain();
    node.head("key").expect_header(STATUS, "FAILED");
    node.apply(&rule("all", "ingest = \"dual-commit\"", "cloud_pool = \"far\""));
    eventually("the pool's chore has failed too", || node.far_status()["failed"] == 2);
    for failure in node.operate("remote failures far").as_array().unwrap() {
        assert!(failure["reason"].as_str().unwrap().contains("its own"), "{failure}");
    }
    assert_eq!(node.version_ids().len(), 1);
}

#[test]
fn a_malformed_or_endless_list_of_buckets_is_refused() {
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
    mirror(&nodes[1], &nodes[0]);
    nodes[1].operate("remote change far --url http://127.0.0.1:1");
    nodes[0].put("key", &content(1, 6 * MIB));
    nodes[0].drain();
    let upload = Upload::create(&nodes[0], "key");
    nodes[1].operate(&format!("remote change far --url {}", nodes[0].url()));
    nodes[1].drain();
    nodes[0].send(upload.ready(&nodes[0], b"newer")).expect(200);
}

#[test]
fn a_marker_that_failed_on_its_way_back_hides_nothing_when_it_is_tried_again() {
    let nodes = chain::<2>();
    mirror(&nodes[1], &nodes[0]);
    nodes[0].put("key", b"old");
    drain(&nodes);
    nodes[1].operate("remote change far --secret-key wrong");
    nodes[0].delete("key");
    drain(&nodes);
    assert_eq!(nodes[1].far_status()["failed"], 1);

    nodes[0].call("DELETE", "/bucket?replication").expect(204);
    nodes[0].put("key", b"new");
    nodes[1].operate(&format!("remote change far --secret-key {SECRET_KEY}"));
    nodes[1].operate("remote retry far");
    nodes[1].drain();
    nodes[0].get("key").expect_body(b"new");
}

#[test]
fn a_writer_cannot_keep_its_object_from_the_mirror_with_a_full_list() {
    let [source, target] = chain();
    source.send(Request::put("key", b"data").header(VIA, ["0123456789abcdef"; 64].join(","))).expect(200);
    source.drain();
    target.get("key").expect_body(b"data");
}
