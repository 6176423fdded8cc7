//! The options that spend CPU time to cut latency, and the placement of cores and their buffers on NUMA
//! nodes.

use std::fs;
use std::path::{Path, PathBuf};

use crate::any_drive::exercise;
use crate::guest::{format, kernel_is_before, namespace};
use crate::harness::{MIB, Node, assert_same, content, eventually, skip, usable_cores};

/// The allowed CPUs and the `/proc` directory of each thread whose name begins with `prefix`.
fn threads(node: &Node, prefix: &str) -> Vec<(String, PathBuf)> {
    let describe = |task: fs::DirEntry| {
        let status = fs::read_to_string(task.path().join("status")).ok()?;
        let field = |name| status.lines().find_map(|line| line.strip_prefix(name)).map(str::trim);
        field("Name:")?.starts_with(prefix).then_some((field("Cpus_allowed_list:")?.into(), task.path()))
    };
    let mut threads: Vec<_> =
        fs::read_dir(node.proc("task")).unwrap().flatten().filter_map(describe).collect();
    threads.sort();
    threads
}

#[test]
fn kernel_threads_can_submit() {
    let mut node = Node::start_with(&["--sq-poll"]);
    eventually("each core has its thread", || {
        threads(&node, "iou-sqp").len() == threads(&node, "core-").len()
    });
    exercise(&mut node, Node::restart);
}

#[test]
fn zero_copy_bodies_stay_intact_while_their_readers_stall() {
    // The test runs with no other node, because a user's processes share one limit on locked memory.
    let mut node = Node::unstarted_exclusive();
    node.first_start(&["--zero-copy-send", "--cores", &usable_cores()[0].to_string()]);
    let bodies: Vec<_> = (0..4).map(|seed| content(seed, 6 * MIB)).collect();
    let stall = |(key, body): (usize, &Vec<u8>)| {
        node.put(&key.to_string(), body);
        node.begin_get(&key.to_string())
    };
    let stalled: Vec<_> = bodies.iter().enumerate().map(stall).collect();
    node.put("other", &content(9, 6 * MIB));
    for (mut connection, body) in stalled.into_iter().zip(&bodies) {
        assert_same(&connection.read_bytes(body.len()), body);
    }
    drop(node.begin_get("other"));
    node.stop_and_verify();
}

#[test]
fn busy_polling_works_if_the_kernel_supports_it_and_is_refused_otherwise() {
    let mut node = Node::unstarted();
    node.expect_refusal(&mut node.serve_command(&["--busy-poll", "10001"]), "at most 10000");
    let doctor = node.cli("doctor");
    let verdict = doctor.as_array().unwrap().iter().find(|one| one["topic"] == "--busy-poll").unwrap();
    if verdict["state"] == "the kernel has it" {
        assert!(!kernel_is_before((6, 9)));
        node.first_start(&["--busy-poll", "50"]);
        node.put("key", b"body");
        node.get("key").expect_body(b"body");
    } else {
        node.expect_refusal(&mut node.serve_command(&["--busy-poll", "50"]), "needs linux 6.9");
        let has_it = !kernel_is_before((6, 9)) && Path::new("/proc/sys/net/core/busy_poll").exists();
        skip("doctor finds no busy polling in this kernel, so only the refusal is tested", has_it);
    }
}

#[test]
fn polling_is_refused_where_no_drive_can_be_polled() {
    let node = Node::unstarted();
    node.expect_refusal(&mut node.serve_command(&["--io-poll"]), "nvme.poll_queues");
    assert!(!node.drive().0.exists());
}

#[test]
#[ignore = "it needs the virtual machine"]
fn cores_buffers_and_submitters_follow_numa_nodes_and_siblings() {
    let (mut node, drive) = (Node::unstarted(), namespace("4096").generic);
    format(&node, &drive);
    node.first_start(&[
        "--cores",
        "physical",
        "--sq-poll",
        "--io-poll",
        "--zero-copy-send",
        "--drive",
        &drive,
    ]);
    let cpus = |prefix| threads(&node, prefix).into_iter().map(|(cpus, _)| cpus).collect::<Vec<_>>();
    assert_eq!(cpus("core-"), ["0", "2"]);
    eventually("the submitters are on the siblings", || cpus("iou-sqp") == ["1", "3"]);
    exercise(&mut node, Node::restart);

    for (cpu, place) in [("1", "N0"), ("2", "N1")] {
        node.serve(&["--cores", cpu]);
        // The ring's fdinfo has the arena's address, and `numa_maps` shows on which NUMA nodes each mapping
        // has pages.
        let hex = |text: &str| u64::from_str_radix(text, 16).unwrap();
        let mut arena = None;
        eventually("the ring is not too busy to list it", || {
            arena = node.descriptors().find_map(|(_, info)| {
                let info = fs::read_to_string(info).ok()?;
                Some(hex(info.split_once("UserBufs:")?.1.split_once("0x")?.1.split_once('/')?.0))
            });
            arena.is_some()
        });
        let maps = fs::read_to_string(node.proc("numa_maps")).unwrap();
        let mapping =
            maps.lines().take_while(|line| Some(hex(line.split(' ').next().unwrap())) <= arena).last();
        let places = mapping
            .unwrap()
            .split(' ')
            .filter_map(|field| field.get(..2).filter(|name| name.starts_with('N')));
        assert_eq!(places.collect::<String>(), place, "{mapping:?}");
        node.kill();
    }
}
