//! Drives that come back to a running node.

use std::fs;

use crate::harness::{Dataset, Node, eventually};

/// Replaces the drive's file with a copy, after the node has found it missing.
fn unplug_and_reconnect(node: &Node, number: usize, meanwhile: impl FnOnce()) {
    let (drive, away) = (node.nth_drive(number), node.scratch("away"));
    drive.copy_to(&away);
    node.lose_drive(number);
    eventually("the drive is missing", || node.drives_where("state", "missing") == [number]);
    meanwhile();
    fs::rename(away, drive.0).unwrap();
}

#[test]
fn a_drive_that_reappears_is_taken_back_and_its_objects_count_as_at_risk_meanwhile() {
    let mut node = Node::with_drives(2);
    let mut dataset = Dataset::of(&node);
    unplug_and_reconnect(&node, 0, || {
        let status = node.cli("status");
        assert!(status["objects_at_risk"].as_u64().unwrap() > 0, "{status}");
        assert!(status["problems"].to_string().contains("reconnect it"), "{status}");
        dataset.add_objects(&node);
    });
    node.wait_until_safe();
    node.kill();
    node.lose_drive(1);
    node.restart();
    dataset.verify(&node);
}

#[test]
fn a_drive_that_keeps_dropping_out_stays_out_until_it_is_reinstated() {
    let node = Node::with_drives(3);
    let dataset = Dataset::of(&node);
    for _ in 0..3 {
        unplug_and_reconnect(&node, 2, || {});
        eventually("the drive is back", || node.drives_where("state", "working").len() == 3);
    }
    node.nth_drive(2).copy_to(&node.scratch("away"));
    fs::rename(node.scratch("away"), node.nth_drive(2).0).unwrap();
    eventually("the drive has failed", || node.drives_where("state", "failed") == [2]);
    let advice = || node.cli("status")["commands"].to_string();
    eventually("the status says what to do", || advice().contains("drive reinstate 2"));
    node.cli("drive reinstate 2");
    eventually("the drive is back", || node.drives_where("state", "working").len() == 3);
    dataset.verify(&node);
}
