//! Pipes, devices and directories in the place of the files that a start reads.

use std::fs;
use std::os::unix::fs::symlink;
use std::path::Path;

use rustix::fs::{CWD, Mode, mkfifoat};

use crate::harness::Node;

fn make_pipe(path: &Path) {
    mkfifoat(CWD, path, Mode::RWXU).unwrap();
}

/// Puts each kind of special file at `path` in turn, and calls `check` with the node's words for that kind.
fn for_each_kind(path: &Path, check: impl Fn(&str)) {
    make_pipe(path);
    check("a named pipe");
    fs::remove_file(path).unwrap();
    symlink("/dev/zero", path).unwrap();
    check("a device");
    fs::remove_file(path).unwrap();
    fs::create_dir(path).unwrap();
    check("a directory");
    fs::remove_dir(path).unwrap();
}

#[test]
fn a_special_file_in_the_data_directory_is_refused_by_name() {
    let mut node = Node::start_with(&["--audit-log", "audit.jsonl"]);
    node.put("key", b"data");
    node.stop();
    for name in ["master.key", "node.toml", "audit-log.path"] {
        let (path, kept) = (node.data.join(name), node.scratch("kept"));
        fs::rename(&path, &kept).unwrap();
        for_each_kind(&path, |kind| {
            let cause = format!("{name}: it is {kind}");
            node.expect_refusal(&mut node.restart_command(), &cause);
            node.expect_refusal(&mut node.cli_command("status"), &cause);
            assert!(node.run(&mut node.cli_command("doctor")).status.success());
        });
        fs::rename(&kept, &path).unwrap();
    }
    node.restart();
    node.get("key").expect_body(b"data");
}

#[test]
fn a_pipe_in_the_place_of_a_file_that_the_node_rewrites_is_replaced() {
    let mut node = Node::start();
    node.stop();
    fs::remove_file(node.data.join("witness")).unwrap();
    ["witness", "witness.new"].iter().for_each(|name| make_pipe(&node.data.join(name)));
    node.restart();
    assert!(node.log().contains("counts as lost") && node.data.join("witness").is_file());
}

#[test]
fn a_named_file_that_would_never_end_is_refused() {
    let node = Node::unstarted();
    make_pipe(&node.scratch("pipe"));
    for (path, cause) in [("pipe", "nothing is writing"), ("/dev/zero", "more than"), (".", "directory")] {
        node.expect_refusal(&mut node.serve_command(&["--config", path]), cause);
        let tls = ["--tls-listen", "127.0.0.1:0", "--tls-cert", path, "--tls-key", path];
        node.expect_refusal(&mut node.serve_command(&tls), cause);
    }
    node.expect_refusal(&mut node.serve_command(&["--data", "pipe"]), "cannot create pipe");
    for command in ["check", "status"] {
        node.expect_refusal(node.command(command).args(["--data", "pipe"]), "not a directory");
    }
}

#[test]
fn the_configuration_may_come_from_a_pipe() {
    let mut node = Node::unstarted();
    let (reader, mut writer) = std::io::pipe().unwrap();
    std::io::Write::write_all(&mut writer, b"drive = 'elsewhere'").unwrap();
    drop(writer);
    node.launch(node.serve_command(&["--config", "/dev/stdin"]).stdin(reader));
    assert!(node.scratch("elsewhere").is_file());
}
