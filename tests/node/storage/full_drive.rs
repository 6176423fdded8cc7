//! A drive that runs out of space, at its capacity or because its file system is full.

use crate::harness::{
    Framing, KIB, LoopMount, MIB, Node, Payload, Request, Response, Upload, content, eventually,
};

/// Fills a node with objects of mixed sizes, and remembers which ones the node holds.
struct Filler {
    random: fastrand::Rng,
    /// Each object is a different range of these bytes.
    source: Vec<u8>,
    stored: Vec<(String, std::ops::Range<usize>)>,
}

impl Filler {
    fn new() -> Self {
        Self { random: fastrand::Rng::with_seed(1), source: content(1, 17 * MIB), stored: Vec::new() }
    }

    /// Writes until the node is full and holds at least `bytes`. It goes on past the first refusals, because
    /// a smaller object or another shard may still find free space.
    fn fill_to_at_least(&mut self, node: &Node, bytes: usize) {
        // Space that was just freed may take a moment to come back.
        eventually(&format!("the drive holds {} MiB", bytes / MIB), || {
            let mut refusals = 0;
            while refusals < 10 {
                refusals += usize::from(!self.put(node));
            }
            self.stored.iter().map(|(_, range)| range.len()).sum::<usize>() >= bytes
        });
    }

    fn put(&mut self, node: &Node) -> bool {
        let scale = KIB << self.random.u32(..14);
        let start = self.random.usize(..MIB);
        let range = start..start + self.random.usize(scale..2 * scale);
        let key = format!("{:016x}", self.random.u64(..));
        let response = node.send(Request::put(&key, &self.source[range.clone()]).payload(Payload::Unsigned));
        if response.status != 200 {
            response.expect_error(507, "InsufficientStorage");
            return false;
        }
        self.stored.push((key, range));
        true
    }

    fn delete_all_but(&mut self, node: &Node, kept: usize) {
        self.random.shuffle(&mut self.stored);
        self.stored.drain(kept..).for_each(|(key, _)| drop(node.delete(&key)));
    }

    fn verify(&mut self, node: &Node) {
        self.stored.sort_by(|ours, theirs| ours.0.cmp(&theirs.0));
        assert!(node.keys().iter().eq(self.stored.iter().map(|(key, _)| key).take(1000)));
        for (key, range) in &self.stored {
            node.get(key).expect_body(&self.source[range.clone()]);
        }
    }
}

fn expect_service_while_full(node: &mut Node, min_bytes: usize) {
    let mut filler = Filler::new();
    filler.fill_to_at_least(node, min_bytes);
    filler.verify(node);
    node.kill_and_restart();
    filler.verify(node);
    filler.delete_all_but(node, 0);
    node.expect_empty();
    filler.fill_to_at_least(node, min_bytes);
    filler.verify(node);
    node.stop_and_verify();
}

#[test]
fn a_drive_at_its_capacity_still_reads_lists_restarts_and_deletes() {
    for (capacity, min_bytes) in [(64, 8), (256, 128)] {
        let mut node = Node::start_with(&["--capacity", &format!("{capacity}MiB")]);
        expect_service_while_full(&mut node, min_bytes * MIB);
        assert!(node.drive().0.metadata().unwrap().len() <= (capacity * MIB) as u64);
    }
}

#[test]
fn a_drive_on_a_full_file_system_still_reads_lists_restarts_and_deletes() {
    let Some(mount) = LoopMount::new_or_skip(400 * MIB) else { return };
    let mut node = Node::unstarted();
    node.data = mount.point.join("data");
    node.first_start(&["--capacity", "1GiB"]);
    expect_service_while_full(&mut node, 100 * MIB);
}

#[test]
fn three_quarters_of_a_small_drive_hold_user_data_however_often_it_is_refilled() {
    let mut node = Node::start_with(&["--capacity", "1GiB"]);
    let mut filler = Filler::new();
    for percent_kept in [50, 80, 0, 50] {
        filler.fill_to_at_least(&node, 768 * MIB);
        filler.delete_all_but(&node, filler.stored.len() * percent_kept / 100);
    }
    filler.fill_to_at_least(&node, 768 * MIB);
    filler.verify(&node);
    node.stop_and_verify();
}

/// Stores empty objects with random keys of 1,000 bytes until the node is full, and returns the keys.
fn fill_with_long_keys(node: &Node) -> Vec<String> {
    let client = **node;
    let fill = move |seed| {
        let (mut random, mut connection, mut keys) =
            (fastrand::Rng::with_seed(seed), client.connect(), Vec::new());
        loop {
            let key: String = (0..1000).map(|_| random.alphanumeric()).collect();
            let response = connection.send(Request::put(&key, b""));
            if response.status != 200 {
                response.expect_error(507, "InsufficientStorage");
                return keys;
            }
            keys.push(key);
        }
    };
    let fillers: Vec<_> = (0..16).map(|seed| std::thread::spawn(move || fill(seed))).collect();
    fillers.into_iter().flat_map(|filler| filler.join().unwrap()).collect()
}

fn delete_keys(node: &Node, keys: &[String]) -> Response {
    let objects: String = keys.iter().map(|key| format!("<Object><Key>{key}</Key></Object>")).collect();
    node.delete_objects(&objects).expect(200)
}

#[test]
fn a_drive_that_is_full_of_long_keys_can_be_emptied_in_random_order() {
    let mut node = Node::start_with(&["--shards", "1", "--capacity", "48MiB"]);
    let keys = fill_with_long_keys(&node);
    assert!(keys.len() > 10_000, "only {} keys fit", keys.len());
    for (number, keys) in keys.chunks(1000).enumerate() {
        delete_keys(&node, keys).expect_no_element("Error");
        if number == 5 {
            node.kill_and_restart();
        }
    }
    node.expect_empty();
    eventually("the node takes writes again", || node.send(Request::put("key", b"")).status == 200);
    node.stop_and_verify();
}

#[test]
fn delete_markers_leave_a_full_drive_the_space_to_delete_versions() {
    let mut node = Node::start_with(&["--shards", "2", "--capacity", "72MiB"]);
    node.set_versioning("Enabled");
    let mut markers = 0;
    for keys in fill_with_long_keys(&node).chunks(1000) {
        let response = delete_keys(&node, keys);
        markers += response.elements("Deleted/Key").len();
        assert!(response.elements("Error/Code").iter().all(|code| code == "InsufficientStorage"));
    }
    assert!(markers > 0);
    // The versions go first, since a marker that uncovers a version may be refused.
    for kind in ["Version", "DeleteMarker"] {
        let mut query = String::from("versions");
        loop {
            let page = node.list(&query);
            let versions = page
                .elements(&format!("{kind}/Key"))
                .into_iter()
                .zip(page.elements(&format!("{kind}/VersionId")));
            let objects: String = versions
                .map(|(key, id)| format!("<Object><Key>{key}</Key><VersionId>{id}</VersionId></Object>"))
                .collect();
            if !objects.is_empty() {
                node.delete_objects(&objects).expect(200).expect_no_element("Error");
            }
            let Some(key) = page.elements("NextKeyMarker").pop() else { break };
            query = format!(
                "versions&key-marker={key}&version-id-marker={}",
                page.element("NextVersionIdMarker")
            );
        }
    }
    assert_eq!(node.version_ids(), [""; 0]);
    node.stop_and_verify();
}

#[test]
fn an_object_larger_than_the_drive_is_refused_and_its_space_is_freed() {
    let mut node = Node::start_with(&["--capacity", "64MiB"]);
    let put = |size| node.send(Request::put("key", &content(1, size)).payload(Payload::Unsigned));
    put(65 * MIB).expect_error(507, "InsufficientStorage");
    node.expect_empty();
    eventually("a smaller object fits", || put(8 * MIB).status == 200);
    node.stop_and_verify();
}

#[test]
fn a_body_that_the_drives_could_never_hold_is_refused_before_it_is_sent() {
    let first_answer = |node: &Node, request: Request, len: usize| {
        let request = request.payload(Payload::Unsigned).framing(Framing::Bare).header("Content-Length", len);
        let mut connection = node.connect();
        connection.write(request.unsigned("Expect: 100-continue").wire().head);
        connection.read_head().status
    };
    let mut node = Node::unstarted();
    node.first_start(&["--capacity", "256MiB", "--drive", "data/a", "--drive", "data/b"]);
    let (put, upload) = (Request::put("key", b""), Upload::create(&node, "key"));
    // The node keeps two copies, so 257 MiB can't fit on two drives of 256 MiB.
    assert_eq!(first_answer(&node, put.clone(), 257 * MIB), 507);
    assert_eq!(first_answer(&node, upload.part(1, b""), 257 * MIB), 507);
    assert_eq!(first_answer(&node, put, 100 * MIB), 100);
}
