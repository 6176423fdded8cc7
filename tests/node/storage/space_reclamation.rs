//! The node returns space that it no longer needs to the file system, without any command.

use crate::harness::{Connection, KIB, MIB, Node, Payload, Request, Upload, content, eventually};

/// More than one page of a chunk map covers, so that an unfinished upload has already recorded some of its
/// space.
const SIZE: usize = 96 * MIB;
const SLACK: usize = 16 * MIB;

/// Asserts that `occupy` grows the drive's file by about `SIZE`, and that the file shrinks again after
/// `release`.
fn expect_space_back<T>(occupy: impl FnOnce(&Node) -> T, release: impl FnOnce(&mut Node, T)) {
    let mut node = Node::start();
    let drive = node.drive();
    let empty = drive.allocated();
    let occupant = occupy(&node);
    eventually("the drive has grown", || drive.allocated() > empty + SIZE - SLACK);
    release(&mut node, occupant);
    eventually("the drive has shrunk", || drive.allocated() < empty + SLACK);
    node.stop_and_verify();
}

fn put_object(node: &Node) {
    node.put("key", &content(1, SIZE));
}

fn put_part(node: &Node) -> Upload {
    let upload = Upload::create(node, "key");
    node.send(upload.part(1, &content(1, SIZE))).expect(200);
    upload
}

fn put_half(node: &Node) -> Connection {
    node.send_half(Request::put("key", &content(1, 2 * SIZE)).payload(Payload::Unsigned)).0
}

#[test]
fn a_delete_returns_space() {
    expect_space_back(put_object, |node, ()| drop(node.delete("key")));
}

#[test]
fn an_overwrite_returns_space() {
    expect_space_back(put_object, |node, ()| drop(node.put("key", b"small")));
}

#[test]
fn deleting_many_small_objects_returns_space() {
    let body = content(1, 192 * KIB);
    let keys = || (0..SIZE / body.len()).map(|number| number.to_string());
    expect_space_back(
        |node| keys().for_each(|key| drop(node.put(&key, &body))),
        |node, ()| keys().for_each(|key| drop(node.delete(&key))),
    );
}

#[test]
fn a_delete_returns_space_once_its_last_reader_has_gone() {
    expect_space_back(put_object, |node, ()| {
        let _reader = node.begin_get("key");
        node.delete("key");
    });
}

#[test]
fn a_delete_just_before_a_kill_returns_space() {
    expect_space_back(put_object, |node, ()| {
        let _reader = node.begin_get("key");
        node.delete("key");
        node.kill_and_restart();
    });
}

#[test]
fn an_abort_returns_space() {
    expect_space_back(put_part, |node, upload| drop(node.send(upload.request("DELETE")).expect(204)));
}

#[test]
fn a_part_left_out_of_its_object_returns_space() {
    expect_space_back(put_part, |node, upload| {
        let entry = upload.put_part(node, 2, b"small");
        node.send(upload.completion(&[entry])).expect(200);
    });
}

#[test]
fn deleting_a_bucket_returns_the_space_of_its_uploads() {
    expect_space_back(put_part, |node, _| drop(node.call("DELETE", "/bucket").expect(204)));
}

#[test]
fn a_client_that_vanishes_in_mid_upload_leaves_nothing() {
    expect_space_back(put_half, |node, connection| {
        drop(connection);
        node.expect_empty();
    });
}

#[test]
fn a_kill_in_mid_upload_leaves_nothing() {
    expect_space_back(put_half, |node, _connection| {
        node.kill_and_restart();
        node.expect_empty();
    });
}
