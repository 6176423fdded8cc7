//! The virtual machine is killed under load, and booted again.
//!
//! Its drives are qcow2 images with the host's cache on. QEMU keeps their tables in memory until a flush,
//! so the kill loses writes that were not flushed, as a drive's cache would.

use std::io::Write;

use crate::guest::{format, namespace};
use crate::harness::{KIB, Node, content};

/// One entry for each node: its drive's name, whether it uses NVMe passthrough, and whether it polls.
const NODES: [(&str, bool, bool); 4] =
    [("power-0", false, false), ("power-1", false, true), ("power-2", true, false), ("power-3", true, true)];

fn body(number: u64) -> Vec<u8> {
    content(number, [100, 5 * KIB, 70 * KIB, 270 * KIB][number as usize % 4])
}

/// Returns a node whose data directory survives the reboot, and the path of its drive.
fn unstarted(name: &str, is_passed_through: bool) -> (Node, String) {
    let (mut node, drive) = (Node::unstarted(), namespace(name));
    node.data = std::path::Path::new(env!("CARGO_TARGET_TMPDIR")).join(name);
    (node, if is_passed_through { drive.generic } else { drive.block })
}

#[test]
#[ignore = "it needs the virtual machine, and ends only with it"]
fn write_until_the_end() {
    let nodes = NODES.map(|(name, is_passed_through, polls)| {
        let (mut node, drive) = unstarted(name, is_passed_through);
        format(&node, &drive);
        node.first_start(&["--drive", &drive, &format!("--io-poll={polls}")]);
        node
    });
    std::thread::scope(|scope| {
        for ((name, ..), client) in NODES.into_iter().zip(nodes.iter().map(|node| **node)) {
            scope.spawn(move || {
                for number in 0..1_000_000 {
                    client.put(&number.to_string(), &body(number));
                    // Unlike `println!`, this isn't captured by the test runner, which would keep the line
                    // until the test ends.
                    writeln!(std::io::stdout(), "acknowledged {name} {number} objects").unwrap();
                }
            });
            scope.spawn(move || (0..1_000_000).for_each(|number| drop(client.put("churn", &body(number)))));
        }
    });
}

#[test]
#[ignore = "it needs the virtual machine"]
fn every_acknowledged_object_is_readable_through_the_other_device_path() {
    for (name, is_passed_through, polls) in NODES {
        let last: u64 = std::env::var(name.replace('-', "_")).unwrap().parse().unwrap();
        let (mut node, drive) = unstarted(name, !is_passed_through);
        node.serve(&["--drive", &drive, &format!("--io-poll={polls}")]);
        for number in 0..=last {
            node.get(&number.to_string()).expect_body(&body(number));
        }
        node.put("after", b"the cut");
        node.stop_and_verify();
    }
}
