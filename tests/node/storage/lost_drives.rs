//! Drives that vanish or are corrupted, within what the placement policy protects against and beyond it.

use std::fs;

use crate::harness::{Dataset, MIB, Node, Request, content, eventually, placement_rule};

fn coded_node() -> Node {
    let node = Node::with_drives(6);
    node.apply_placement_policy(&placement_rule("all", "", "erasure = \"4+2\""));
    node
}

/// Deletes each group of drives in `losses` in turn, and asserts that nothing is lost. All drives are
/// restored from a copy between the groups.
fn survives_each_loss(mut node: Node, losses: Vec<Vec<usize>>) {
    let dataset = Dataset::of(&node);
    node.kill();
    let files: Vec<_> =
        (0..6).map(|number| node.nth_drive(number).0).chain([node.data.join("witness")]).collect();
    let copy = |from: &std::path::Path, to: &std::path::Path| crate::harness::Drive(from.into()).copy_to(to);
    files.iter().for_each(|file| copy(file, &file.with_extension("kept")));
    for lost in losses {
        lost.iter().for_each(|&number| node.lose_drive(number));
        node.restart();
        let mut dataset = Dataset(dataset.0.clone());
        dataset.add_objects(&node);
        dataset.verify(&node);
        assert_eq!(node.drives_where("state", "missing"), lost);
        assert!(lost.iter().all(|&number| !node.nth_drive(number).0.exists()));
        node.kill();
        files.iter().for_each(|file| copy(&file.with_extension("kept"), file));
    }
}

#[test]
fn by_default_any_one_of_six_drives_can_be_deleted_straight_after_a_kill() {
    survives_each_loss(Node::with_drives(6), (0..6).map(|number| vec![number]).collect());
}

#[test]
fn with_4_plus_2_any_two_of_six_drives_can_be_deleted_straight_after_a_kill() {
    let pairs = (0..6).flat_map(|one| (one + 1..6).map(move |other| vec![one, other]));
    survives_each_loss(coded_node(), pairs.collect());
}

#[test]
fn a_drive_that_is_overwritten_throughout_loses_nothing() {
    // If both superblocks are spared, the node still recognises the drive, and has to detect its bad bytes.
    for (start, state) in [(0, "missing"), (2 * MIB as u64 + 4096, "working")] {
        for mut node in [|| Node::with_drives(6), coded_node].into_iter().map(|start: fn() -> Node| start()) {
            let (mut dataset, mirror) = (Dataset::of(&node), node.drives_where("index", "yes")[0]);
            node.kill();
            node.nth_drive(mirror).overwrite_all_from(start);
            node.restart();
            dataset.verify(&node);
            dataset.add_objects(&node);
            dataset.verify(&node);
            assert!(node.drives_where("state", state).contains(&mirror));
            if state == "working" {
                node.cli("scrub");
                node.stop_and_verify();
            }
        }
    }
}

#[test]
fn a_bad_block_is_rebuilt_in_mid_response_and_then_repaired() {
    for mut node in [|| Node::with_drives(2), coded_node].into_iter().map(|start: fn() -> Node| start()) {
        let body = content(1, 6 * MIB);
        node.put("key", &body);
        node.stop_and_verify();
        let sample = &body[5 * MIB..][..32];
        let drive =
            (0..).map(|number| node.nth_drive(number)).find(|drive| !drive.find(sample).is_empty()).unwrap();
        drive.damage(sample);
        let exit = node.check();
        assert!(!exit.status.success() && exit.stdout.contains("bucket/key"), "{exit:?}");
        node.restart();
        // With two copies a read may choose the good one, so the test reads until the bad one has been found.
        eventually("the block is repaired", || {
            node.get("key").expect_body(&body);
            !drive.find(sample).is_empty()
        });
        node.stop_and_verify();
    }
}

#[test]
fn a_scrub_repairs_what_nobody_reads_and_reports_what_it_cannot() {
    let mut node = Node::with_drives(2);
    let [repaired, lost] = [1, 2].map(|seed| content(seed, MIB));
    node.put("repaired", &repaired);
    node.put("lost", &lost);
    node.nth_drive(1).damage(&repaired[..32]);
    (0..2).for_each(|number| node.nth_drive(number).damage(&lost[..32]));
    node.expect_refusal(&mut node.cli_command("scrub"), "ilm lost");
    assert_eq!(node.nth_drive(1).find(&repaired[..32]).len(), 1);
    let losses = node.cli("ilm lost");
    assert!(losses.as_array().unwrap().len() == 1 && losses[0]["key"] == "lost", "{losses}");
    node.put("lost", &lost);
    assert_eq!(node.cli("scrub")["lost"], 0);
    node.stop_and_verify();
}

#[test]
fn healing_needs_no_command_and_lets_one_drive_after_another_be_lost() {
    let mut node = Node::with_drives(5);
    let dataset = Dataset::of(&node);
    for _ in 0..3 {
        let lost = node.drives_where("index", "yes")[0];
        node.kill();
        node.lose_drive(lost);
        node.restart();
        eventually("the lost drive is not needed", || {
            let drives = node.cli("drive list");
            drives[lost]["objects_bytes"] == 0 && node.cli("status")["healing"]["state"] == "ended"
        });
    }
    dataset.verify(&node);
}

#[test]
fn a_drive_that_is_deleted_under_a_running_node_is_noticed() {
    let mut node = Node::with_drives(3);
    let dataset = Dataset::of(&node);
    node.lose_drive(0);
    eventually("the drive is missing", || node.drives_where("state", "missing") == [0]);
    node.cli("ilm run");
    node.kill();
    node.lose_drive(1);
    node.restart();
    dataset.verify(&node);
}

#[test]
fn beyond_the_protection_the_objects_affected_fail_and_are_listed_and_the_others_are_served() {
    // Each shard and the catalog take two drives, which leaves the last two without an index.
    let mut node = Node::with_drives(2 * (crate::SHARDS.parse::<usize>().unwrap() + 2));
    let keys: Vec<_> = (0..40).map(|number| format!("key-{number:02}")).collect();
    keys.iter().zip(0..).for_each(|(key, seed)| drop(node.put(key, &content(seed, 100_000))));
    let lost = node.drives_where("index", "no");
    node.kill();
    lost.iter().for_each(|&number| {
        fs::rename(node.nth_drive(number).0, node.scratch(&format!("away{number}"))).unwrap()
    });
    node.restart();
    let losses = node.cli("ilm lost");
    let listed: Vec<_> =
        losses.as_array().unwrap().iter().map(|loss| loss["key"].as_str().unwrap()).collect();
    assert!(!listed.is_empty() && listed.len() < keys.len(), "{losses}");
    for (key, seed) in keys.iter().zip(0..) {
        match listed.contains(&&key[..]) {
            true => drop(node.get(key).expect_error(500, "InternalError")),
            false => drop(node.get(key).expect_body(&content(seed, 100_000))),
        }
    }
    node.put("new", &content(99, MIB));

    node.stop();
    fs::rename(node.scratch(&format!("away{}", lost[0])), node.nth_drive(lost[0]).0).unwrap();
    node.restart();
    keys.iter().zip(0..).for_each(|(key, seed)| drop(node.get(key).expect_body(&content(seed, 100_000))));
    assert_eq!(node.cli("ilm lost"), serde_json::json!([]));
}

#[test]
fn without_one_of_its_indices_the_node_refuses_to_start_and_names_the_drives_that_it_needs() {
    let mut node = Node::with_drives(4);
    // The catalog is on the other two drives, but half of the shards are on these.
    let mirrors = [2, 3];
    node.kill();
    mirrors.iter().for_each(|&number| node.lose_drive(number));
    for number in mirrors {
        node.expect_refusal(&mut node.restart_command(), &format!("drive {number} (last at"));
        assert!(!node.nth_drive(number).0.exists());
    }
}

#[test]
fn a_truncated_drive_loses_nothing() {
    for (number, len) in [(0, 4 * MIB), (1, 4 * MIB), (0, 0), (1, 200 * MIB)] {
        let mut node = Node::unstarted();
        node.first_start(&["--drive", "d0", "--drive", "d1", "--capacity", "512MiB", "--shards", "16"]);
        let mut dataset = Dataset::of(&node);
        node.kill();
        fs::File::options().write(true).open(node.nth_drive(number).0).unwrap().set_len(len as u64).unwrap();
        node.restart();
        dataset.add_objects(&node);
        dataset.verify(&node);
    }
}

#[test]
fn every_lost_object_is_listed_however_many_there_are() {
    let mut node = Node::with_drives(2);
    node.apply_placement_policy(&placement_rule("all", "", "copies = 1"));
    std::thread::scope(|scope| {
        for thread in 0..10 {
            let mut connection = node.connect();
            let mut put =
                move |number| connection.send(Request::put(&format!("{thread}-{number}"), &[7; 3000]));
            scope.spawn(move || (0..300).for_each(|number| drop(put(number).expect(200))));
        }
    });
    let lost_bytes = node.cli("drive list")[0]["objects_bytes"].as_u64().unwrap();
    node.kill();
    node.lose_drive(0);
    node.restart();
    let listed = node.cli("ilm lost").as_array().unwrap().len() as u64;
    assert!(listed > 1200 && listed == lost_bytes / 4096, "{listed} of {lost_bytes} bytes");
}
