//! A drive whose file system is frozen, or whose device is throttled.
//!
//! The fault lasts until the test has seen the node go on without the drive, so no test measures time. The
//! simulation checks the deadlines. Each test has the machine to itself, because the node judges a drive by
//! the speed of the others.

use rustix::process::Signal;

use crate::harness::{Load, LoopMount, MIB, Node, Throttle, eventually};

/// Starts a node of `count` drives, of which the one with this `number` is on the mount.
fn start(mount: &LoopMount, number: usize, count: usize) -> Node {
    let mut node = Node::unstarted_exclusive();
    let path = |own: usize| if own == number { mount.point.join("drive") } else { node.nth_drive(own).0 };
    let paths = Vec::from_iter((0..count).map(|own| path(own).display().to_string()));
    node.first_start_on(&paths, "512MiB");
    node
}

/// Waits until the drive is out of service, and checks that the node says so everywhere.
#[track_caller]
fn expect_named(node: &Node, number: usize, state: &str) {
    eventually(&format!("the drive is {state}"), || node.drives_where("state", state) == [number]);
    node.expect_metric(&format!("drive_{state}{{drive=\"{number}\""), 1);
    let problems = node.cli("status")["problems"].to_string();
    assert!(problems.contains(&format!("Drive {number} is out of service ({state})")), "{problems}");
    eventually("the log names the drive", || {
        node.log().contains(&format!("drive {number} is out of service"))
    });
    assert_eq!(node.probe("/health/ready"), 200);
}

#[track_caller]
fn expect_return(node: &Node) {
    eventually("the drive is back", || {
        node.cli("drive list").as_array().unwrap().iter().all(|drive| drive["state"] == "working")
    });
    node.wait_until_safe();
}

fn serves_without_a_frozen_drive(number: usize, count: usize, is_mirror: bool) {
    let Some(mount) = LoopMount::new_or_skip(700 * MIB) else { return };
    let mut node = start(&mount, number, count);
    assert_eq!(node.drives_where("index", "yes").contains(&number), is_mirror);
    let load = Load::start(&node);
    let frozen = mount.freeze();
    expect_named(&node, number, "hung");
    load.expect_progress();

    // The writes that have been hanging land now.
    drop(frozen);
    expect_return(&node);
    load.expect_progress();
    let dataset = load.stop();
    node.kill_and_restart();
    dataset.verify(&node);
    node.stop_and_verify();
}

#[test]
fn no_request_fails_while_a_mirror_is_frozen() {
    serves_without_a_frozen_drive(0, 4, true);
}

#[test]
fn no_request_fails_while_a_drive_without_the_index_is_frozen() {
    // Each shard and the catalog take two drives, which leaves the last without an index.
    let mirrors = 2 * (crate::SHARDS.parse::<usize>().unwrap() + 1);
    serves_without_a_frozen_drive(mirrors, mirrors + 1, false);
}

#[test]
fn a_throttled_drive_is_left_out_until_it_is_fast_again() {
    let Some(mount) = LoopMount::new_or_skip(700 * MIB) else { return };
    let Some(throttle) = Throttle::new_or_skip(&mount) else { return };
    let mut node = start(&mount, 0, 4);
    throttle.add(&node);
    let load = Load::start(&node);
    throttle.set(Some(20));
    expect_named(&node, 0, "slow");
    load.expect_progress();

    throttle.set(None);
    expect_return(&node);
    load.stop().verify(&node);
    node.stop_and_verify();
}

#[test]
fn a_node_stops_and_starts_again_while_a_drive_is_frozen() {
    let Some(mount) = LoopMount::new_or_skip(700 * MIB) else { return };
    let mut node = start(&mount, 0, 4);
    let mut successor = node.another();
    let load = Load::start(&node);
    let frozen = mount.freeze();
    expect_named(&node, 0, "hung");
    let dataset = load.stop();

    // The kernel keeps the process until its writes have ended. It must have let go of everything else.
    node.signal(Signal::TERM);
    eventually("the node has stopped", || node.has_stopped());
    successor.data = node.data.clone();
    successor.serve(&["--capacity", "512MiB"]);
    dataset.verify(&successor);
    let load = Load::start(&successor);

    drop(frozen);
    node.expect_clean_exit();
    expect_return(&successor);
    load.stop().verify(&successor);
    successor.stop_and_verify();
}

#[test]
fn adding_a_drive_on_a_frozen_file_system_is_refused() {
    let Some(mount) = LoopMount::new_or_skip(700 * MIB) else { return };
    let node = Node::with_drives(2);
    let _frozen = mount.freeze();
    node.expect_refusal(node.cli_command("drive add").arg(mount.point.join("drive")), "does not answer");
    node.put("key", b"data");
}

#[test]
fn a_node_whose_only_drive_is_frozen_is_not_ready_and_loses_no_request() {
    let Some(mount) = LoopMount::new_or_skip(700 * MIB) else { return };
    let mut node = start(&mount, 0, 1);
    let load = Load::start(&node);
    let frozen = mount.freeze();
    eventually("the node is not ready", || node.probe("/health/ready") == 503);
    assert_eq!(node.drives_where("answers", "no"), [0]);

    drop(frozen);
    eventually("the node is ready", || node.probe("/health/ready") == 200);
    load.stop().verify(&node);
    node.stop_and_verify();
}
