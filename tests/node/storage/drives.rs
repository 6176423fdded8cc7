//! How a node recognises its drives, the `penstock drive` commands, and drives that come back with old data.

use std::fs;

use crate::harness::{Dataset, MIB, Node, Request, content, eventually, placement_rule};

fn rename(node: &Node, from: &str, to: &str) {
    fs::rename(node.scratch(from), node.scratch(to)).unwrap();
}

#[test]
fn drives_are_recognised_in_any_order_and_under_any_path() {
    let mut node = Node::with_drives(3);
    let dataset = Dataset::of(&node);
    node.kill();
    [("d0", "other"), ("d1", "d0"), ("d2", "d1")].into_iter().for_each(|(from, to)| rename(&node, from, to));
    node.serve(&["--drive", "d1", "--drive", "other", "--drive", "d0"]);
    assert_eq!(node.drives_where("state", "working"), [0, 1, 2]);
    node.stop();
    node.serve(&[]);
    dataset.verify(&node);
    node.stop_and_verify();
}

#[test]
fn a_drive_of_another_node_and_a_second_copy_of_a_drive_are_refused() {
    let mut node = Node::with_drives(2);
    node.stop();
    node.serve(&["--data", "elsewhere", "--drive", "foreign"]);
    node.stop();
    node.nth_drive(0).copy_to(&node.scratch("twin"));
    for (third, cause) in [("foreign", "another node"), ("twin", "a copy of")] {
        node.expect_refusal(
            &mut node.serve_command(&["--drive", "d0", "--drive", "d1", "--drive", third]),
            cause,
        );
    }
    node.serve(&[]);
    fs::write(node.scratch("notes"), "not a drive").unwrap();
    let absent = ("/dev/penstock-absent/drive", "no such device");
    for (path, cause) in [("foreign", "another node"), ("notes", "other data"), ("d1", "using it"), absent] {
        node.expect_refusal(&mut node.cli_command(&format!("drive add {path}")), cause);
    }
    assert_eq!(fs::read(node.scratch("notes")).unwrap(), b"not a drive");
    node.expect_refusal(&mut node.cli_command("drive add unmounted/drive"), "its directory doesn't exist");
}

#[test]
fn a_second_drive_gets_a_copy_of_everything_and_can_then_stand_alone() {
    let mut node = Node::with_drives(1);
    let dataset = Dataset::of(&node);
    assert_eq!(node.cli("drive add d1")["index"], "yes");
    node.cli("ilm run");
    node.kill();
    node.lose_drive(0);
    node.restart();
    dataset.verify(&node);
}

#[test]
fn writes_spread_by_free_space() {
    let node = Node::with_drives(2);
    node.cli("drive add d2 --capacity 2GiB");
    node.apply_placement_policy(&placement_rule("all", "", "copies = 1"));
    (0..120).for_each(|number| drop(node.put(&number.to_string(), &content(number, MIB / 4))));
    let drives = node.cli("drive list");
    let [first, second, large] = [0, 1, 2].map(|number| drives[number]["objects_bytes"].as_u64().unwrap());
    assert!(first > 0 && second > 0 && large > first + second, "{drives}");
}

#[test]
fn a_drained_drive_leaves_the_node_without_losing_data() {
    let mut node = Node::with_drives(3);
    let dataset = Dataset::of(&node);
    let upload = crate::harness::Upload::create(&node, "unfinished");
    let completion = upload.prepare_completion(&node, &content(7, 3 * MIB));
    assert_eq!(node.cli("drive drain d0 --wait")["state"], "removed");
    node.kill();
    (0..2).for_each(|number| node.lose_drive(number));
    node.restart();
    dataset.verify(&node);
    node.send(completion).expect(200);
    node.get("unfinished").expect_body(&content(7, 3 * MIB));
    node.expect_refusal(&mut node.cli_command("drive drain 2"), "no other drive");
}

#[test]
fn a_replacement_restores_the_protection() {
    let mut node = Node::with_drives(6);
    node.apply_placement_policy(&placement_rule("all", "", "erasure = \"4+2\""));
    let mut dataset = Dataset::of(&node);
    node.expect_refusal(&mut node.cli_command("drive drain 0"), "policy could not be met");
    node.kill();
    node.lose_drive(0);
    node.restart();
    dataset.add_objects(&node);
    node.cli("drive replace 0 d0 --wait");
    assert_eq!(node.drives_where("state", "working"), [1, 2, 3, 4, 5, 6]);
    node.stop_and_verify();
    (1..3).for_each(|number| node.lose_drive(number));
    node.restart();
    dataset.verify(&node);
}

#[test]
fn a_drive_that_was_away_rolls_nothing_back_and_catches_up() {
    let mut node = Node::with_drives(2);
    let mut dataset = Dataset::of(&node);
    node.kill();
    rename(&node, "d0", "away");
    node.restart();
    dataset.add_objects(&node);
    node.delete(&dataset.0.pop_first().unwrap().0);
    node.kill();

    rename(&node, "away", "d0");
    rename(&node, "d1", "away");
    node.expect_refusal(&mut node.restart_command(), "drive 1 (last at");
    rename(&node, "away", "d1");
    node.restart();
    dataset.verify(&node);
    node.cli("ilm run");
    node.kill();
    node.lose_drive(1);
    node.restart();
    dataset.verify(&node);
}

#[test]
fn an_old_image_of_a_drive_rolls_nothing_back() {
    for is_stopped_first in [false, true] {
        let mut node = Node::with_drives(2);
        let mut dataset = Dataset::of(&node);
        if is_stopped_first {
            node.stop();
        }
        node.nth_drive(0).copy_to(&node.scratch("image"));
        if is_stopped_first {
            node.restart();
        }
        dataset.add_objects(&node);
        node.kill();
        rename(&node, "image", "d0");
        if is_stopped_first {
            rename(&node, "d1", "away");
            node.expect_refusal(&mut node.restart_command(), "only an older state");
            rename(&node, "away", "d1");
        }
        node.restart();
        dataset.verify(&node);
        node.cli("scrub");
        node.cli("ilm run");
        node.stop_and_verify();
    }
}

#[test]
fn losing_the_data_directory_loses_nothing_given_the_master_key() {
    let mut node = Node::with_drives(2);
    let dataset = Dataset::of(&node);
    node.kill();
    let master_key = fs::read(node.data.join("master.key")).unwrap();
    fs::remove_dir_all(&node.data).unwrap();
    node.expect_refusal(&mut node.restart_command(), "master key");
    fs::write(node.data.join("master.key"), master_key).unwrap();

    rename(&node, "d1", "away");
    node.expect_refusal(&mut node.restart_command(), "can't be sure");
    assert!(!node.nth_drive(1).0.exists());
    rename(&node, "away", "d1");
    node.restart();
    dataset.verify(&node);

    node.kill();
    node.lose_drive(1);
    fs::remove_file(node.data.join("witness")).unwrap();
    node.launch(node.restart_command().arg("--force-start"));
    dataset.verify(&node);
}

#[test]
fn an_idle_node_with_many_drives_does_no_io() {
    let node = Node::with_drives(3);
    node.apply_placement_policy(&placement_rule("all", "ingest = \"dual-commit\"", "erasure = \"2+1\""));
    Dataset::of(&node);
    let transfers = || {
        let counts = fs::read_to_string(node.proc("io")).unwrap();
        counts.lines().filter(|line| line.contains("_bytes")).collect::<String>()
    };
    eventually("the node rests", || {
        let before = transfers();
        std::thread::sleep(std::time::Duration::from_secs(3));
        transfers() == before
    });
    assert_eq!(node.kept_as("0-1048576"), "2+1");
}

#[test]
fn a_witness_from_a_backup_does_not_let_a_drive_that_was_away_start_alone() {
    let mut node = Node::with_drives(2);
    node.stop();
    let backup = fs::read(node.data.join("witness")).unwrap();
    node.restart();
    node.stop();
    rename(&node, "d1", "away");
    node.restart();
    node.stop();
    rename(&node, "away", "d1");
    node.lose_drive(0);
    fs::write(node.data.join("witness"), backup).unwrap();
    node.expect_refusal(&mut node.restart_command(), "out of date");
}

#[test]
fn the_index_moves_off_full_drives_to_new_ones() {
    let mut node = Node::unstarted();
    node.first_start(&["--drive", "d0", "--drive", "d1", "--capacity", "32MiB", "--shards", "1"]);
    let put = |key: &str| node.send(Request::put(key, &content(1, MIB))).status == 200;
    let stored = (0..).take_while(|number| put(&number.to_string())).count();
    for path in ["d2", "d3"] {
        node.cli(&format!("drive add {path} --capacity 1GiB"));
    }
    eventually("the index has moved", || node.drives_where("index", "yes") == [2, 3]);
    assert!(put("more") && node.keys().len() == stored + 1);
    node.stop_and_verify();
}

#[test]
fn a_damaged_block_of_the_index_does_not_keep_the_rest_from_being_mirrored() {
    let mut node = Node::unstarted();
    node.first_start(&["--drive", "d0", "--shards", "1"]);
    (0..20).for_each(|number| drop(node.put(&number.to_string(), &content(number, 2000))));
    // The scrub ends with a checkpoint, which moves the rows from the log into a table.
    node.cli("scrub");
    node.stop();
    node.nth_drive(0).overwrite(node.nth_drive(0).find(&content(0, 2000)[..32]));
    node.restart();
    node.cli("drive add d1");
    node.kill();
    node.lose_drive(0);
    node.restart();
    node.get("0").expect_error(500, "InternalError");
    node.get("19").expect_body(&content(19, 2000));
}

#[test]
fn an_empty_node_of_24_drives_and_128_shards_takes_less_than_6_gib_and_its_first_objects_little_more() {
    use std::os::unix::fs::MetadataExt;

    let disk = rustix::fs::statvfs(env!("CARGO_TARGET_TMPDIR")).unwrap();
    if disk.f_bavail * disk.f_frsize < 16 << 30 {
        return crate::harness::skip("it needs 16 GiB of free space", false);
    }
    let mut node = Node::unstarted();
    let drives = Vec::from_iter((0..24).map(|number| format!("--drive=d{number}")));
    let flags = ["--shards", "128", "--capacity", "64GiB"];
    node.first_start(&Vec::from_iter(drives.iter().map(String::as_str).chain(flags)));
    let taken =
        || (0..24).map(|number| node.nth_drive(number).0.metadata().unwrap().blocks() * 512).sum::<u64>();
    let empty = taken();
    assert!(empty < 6 << 30, "{empty}");
    (0..500).for_each(|number| drop(node.put(&number.to_string(), &content(1, 4096))));
    assert!(taken() < empty + (1 << 30), "{} from {empty}", taken());
}
