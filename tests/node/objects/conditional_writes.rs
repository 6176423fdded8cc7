//! `If-Match` and `If-None-Match` on writes and deletes.

use std::thread;

use crate::harness::{KIB, MIB, Node, Request, Upload, content, etag};

/// A PUT, a copy and a completion, each of which would store `new` under `key`.
const WRITES: [fn(&Node) -> Request; 3] = [
    |_| Request::put("key", b"new"),
    |node| {
        node.put("source", b"new");
        Request::copy("source", "key")
    },
    |node| Upload::create(node, "key").prepare_completion(node, b"new"),
];

/// Races `count` PUTs with the same condition, all of which are accepted before any commits. Asserts that
/// exactly one wins, and returns its body.
#[track_caller]
fn race(node: &Node, count: u64, name: &str, value: &str) -> Vec<u8> {
    let bodies: Vec<_> =
        (0..count).map(|seed| content(seed, [100, 20 * KIB, 300 * KIB][seed as usize % 3])).collect();
    let mut writers: Vec<_> =
        bodies.iter().map(|body| node.send_half(Request::put("key", body).header(name, value))).collect();
    writers.iter_mut().for_each(|(connection, rest)| connection.write(rest));
    let statuses: Vec<_> =
        writers.into_iter().map(|(mut connection, _)| connection.read_response().status).collect();
    assert_eq!(statuses.iter().filter(|&&status| status == 412).count(), bodies.len() - 1, "{statuses:?}");
    bodies[statuses.iter().position(|&status| status == 200).unwrap()].clone()
}

#[test]
fn a_writes_condition_is_checked_against_the_current_version() {
    let mut node = Node::start();
    let (ours, theirs) = (&*etag(b"old"), &*etag(b"older"));
    for is_versioned in [false, true] {
        if is_versioned {
            node.set_versioning("Enabled");
            node.put("key", b"older");
        }
        for (name, value, if_present, if_deleted) in [
            ("If-None-Match", "*", 412, 200),
            ("If-None-Match", ours, 412, 200),
            ("If-None-Match", theirs, 200, 200),
            ("If-Match", "*", 200, 404),
            ("If-Match", ours, 200, 404),
            ("If-Match", ours.trim_matches('"'), 200, 404),
            ("If-Match", theirs, 412, 404),
        ] {
            for write in WRITES {
                node.put("key", b"old");
                node.send(write(&node).header(name, value)).expect(if_present);
                node.get("key").expect_body(if if_present == 200 { b"new" } else { b"old" });
                node.delete("key");
                node.send(write(&node).header(name, value)).expect(if_deleted);
                node.head("key").expect(if_deleted);
            }
        }
    }
    node.stop_and_verify();
}

#[test]
fn a_completion_whose_condition_fails_can_be_tried_again_and_repeated() {
    let node = Node::start();
    let completion = Upload::create(&node, "key").prepare_completion(&node, b"new");
    node.send(completion.clone().header("If-Match", "*")).expect_error(404, "NoSuchKey");
    let completion = completion.header("If-None-Match", "*");
    node.put("key", b"old");
    node.send(completion.clone()).expect_error(412, "PreconditionFailed");
    node.delete("key");
    let first = node.send(completion.clone()).expect(200);
    node.send(completion).expect_body(&first.body);
    node.get("key").expect_body(b"new");
}

#[test]
fn a_condition_that_held_when_the_put_began_must_hold_when_it_ends() {
    let mut node = Node::start();
    for (name, value) in [("If-None-Match", "*".into()), ("If-Match", etag(b"If-None-Match"))] {
        let (mut connection, rest) =
            node.send_half(Request::put("key", &content(1, MIB)).header(name, value));
        node.put("key", name.as_bytes());
        connection.write(rest);
        connection.read_response().expect_error(412, "PreconditionFailed");
        node.get("key").expect_body(name.as_bytes());
    }
    node.stop_and_verify();
}

#[test]
fn of_50_racing_creations_exactly_one_wins() {
    let mut node = Node::start();
    let winner = race(&node, 50, "If-None-Match", "*");
    node.get("key").expect_body(&winner);
    node.stop_and_verify();
}

#[test]
fn of_racing_replacements_of_one_version_exactly_one_wins() {
    let mut node = Node::start_versioned();
    node.put("key", b"old");
    let winner = race(&node, 12, "If-Match", &etag(b"old"));
    node.get("key").expect_body(&winner);
    assert_eq!(node.version_ids().len(), 2);
    node.stop_and_verify();
}

#[test]
fn a_counter_kept_with_if_match_loses_no_increment() {
    let node = Node::start();
    let client = *node;
    client.put("key", &[0]);
    let increment = move || {
        let old = client.get("key").expect(200);
        let response =
            client.send(Request::put("key", &[old.body[0] + 1]).header("If-Match", old.header("etag")));
        assert!(matches!(response.status, 200 | 412), "{response:?}");
        response.status == 200
    };
    let wins: usize = thread::scope(|scope| {
        let writers = [(); 6].map(|()| scope.spawn(move || (0..20).filter(|_| increment()).count()));
        writers.into_iter().map(|writer| writer.join().unwrap()).sum()
    });
    assert!(wins >= 20);
    node.get("key").expect_body(&[wins as u8]);
}

#[test]
fn a_delete_with_if_match_removes_only_what_it_names() {
    let node = Node::start();
    let delete = |value: &str| node.send(Request::delete("key").header("If-Match", value));
    for value in [&etag(b"data"), "*"] {
        node.put("key", b"data");
        delete(&etag(b"other")).expect_error(412, "PreconditionFailed");
        delete(value).expect(204);
        delete(value).expect_error(404, "NoSuchKey");
    }
    node.set_versioning("Enabled");
    node.put("key", b"older");
    node.put("key", b"data");
    delete(&etag(b"older")).expect(412);
    delete(&etag(b"data")).expect(204);
    for value in [&etag(b"data"), "*"] {
        delete(value).expect_error(412, "PreconditionFailed");
    }
    assert_eq!(node.version_ids().len(), 3);
}

#[test]
fn delete_objects_checks_the_etag_of_each_key() {
    let node = Node::start();
    let objects = [("a", etag(b"data")), ("b", etag(b"other")), ("c", etag(b"data").replace('"', ""))].map(
        |(key, etag)| {
            node.put(key, b"data");
            format!("<Object><Key>{key}</Key><ETag>{etag}</ETag></Object>")
        },
    );
    node.delete_objects(&objects.concat())
        .expect_element("Error/Key", "b")
        .expect_element("Error/Code", "PreconditionFailed");
    assert_eq!(node.keys(), ["b"]);
}
