//! A set of objects that a node must not lose.

use std::collections::BTreeMap;

use super::content::{KIB, MIB, content};
use super::node::Node;
use super::s3::{Payload, Request, Upload};

/// The keys and bodies of the objects that a test has stored in `bucket`.
#[derive(Default)]
pub struct Dataset(pub BTreeMap<String, Vec<u8>>);

impl Dataset {
    /// Stores one object of each kind on `node`.
    pub fn of(node: &Node) -> Self {
        let mut dataset = Self::default();
        dataset.add_objects(node);
        dataset
    }

    /// Stores one more object of each kind that the node lays out differently: by size, encrypted, and
    /// multipart. A key is `SEED-SIZE`, such as `0-1048576`, where the seed is the number of objects in the
    /// set so far.
    pub fn add_objects(&mut self, node: &Node) {
        let seed = self.0.len() as u64;
        for size in [0, 1, 2 * KIB, 5000, 70 * KIB, 200_000, 200_001, 256 * KIB + 1, MIB, 5 * MIB + 7] {
            let (key, body) = (format!("{seed}-{size}"), content(seed, size));
            node.put(&key, &body);
            self.0.insert(key, body);
        }
        let (key, body) = (format!("{seed}-encrypted"), content(seed, 900 * KIB));
        node.send(
            Request::put(&key, &body)
                .payload(Payload::Unsigned)
                .header("x-amz-server-side-encryption", "AES256"),
        )
        .expect(200);
        self.0.insert(key, body);
        let (key, parts) = (format!("{seed}-parts"), [content(seed, 5 * MIB), content(seed, 100)]);
        Upload::create(node, &key).finish(node, &parts);
        self.0.insert(key, parts.concat());
    }

    /// Asserts that `bucket` holds exactly these objects.
    #[track_caller]
    pub fn verify(&self, node: &Node) {
        for (key, body) in &self.0 {
            node.get(key).expect_body(body);
        }
        assert!(node.keys().iter().eq(self.0.keys()));
    }
}
