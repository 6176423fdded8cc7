//! On a host that lacks a fast path, the node logs what is missing and how to fix it, and still keeps every
//! object.

use std::io::Read;
use std::path::Path;
use std::process::Command;

use crate::any_drive::exercise;
use crate::confinement::{with_locked_memory, with_many_possible_cpus, without_huge_pages, without_rings};
use crate::harness::{MIB, Node, Request, content, eventually, placement_rule};

fn start(flags: &[&str], confine: impl Fn(&mut Command) -> &mut Command) -> Node {
    let mut node = Node::unstarted();
    node.launch(confine(&mut node.serve_command(flags)));
    node.call("PUT", "/bucket").expect(200);
    node
}

/// Asserts that a confined node logs all of `words`, and keeps its objects through a kill.
fn survives(flags: &[&str], confine: impl Fn(&mut Command) -> &mut Command, words: &[&str]) {
    let mut node = start(flags, &confine);
    let log = node.log();
    assert!(words.iter().all(|word| log.contains(word)), "{log}");
    exercise(&mut node, |node| node.launch(confine(&mut node.serve_command(flags))));
}

#[test]
fn without_io_uring_the_node_warns_and_keeps_its_objects() {
    survives(&[], without_rings, &["io_uring is refused", "Epoll and helper threads", "seccomp"]);
}

#[test]
fn without_a_ring_commands_work_and_idle_connections_time_out() {
    let mut node = start(&["--idle-timeout", "1"], without_rings);
    assert!(node.stdout().contains("epoll and helper threads"));
    assert!(node.descriptors().all(|(target, _)| target != Path::new("anon_inode:[io_uring]")));
    node.put("key", &content(1, 6 * MIB));
    let _stalled = (node.begin_get("key"), node.send_half(Request::put("other", &content(2, MIB))));
    let mut idle = std::net::TcpStream::connect(("127.0.0.1", node.port)).unwrap();
    assert_eq!(idle.read(&mut [0]).unwrap(), 0);

    for is_running in [true, false] {
        let exit = node.run(without_rings(&mut node.cli_command("tenant list")));
        assert!(exit.stdout.contains("default"), "{exit:?}");
        if is_running {
            node.stop();
        }
    }
    assert!(
        node.run(without_rings(&mut node.cli_command("check"))).stdout.contains("no damage in 1 objects")
    );
}

#[test]
fn without_a_ring_its_options_are_refused() {
    let node = Node::unstarted();
    for flag in ["--sq-poll", "--zero-copy-send", "--busy-poll=50"] {
        node.expect_refusal(without_rings(&mut node.serve_command(&[flag])), "not permitted");
    }
    assert!(!node.drive().0.exists());
}

#[test]
fn with_little_lockable_memory_the_node_warns_and_keeps_its_objects() {
    survives(&[], |command| with_locked_memory(command, 64 << 10), &["ulimit -l"]);
}

#[test]
fn the_node_starts_on_a_kernel_that_supports_more_than_1024_cpus() {
    let node = start(&[], with_many_possible_cpus);
    node.put("key", b"body");
    let mut command = node.serve_command(&["--data", "other", "--cores", "60000"]);
    node.expect_refusal(&mut command, "cannot run on cpu 60000");
}

#[test]
fn without_huge_pages_the_node_warns_and_keeps_its_objects() {
    // With less memory, the node does without them anyway.
    survives(&["--memory", "512MiB"], without_huge_pages, &["huge pages", "small pages"]);
}

#[test]
#[ignore = "it needs the virtual machine"]
fn without_direct_io_and_fallocate_the_node_warns_and_keeps_its_objects() {
    let directory = tempfile::tempdir_in("/ramfs").unwrap();
    let drive = directory.path().join("drive");
    let flags = ["--drive", drive.to_str().unwrap(), "--capacity", "128MiB"];
    survives(
        &flags,
        |command| command,
        &["no O_DIRECT", "page cache", "in memory", "cannot allocate space ahead"],
    );
}

#[test]
#[ignore = "it needs the virtual machine"]
fn without_avx_the_node_warns_and_still_erasure_codes() {
    let mut node = Node::with_drives(3);
    let log = node.log();
    assert!(
        ["no AVX2", "no AVX-512", "portable path", "-cpu host"].iter().all(|word| log.contains(word)),
        "{log}"
    );
    node.apply_placement_policy(&placement_rule("coded", "ingest = \"strict\"", "erasure = \"2+1\""));
    exercise(&mut node, |node| {
        node.restart();
        eventually("the code is in use", || node.kept_as("1-614401") == "2+1");
    });
}
