//! Drives that appear only after the start has begun, as they may at a boot.

use std::fs;

use rustix::process::Signal;

use crate::harness::{Node, eventually};

const DRIVES: [&str; 6] = ["--drive", "early", "--drive", "mount/late", "--capacity", "128MiB"];
const WAITING: &str = "for its drives";

fn begin_waiting(node: &mut Node) {
    node.begin_start(node.serve_command(&DRIVES).env("PENSTOCK_DRIVE_TIMEOUT", "600"));
    eventually("the node waits", || node.log().contains(WAITING));
    assert!(node.log().contains("mount/late is missing") && node.stdout().is_empty());
}

/// A stopped node with an object, whose second drive's directory has been renamed to `unmounted`.
fn node_without_its_mount() -> Node {
    let mut node = Node::unstarted();
    fs::create_dir(node.scratch("mount")).unwrap();
    node.first_start(&DRIVES);
    node.put("key", b"data");
    node.stop();
    fs::rename(node.scratch("mount"), node.scratch("unmounted")).unwrap();
    node
}

#[test]
fn a_start_waits_for_a_drive_and_can_be_stopped_meanwhile() {
    let mut node = node_without_its_mount();
    begin_waiting(&mut node);
    node.signal(Signal::TERM);
    node.expect_clean_exit();

    begin_waiting(&mut node);
    fs::rename(node.scratch("unmounted"), node.scratch("mount")).unwrap();
    node.await_banner();
    assert!(!node.stdout().contains("out of service"), "{}", node.stdout());
    node.get("key").expect_body(b"data");
}

#[test]
fn a_drive_that_never_comes_delays_only_one_start_after_each_boot() {
    let mut node = node_without_its_mount();
    // The configuration file overrides the environment variable.
    fs::write(node.scratch("penstock.toml"), "drive-timeout = 1").unwrap();
    for flags in [&["--config", "penstock.toml"][..], &[]] {
        node.launch(node.serve_command(&DRIVES).args(flags).env("PENSTOCK_DRIVE_TIMEOUT", "600"));
        assert_eq!(node.log().contains(WAITING), !flags.is_empty());
        assert!(node.stdout().contains("out of service"));
        node.get("key").expect_body(b"data");
        node.stop();
    }
    let witness = fs::File::open(node.data.join("witness")).unwrap();
    witness.set_modified(std::time::UNIX_EPOCH).unwrap();
    begin_waiting(&mut node);
}

#[test]
fn a_first_start_waits_for_the_directory_of_a_file_but_not_for_the_file() {
    let mut node = Node::unstarted();
    node.expect_refusal(node.serve_command(&[]).env("PENSTOCK_DRIVE_TIMEOUT", "soon"), "seconds");
    begin_waiting(&mut node);
    fs::create_dir(node.scratch("mount")).unwrap();
    node.await_banner();
    assert!(node.scratch("mount/late").is_file());
}
