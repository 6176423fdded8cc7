//! Formats, fills, kills and checks a node on the drive that `hwtests/run` names, or else on a file.

use std::fs;
use std::os::unix::fs::FileTypeExt;

use crate::guest::{format, kernel_is_before};
use crate::harness::{Dataset, KIB, Node, Payload, Request, content, skip};
use crate::subject;

/// Stores an object of each kind: inline, packed, of one buffer and of several. They are small, because the
/// virtual machine is slow.
fn add_objects(dataset: &mut Dataset, node: &Node, seed: u64) {
    for size in [0, 2 * KIB, 5000, 70 * KIB, 600 * KIB + 1] {
        let (key, body) = (format!("{seed}-{size}"), content(seed, size));
        let mut request = Request::put(&key, &body).payload(Payload::Unsigned);
        if size == 70 * KIB {
            request = request.header("x-amz-server-side-encryption", "AES256");
        }
        node.send(request).expect(200);
        dataset.0.insert(key, body);
    }
}

/// Stores objects, kills the node, calls `restart` and verifies the objects. Then replaces them all, and
/// checks the stopped node.
pub fn exercise(node: &mut Node, restart: impl FnOnce(&mut Node)) {
    let mut dataset = Dataset::default();
    add_objects(&mut dataset, node, 1);
    node.kill();
    restart(node);
    dataset.verify(node);
    for key in std::mem::take(&mut dataset.0).keys() {
        node.delete(key);
    }
    add_objects(&mut dataset, node, 2);
    dataset.verify(node);
    node.stop_and_verify();
}

#[test]
fn a_node_keeps_its_objects_through_a_kill() {
    let mut node = Node::unstarted();
    let drive = subject::drive().unwrap_or(node.scratch("drive"));
    let kind = match fs::metadata(&drive).map(|status| status.file_type()) {
        Ok(kind) if kind.is_char_device() && !(subject::polls() && kernel_is_before((6, 12))) => {
            "NVMe passthrough"
        }
        Ok(kind) if !kind.is_file() => "block device",
        _ => "file",
    };
    let drive = drive.to_str().unwrap();
    if kind != "file" {
        format(&node, drive);
    }
    node.first_start(&["--drive", drive, &format!("--io-poll={}", subject::polls())]);
    let banner = node.stdout();
    // A user who may not send NVMe commands gets the block device, and the log says so.
    assert!(
        banner.contains(kind) || !subject::is_emulated() && node.log().contains("CAP_SYS_ADMIN"),
        "{banner}"
    );
    if !banner.contains(kind) {
        let is_root = rustix::process::geteuid().is_root();
        skip(
            "this user may not send NVMe commands, so the block device is tested instead of passthrough",
            is_root,
        );
    }
    assert_eq!(banner.contains(", polled)"), subject::polls(), "{banner}");
    exercise(&mut node, Node::restart);
}
