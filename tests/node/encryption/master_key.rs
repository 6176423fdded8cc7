//! Rotating the master key.

use std::fs;
use std::os::unix::fs::{FileExt, chown, symlink};
use std::path::PathBuf;

use crate::harness::{MIB, Node, Request, content, root_or_skip};

fn node_with_encrypted_object() -> Node {
    let node = Node::start();
    node.send(Request::put("key", &content(1, MIB)).header("x-amz-server-side-encryption", "AES256"))
        .expect(200);
    node
}

#[test]
fn after_a_rotation_only_the_new_key_opens_all_that_was_stored() {
    let mut node = node_with_encrypted_object();
    let file = node.data.join("master.key");
    let first = fs::read(&file).unwrap();
    node.cli("master-key rotate");
    node.get("key").expect_body(&content(1, MIB));
    node.kill();
    let second = fs::read(&file).unwrap();
    node.cli("master-key rotate");
    let third = fs::read(&file).unwrap();

    for old in [first, second] {
        fs::write(&file, old).unwrap();
        node.expect_refusal(&mut node.serve_command(&[]), "wrong one");
    }
    fs::write(&file, third).unwrap();
    node.serve(&[]);
    node.get("key").expect_body(&content(1, MIB));
    node.stop_and_verify();
}

#[test]
fn the_next_start_recovers_from_a_rotation_interrupted_at_any_step() {
    let mut node = node_with_encrypted_object();
    let (file, next) = (node.data.join("master.key"), node.data.join("master.key.next"));
    let witness = node.data.join("witness");
    let drive = fs::OpenOptions::new().read(true).write(true).open(node.drive().0).unwrap();
    for copies_written in 0..=2 {
        node.stop();
        let (old_key, mut old_superblock) = (fs::read(&file).unwrap(), [0; 4096]);
        drive.read_exact_at(&mut old_superblock, 0).unwrap();
        let old_witness = fs::read(&witness).unwrap();
        node.cli("master-key rotate");
        fs::rename(&file, &next).unwrap();
        fs::write(&file, &old_key).unwrap();
        if copies_written == 0 {
            fs::write(&witness, old_witness).unwrap();
        }
        for &offset in &[0, 2 * MIB as u64][copies_written..] {
            drive.write_all_at(&old_superblock, offset).unwrap();
        }
        drive.sync_all().unwrap();

        node.serve(&[]);
        node.get("key").expect_body(&content(1, MIB));
        assert!(!next.exists());
        assert_eq!(fs::read(&file).unwrap() == old_key, copies_written == 0);
    }
    node.stop_and_verify();
}

/// Stops the node, moves its master key into another directory, and leaves a relative link in its place.
/// Returns the key's new path.
fn link_the_key(node: &mut Node) -> PathBuf {
    node.stop();
    let target = node.scratch("vault/node-1");
    fs::create_dir(node.scratch("vault")).unwrap();
    fs::rename(node.data.join("master.key"), &target).unwrap();
    symlink("../vault/node-1", node.data.join("master.key")).unwrap();
    target
}

#[track_caller]
fn expect_only_a_link_and_its_target(node: &Node) {
    assert!(node.data.join("master.key").is_symlink() && !node.data.join("master.key.next").exists());
    assert_eq!(fs::read_dir(node.scratch("vault")).unwrap().count(), 1);
}

#[test]
fn a_rotation_replaces_the_target_of_a_link_and_keeps_the_link() {
    let mut node = node_with_encrypted_object();
    let target = link_the_key(&mut node);
    for is_running in [false, true] {
        let old = fs::read(&target).unwrap();
        node.cli("master-key rotate");
        assert_ne!(fs::read(&target).unwrap(), old);
        expect_only_a_link_and_its_target(&node);
        if is_running {
            node.kill();
        }
        node.serve(&[]);
        node.get("key").expect_body(&content(1, MIB));
    }
}

#[test]
fn the_next_start_finishes_an_interrupted_rotation_through_a_link() {
    let mut node = node_with_encrypted_object();
    let target = link_the_key(&mut node);
    for successor in ["vault/node-1.next", "data/master.key.next"] {
        let old = fs::read(&target).unwrap();
        node.cli("master-key rotate");
        let new = fs::read(&target).unwrap();
        fs::rename(&target, node.scratch(successor)).unwrap();
        fs::write(&target, old).unwrap();

        node.serve(&[]);
        node.get("key").expect_body(&content(1, MIB));
        node.stop();
        assert_eq!(fs::read(&target).unwrap(), new);
        expect_only_a_link_and_its_target(&node);
    }
}

#[test]
fn a_key_that_cannot_be_replaced_is_not_rotated() {
    let mut node = node_with_encrypted_object();
    let target = link_the_key(&mut node);
    let old = fs::read(&target).unwrap();
    // A directory in the place of the temporary file makes the write fail even for root, unlike a lack of
    // permission.
    fs::create_dir(node.scratch("vault/node-1.new")).unwrap();
    node.expect_refusal(&mut node.cli_command("master-key rotate"), "stays as it was");
    fs::remove_dir(node.scratch("vault/node-1.new")).unwrap();
    if root_or_skip("test a data directory that belongs to another user") {
        chown(&node.data, Some(12345), None).unwrap();
        node.expect_refusal(&mut node.cli_command("master-key rotate"), "must belong to the user");
    }
    assert_eq!(fs::read(&target).unwrap(), old);
    node.serve(&[]);
    node.get("key").expect_body(&content(1, MIB));
}

#[test]
fn a_dangling_link_is_not_replaced_by_a_new_key() {
    let node = Node::unstarted();
    fs::create_dir(&node.data).unwrap();
    symlink("../unmounted", node.data.join("master.key")).unwrap();
    node.expect_refusal(&mut node.serve_command(&[]), "a link that leads nowhere");
    assert!(node.data.join("master.key").is_symlink() && !node.scratch("unmounted").exists());
}
