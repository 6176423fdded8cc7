//! A node with default settings, under the limits of control groups.

use std::fs;
use std::process::Command;

use crate::guest::shell;
use crate::harness::{KIB, MIB, Node, assert_same, content, proc_field};

/// Starts a node without `--cores` or `--memory`, in the control groups that have these directories.
fn start_in(groups: &[&str]) -> Node {
    let mut node = Node::unstarted();
    let joins: String = groups.iter().map(|group| format!("echo $$ >{group}/cgroup.procs; ")).collect();
    let mut command = Command::new("sh");
    command.args(["-ec", &format!("{joins} exec \"$@\""), "sh", env!("CARGO_BIN_EXE_penstock"), "serve"]);
    command.args(["--listen", "127.0.0.1:0", "--admin-listen", "off", "--capacity", "256MiB", "--data"]);
    command.arg(&node.data).env("PENSTOCK_ACCESS_KEY", crate::harness::ACCESS_KEY);
    node.launch(command.env("PENSTOCK_SECRET_KEY", crate::harness::SECRET_KEY));
    node.call("PUT", "/bucket").expect(200);
    node
}

#[test]
#[ignore = "it needs the virtual machine, with four CPUs"]
fn in_256_mib_of_cgroup_v2_the_node_survives_many_downloads() {
    shell(
        "mkdir -p /v2; mount -t cgroup2 none /v2; cd /v2; mkdir -p slice/unit
        echo '+cpu +memory' | tee cgroup.subtree_control slice/cgroup.subtree_control
        echo 256M >slice/memory.max; echo '250000 100000' >slice/unit/cpu.max",
    );
    let mut node = start_in(&["/v2/slice/unit"]);
    assert!(node.stdout().contains("2 core(s), 4 shards, 64.0 MiB of memory"), "{}", node.stdout());
    let tasks = fs::read_dir(node.proc("task")).unwrap().flatten().map(|task| task.path().join("status"));
    let cores =
        tasks.filter(|status| proc_field(status, "Name").is_some_and(|name| name.starts_with("core-")));
    assert_eq!(
        Vec::from_iter(cores.filter_map(|status| proc_field(&status, "Cpus_allowed_list"))),
        ["0-3"; 2]
    );

    // Each download fills its socket's buffers before any is read, and the group is charged for those
    // buffers.
    let body = content(1, MIB + 512 * KIB);
    node.put("key", &body);
    let downloads: Vec<_> = (0..100).map(|_| node.begin_get("key")).collect();
    for mut download in downloads.into_iter().step_by(10) {
        assert_same(&download.read_bytes(body.len()), &body);
    }
    node.stop();
    let events = fs::read_to_string("/v2/slice/memory.events").unwrap();
    assert!(events.contains("\noom 0\n"), "{events}");
}

#[test]
#[ignore = "it needs the virtual machine, with cgroup v1"]
fn the_limits_of_cgroup_v1_set_the_defaults() {
    shell(
        "for name in cpu memory; do mkdir -p /v1/$name; mount -t cgroup -o $name none /v1/$name; done
        mkdir -p /v1/cpu/outer/inner /v1/memory/outer/inner
        echo 90000 >/v1/cpu/outer/cpu.cfs_quota_us; echo 400M >/v1/memory/outer/memory.limit_in_bytes",
    );
    let node = start_in(&["/v1/cpu/outer/inner", "/v1/memory/outer/inner"]);
    assert!(node.stdout().contains("1 core(s), 4 shards, 100.0 MiB of memory"), "{}", node.stdout());
}
