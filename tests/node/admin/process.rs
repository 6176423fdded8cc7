//! A node's process: what `/proc` shows of it, and its signals.

use std::fs;
use std::path::Path;

use rustix::fs::OFlags;
use rustix::process::Signal;

use crate::harness::{
    Framing, MIB, Node, Request, assert_same, content, eventually, proc_field, usable_cores,
};

/// Stores and fetches an object one MiB at a time, so that its size costs the test no memory either.
fn stream_through(node: &Node, mebibytes: usize) {
    let mut piece = content(1, MIB);
    let put = Request::put("key", b"").header("x-amz-content-sha256", "UNSIGNED-PAYLOAD");
    let mut connection = node.connect();
    connection.write(put.framing(Framing::Bare).header("Content-Length", mebibytes * MIB).wire().head);
    for number in 0..mebibytes as u64 {
        piece[..8].copy_from_slice(&number.to_le_bytes());
        connection.write(&piece);
    }
    connection.read_response().expect(200);
    let mut connection = node.begin_get("key");
    for number in 0..mebibytes as u64 {
        piece[..8].copy_from_slice(&number.to_le_bytes());
        assert_same(&connection.read_bytes(MIB), &piece);
    }
}

#[test]
fn each_core_has_a_thread_pinned_to_it() {
    let node = Node::start();
    let pinning = |task: fs::DirEntry| {
        let status = task.path().join("status");
        proc_field(&status, "Name")?.starts_with("core-").then(|| proc_field(&status, "Cpus_allowed_list"))?
    };
    let mut pinned: Vec<_> = fs::read_dir(node.proc("task")).unwrap().flatten().filter_map(pinning).collect();
    pinned.sort_by_key(|list| list.parse::<usize>().ok());
    assert_eq!(pinned, usable_cores().iter().map(usize::to_string).collect::<Vec<_>>());
}

#[test]
fn each_core_has_a_ring_with_registered_buffers() {
    // A user's processes share one limit on locked memory, and a stopped node's share is released a little
    // later. So the test runs with no other node, and retries.
    let mut node = Node::unstarted_exclusive();
    eventually("every core has registered its buffers", || {
        node.serve(&[]);
        let rings = node.descriptors().filter(|(target, _)| target == Path::new("anon_inode:[io_uring]"));
        let registered =
            rings.filter(|(_, info)| proc_field(info, "UserBufs").is_some_and(|count| count != "0")).count();
        node.stop();
        registered == usable_cores().len()
    });
}

#[test]
fn the_drive_is_open_only_for_direct_io() {
    let node = Node::start();
    let drive = node.drive().0.canonicalize().unwrap();
    let opened: Vec<_> = node.descriptors().filter(|(target, _)| *target == drive).collect();
    assert_ne!(opened.len(), 0);
    for (_, info) in opened {
        let flags = u32::from_str_radix(&proc_field(&info, "flags").unwrap(), 8).unwrap();
        assert!(OFlags::from_bits_retain(flags).contains(OFlags::DIRECT), "flags {flags:o}");
    }
}

#[test]
fn peak_memory_does_not_grow_with_the_size_of_an_object() {
    let node = Node::start();
    stream_through(&node, 50);
    let before = node.peak_memory();
    stream_through(&node, 1025);
    let after = node.peak_memory();
    assert!(after < before + 24 * MIB, "{} MiB grew to {} MiB", before / MIB, after / MIB);
}

#[test]
fn a_signal_ends_a_start_that_is_stuck() {
    let mut node = Node::unstarted();
    for signal in [Signal::TERM, Signal::INT] {
        let (reader, _silent_writer) = std::io::pipe().unwrap();
        node.begin_start(node.serve_command(&["--config", "/dev/stdin"]).stdin(reader));
        eventually("the node has opened its configuration", || {
            let pipe = fs::read_link(node.proc("fd/0")).unwrap();
            node.descriptors().filter(|(target, _)| *target == pipe).count() == 2
        });
        node.signal(signal);
        node.expect_clean_exit();
        assert!(node.log().contains("stopping before the start has ended"));
    }
}
