//! What a node still holds after it was stopped or killed.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::thread;

use crate::harness::{
    BOUNDARY_SIZES, Client, KIB, MIB, Node, Request, Upload, content, etag, eventually, two_cores_or_skip,
    usable_cores,
};

/// Changes keys of its own, one request at a time, and remembers what they must hold.
struct Writer {
    name: u64,
    random: fastrand::Rng,
    acknowledged: BTreeMap<String, Option<Vec<u8>>>,
}

impl Writer {
    /// Returns the change that got no response. The node may or may not have made it.
    fn write_until_killed(&mut self, client: Client, responses: &AtomicUsize) -> (String, Option<Vec<u8>>) {
        for _ in 0..100_000 {
            let key = format!("{}/{}", self.name, self.random.u8(..12));
            let size = 1 << self.random.u32(4..21);
            let body = (self.random.u8(..4) > 0).then(|| content(self.random.u64(..), size + 1));
            let (request, status) = match &body {
                Some(body) => (Request::put(&key, body), 200),
                None => (Request::object("DELETE", &key), 204),
            };
            let Ok(response) = client.try_send(request) else { return (key, body) };
            response.expect(status);
            self.acknowledged.insert(key, body);
            responses.fetch_add(1, Relaxed);
        }
        panic!("the node was never killed");
    }

    fn verify(&mut self, node: &Node, (unanswered_key, unanswered): (String, Option<Vec<u8>>)) {
        let stored = |key: &str| match node.get(key) {
            response if response.status == 404 => None,
            response => Some(response.expect(200).body),
        };
        if stored(&unanswered_key) == unanswered {
            self.acknowledged.insert(unanswered_key, unanswered);
        } else {
            self.acknowledged.entry(unanswered_key).or_default();
        }
        for (key, body) in &self.acknowledged {
            assert!(stored(key) == *body, "{key} is not as it was acknowledged");
        }
        let present = self.acknowledged.iter().filter(|(_, body)| body.is_some()).map(|(key, _)| key.clone());
        let listed = node.list(&format!("prefix={}/", self.name)).elements("Contents/Key");
        assert_eq!(listed, present.collect::<Vec<_>>());
    }
}

#[test]
fn every_acknowledged_change_survives_kills_under_load() {
    let mut node = Node::start();
    let writer =
        |name| Writer { name, random: fastrand::Rng::with_seed(name), acknowledged: BTreeMap::new() };
    let mut writers: Vec<_> = (0..8).map(writer).collect();
    for answers_before_kill in [300, 1, 150, 20, 500, 70] {
        let (client, responses) = (*node, &AtomicUsize::new(0));
        let unanswered: Vec<_> = thread::scope(|scope| {
            let spawn = |writer| scope.spawn(move || Writer::write_until_killed(writer, client, responses));
            let threads: Vec<_> = writers.iter_mut().map(spawn).collect();
            eventually("the load has built up", || responses.load(Relaxed) >= answers_before_kill);
            node.kill();
            threads.into_iter().map(|thread| thread.join().unwrap()).collect()
        });
        node.serve(&[]);
        writers.iter_mut().zip(unanswered).for_each(|(writer, unanswered)| writer.verify(&node, unanswered));
    }
    node.stop_and_verify();
}

#[test]
fn objects_keep_their_bytes_and_headers_across_a_kill() {
    let mut node = Node::start();
    let headers = |node: &Node, key: &str| {
        let response = node.head(key);
        ["etag", "last-modified", "content-type", "x-amz-meta-size"]
            .map(|name| response.header(name).to_owned())
    };
    let stored = BOUNDARY_SIZES.map(|size| {
        let (key, body) = (size.to_string(), content(1, size));
        node.send(Request::put(&key, &body).header("Content-Type", "a/b").header("x-amz-meta-size", size))
            .expect(200);
        (headers(&node, &key), key, body)
    });
    node.kill_and_restart();
    for (before, key, body) in stored {
        node.get(&key).expect_body(&body);
        assert_eq!(headers(&node, &key), before);
    }
}

#[test]
fn the_creation_and_deletion_of_buckets_survive_a_kill() {
    let mut node = Node::start();
    node.call("PUT", "/created").expect(200);
    node.call("DELETE", "/bucket").expect(204);
    node.kill_and_restart();
    node.call("GET", "/").expect_element("Buckets/Bucket/Name", "created");
}

#[test]
fn a_multipart_upload_continues_across_kills() {
    let mut node = Node::start();
    let parts = [content(1, 5 * MIB), content(2, KIB)];
    let upload = Upload::create(&node, "key");
    let entries = [1, 2].map(|number| {
        node.kill_and_restart();
        upload.put_part(&node, number, &parts[number - 1])
    });
    let first = node.send(upload.completion(&entries)).expect(200);
    node.kill_and_restart();
    node.send(upload.completion(&entries)).expect_element("ETag", first.element("ETag"));
    node.get("key").expect_body(&parts.concat());
}

#[test]
fn a_store_written_on_one_core_opens_on_two_and_the_reverse() {
    if !two_cores_or_skip() {
        return;
    }
    let cores = usable_cores();
    let one_core = ["--cores", &cores[1].to_string()];
    let body = |number: usize| content(1, number * 3001);
    let mut node = Node::start_with(&one_core);
    for (round, next_flags) in [&[][..], &one_core].into_iter().enumerate() {
        let written = 40 * (round + 1);
        (written - 40..written).for_each(|number| drop(node.put(&number.to_string(), &body(number))));
        node.kill();
        node.serve(next_flags);
        for number in 0..written {
            node.get(&number.to_string())
                .expect_body(&body(number))
                .expect_header("etag", etag(&body(number)));
        }
        assert_eq!(node.keys().len(), written);
    }
}

#[test]
fn sigterm_ends_a_busy_node_cleanly() {
    let mut node = Node::start();
    node.put("key", &content(1, 16 * MIB));
    let _open =
        (node.connect(), node.begin_get("key"), node.send_half(Request::put("half", &content(2, 9 * MIB))));
    node.stop_and_verify();
    node.serve(&[]);
    assert_eq!(node.keys(), ["key"]);
}
