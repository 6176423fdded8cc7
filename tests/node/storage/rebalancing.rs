//! Data evens out over the drives after `penstock drive add`.

use crate::harness::{Dataset, MIB, Node, Request, content, eventually, placement_rule};

/// Adds objects of 2 MiB until the node is full, and returns their bytes.
fn fill(node: &Node, dataset: &mut Dataset) -> usize {
    let before = dataset.0.len();
    loop {
        let (key, body) = (dataset.0.len().to_string(), content(dataset.0.len() as u64, 2 * MIB));
        let response = node.send(Request::put(&key, &body));
        if response.status != 200 {
            response.expect_error(507, "InsufficientStorage");
            return (dataset.0.len() - before) * 2 * MIB;
        }
        dataset.0.insert(key, body);
    }
}

#[test]
fn the_operator_can_pause_rebalancing_and_set_its_pace() {
    let mut node = Node::with_drives_of(2, "128MiB");
    let mut dataset = Dataset::default();
    fill(&node, &mut dataset);
    node.cli("drive rebalance --pause --pace 200MiB");
    node.kill_and_restart();
    node.cli("drive add d2");
    node.cli("ilm run");
    let rebalancing = || node.cli("status")["rebalancing"].clone();
    let paused = rebalancing();
    assert!(paused["state"] == "paused" && paused["pace_bytes"] == 200 * MIB, "{paused}");
    assert_eq!(node.cli("drive list")[2]["objects_bytes"], 0);

    node.cli("drive rebalance --resume");
    eventually("the drives are even", || {
        let now = rebalancing();
        now["fullest_percent"].as_u64().unwrap() <= now["emptiest_percent"].as_u64().unwrap() + 10
    });
    dataset.verify(&node);
    node.stop_and_verify();
}

#[test]
fn objects_that_are_written_after_two_drives_join_six_full_ones_all_end_erasure_coded() {
    let mut node = Node::with_drives_of(6, "128MiB");
    node.apply_placement_policy(&placement_rule("all", "", "erasure = \"4+2\""));
    let mut dataset = Dataset::default();
    fill(&node, &mut dataset);
    node.cli("drive add d6");
    node.cli("drive add d7");
    let added = fill(&node, &mut dataset);
    assert!(added * 6 / 4 > 128 * MIB, "only {} MiB more fit", added / MIB);
    node.wait_until_safe();

    node.kill();
    node.lose_drive(6);
    node.lose_drive(7);
    node.restart();
    dataset.verify(&node);
}
