//! A node on drives that fail. `hwtests/qemu/machine` sets up the faults.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::Duration;

use crate::guest::{format, namespace, shell};
use crate::harness::{Dataset, KIB, MIB, Node, content};

#[test]
#[ignore = "it needs the virtual machine"]
fn unreadable_sectors_are_served_from_the_other_copy() {
    let (mut node, [good, bad]) =
        (Node::unstarted(), ["512", "bad-sectors"].map(|name| namespace(name).generic));
    [&good, &bad].into_iter().for_each(|device| format(&node, device));
    node.first_start(&["--drive", &bad, "--drive", &good]);
    let dataset = Dataset::of(&node);
    // Reads choose a copy, but a scrub reads both.
    node.run(&mut node.cli_command("scrub"));
    dataset.verify(&node);
    assert!(node.log().contains("could not recover the data (NVMe status 0x281)"));
    node.put("after", &content(1, MIB));
    node.kill_and_restart();
    node.get("after").expect_body(&content(1, MIB));
}

#[test]
#[ignore = "it needs the virtual machine"]
fn a_drive_that_cannot_flush_is_never_trusted() {
    let (mut node, bad) = (Node::unstarted(), namespace("bad-flush"));
    for device in [&bad.generic, &bad.block] {
        node.expect_refusal(node.command("format").args(["--force", device]), "failed a flush");
    }
    node.first_start(&[]);
    node.expect_refusal(&mut node.cli_command(&format!("drive add {}", bad.generic)), "fail");
    node.put("key", b"body");
    node.kill_and_restart();
    node.get("key").expect_body(b"body");
    node.stop();
    let other = node.another();
    shell(&format!("dd if=/dev/zero of={} bs=1M count=4 oflag=direct", bad.block));
    other.expect_refusal(&mut other.serve_command(&["--drive", &bad.generic]), "failed a flush");
}

#[test]
#[ignore = "it needs the virtual machine"]
fn reads_go_on_through_a_reset_of_the_controller() {
    ["512", "shared"].into_iter().for_each(read_through_resets);
}

fn read_through_resets(name: &str) {
    let (mut node, drive) = (Node::unstarted(), namespace(name));
    format(&node, &drive.generic);
    node.first_start(&["--drive", &drive.generic]);
    let (client, body, is_done) = (*node, content(1, MIB + KIB), AtomicBool::new(false));
    node.put("key", &body);
    // Wait until the node has marked its log clean, which it does soon after a write. A reset that cancelled
    // that flush would rightly fail the drive.
    std::thread::sleep(Duration::from_secs(2));
    std::thread::scope(|scope| {
        scope.spawn(|| {
            while !is_done.load(SeqCst) {
                client.get("key").expect_body(&body);
            }
        });
        let reset = || std::fs::write(format!("/sys/class/nvme/{}/reset_controller", drive.controller), "1");
        let results = [reset(), reset()];
        is_done.store(true, SeqCst);
        assert!(results.iter().all(Result::is_ok), "{results:?}");
    });
    node.put("other", &body);
    node.stop_and_verify();
}
