//! `penstock doctor`.

use std::process::Command;

use serde_json::Value;

use crate::confinement::{with_locked_memory, without_huge_pages, without_rings};
use crate::guest::namespace;
use crate::harness::Node;

/// Runs `doctor`, and returns its finding on `topic` as `STATE; fix: FIX`.
#[track_caller]
fn finding(node: &Node, command: &mut Command, topic: &str) -> String {
    let exit = node.run(command.arg("--json"));
    let findings: Vec<Value> = serde_json::from_str(&exit.stdout).unwrap();
    let found =
        findings.iter().find(|one| one["topic"] == topic).unwrap_or_else(|| panic!("no {topic} in {exit:?}"));
    format!("{}; fix: {}", found["state"].as_str().unwrap(), found["fix"].as_str().unwrap_or("none"))
}

#[test]
fn it_names_what_is_missing_with_its_fix_and_creates_nothing() {
    let node = Node::unstarted();
    let doctor = || node.cli_command("doctor");
    assert_eq!(finding(&node, &mut doctor(), "io_uring"), "in use; fix: none");
    assert!(finding(&node, without_rings(&mut doctor()), "io_uring").contains("fix: allow io_uring_setup"));
    assert!(
        finding(&node, with_locked_memory(&mut doctor(), 1 << 20), "locked memory").contains("fix: prlimit")
    );
    assert!(finding(&node, without_huge_pages(&mut doctor()), "huge pages").contains("small pages"));
    assert!(finding(&node, doctor().arg("absent"), "absent").contains("No such file"));
    let exit = node.run(without_rings(&mut doctor()));
    assert!(exit.status.success() && exit.stdout.contains("MISSING  io_uring"), "{exit:?}");
    assert!(!node.data.exists() && !node.scratch("absent").exists());
}

#[test]
fn it_finds_the_drives_of_a_running_node() {
    let node = Node::start();
    let drive = node.drive().0;
    assert_eq!(
        finding(&node, &mut node.cli_command("doctor"), drive.to_str().unwrap()),
        "file, O_DIRECT; fix: none"
    );
}

#[test]
#[ignore = "it needs the virtual machine"]
fn it_reads_a_tuned_machine() {
    let (node, drive) = (Node::unstarted(), namespace("4096"));
    let about = |topic: &str| finding(&node, &mut node.cli_command("doctor"), topic);
    assert!(
        about(&drive.generic)
            .starts_with("NVMe passthrough, sectors of 4096 bytes, transfers of 128.0 KiB, discard")
    );
    assert_eq!(about(&format!("{} poll queues", drive.generic)), "ready for --io-poll; fix: none");
    assert!(about("NUMA").starts_with("4 CPU(s) on 2 core(s) in 2 node(s)"));

    let (cache, topic) = (
        format!("/sys/block/{}n1/queue/write_cache", drive.controller),
        format!("{} write cache", drive.generic),
    );
    assert_eq!(about(&topic), "volatile, so every commit flushes it; fix: none");
    std::fs::write(&cache, "write through").unwrap();
    let overruled = about(&topic);
    std::fs::write(&cache, "write back").unwrap();
    assert!(overruled.contains("a power cut loses data; fix: echo 'write back'"), "{overruled}");
}

#[test]
#[ignore = "it needs the virtual machine"]
fn root_in_a_user_namespace_is_bound_by_the_limit_on_locked_memory() {
    let node = Node::unstarted();
    let locked_memory = |wrapper: &str| {
        let line = format!("ulimit -l 8192; exec {wrapper} {} doctor \"$@\"", env!("CARGO_BIN_EXE_penstock"));
        finding(&node, Command::new("sh").args(["-ec", &line, "sh"]), "locked memory")
    };
    assert!(locked_memory("").starts_with("no limit"));
    assert!(locked_memory("unshare -r").starts_with("2.0 MiB of"));
}

#[test]
#[ignore = "it needs the virtual machine"]
fn it_reads_a_bare_machine() {
    let (node, drive) = (Node::unstarted(), namespace("512").generic);
    let about = |topic: &str| finding(&node, &mut node.cli_command("doctor"), topic);
    assert!(about(&format!("{drive} poll queues")).contains("fix: boot with nvme.poll_queues"));
    assert!(about("huge pages").contains("fix: echo madvise"));
    assert!(about("instructions").contains("no AVX2"));
    node.expect_refusal(&mut node.serve_command(&["--drive", &drive, "--io-poll"]), "nvme.poll_queues");
}
