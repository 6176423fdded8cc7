//! Bytes that are corrupted on the drive are never served, and the node reports which object they belong to.

use crate::harness::{KIB, MIB, Node, assert_same, content, eventually};

const BLOCK: usize = 64 * KIB;
const BAD_BLOCK: usize = 70 * BLOCK;

/// Returns a stopped node and the body of its object `damaged`, whose byte `at` is corrupted on the drive.
fn node_with_damage(size: usize, at: usize) -> (Node, Vec<u8>) {
    let mut node = Node::start();
    let body = content(1, size);
    node.put("damaged", &body);
    node.put("intact", &content(2, size));
    node.stop_and_verify();
    node.drive().damage(&body[at..at + 32]);
    (node, body)
}

#[test]
fn a_bad_block_fails_only_the_ranges_that_need_it() {
    let (mut node, body) = node_with_damage(6 * MIB, BAD_BLOCK + 1000);
    node.serve(&[]);
    for first in [BAD_BLOCK, BAD_BLOCK + 1000, BAD_BLOCK + BLOCK - 1] {
        node.get_range("damaged", first, first).expect_error(500, "InternalError");
    }
    node.get_range("damaged", 0, BAD_BLOCK - 1).expect_body(&body[..BAD_BLOCK]);
    node.get_range("damaged", BAD_BLOCK + BLOCK, body.len()).expect_body(&body[BAD_BLOCK + BLOCK..]);
    node.get("intact").expect_body(&content(2, body.len()));
    eventually("the log names the object", || node.log().contains("bucket/damaged"));
}

#[test]
fn a_download_breaks_off_before_a_bad_block() {
    let (mut node, body) = node_with_damage(6 * MIB, BAD_BLOCK);
    node.serve(&[]);
    let received = node.begin_get("damaged").read_until_closed();
    assert!(received.len() <= BAD_BLOCK);
    assert_same(&received, &body[..received.len()]);
    node.expect_metric("late_errors_total", 1);
    eventually("the log names the object", || node.log().contains("bucket/damaged"));
}

#[test]
fn check_names_the_damaged_object_until_it_is_replaced() {
    for (size, at) in [(40 * KIB, 5), (6 * MIB, BAD_BLOCK)] {
        let (mut node, body) = node_with_damage(size, at);
        let exit = node.check();
        assert!(exit.status.code().is_some_and(|code| code != 0), "{exit:?}");
        assert!(exit.stdout.contains("\"bucket/damaged\"") && !exit.stdout.contains("intact"), "{exit:?}");
        node.serve(&[]);
        node.put("damaged", &body);
        node.stop_and_verify();
    }
}

#[test]
fn damage_to_an_acknowledged_record_of_the_log_is_reported() {
    let mut node = Node::start_with(&["--shards", "1"]);
    let inline = content(1, 100);
    node.put("damaged", &inline);
    // More records must follow, because a bad last record would look like a write that the kill tore.
    (0..5).for_each(|number| drop(node.put(&number.to_string(), b"later")));
    node.kill();
    node.drive().damage(&inline[..32]);
    assert!(!node.check().status.success());
    node.expect_refusal(&mut node.serve_command(&["--shards", "1"]), "damage");
}

#[test]
fn check_accepts_a_killed_node_and_refuses_a_directory_without_one() {
    let mut node = Node::unstarted();
    assert!(!node.check().status.success());
    node.first_start(&[]);
    node.put("key", &content(1, MIB));
    node.kill();
    let exit = node.check();
    assert!(exit.status.success(), "{exit:?}");
}
