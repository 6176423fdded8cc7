//! Free space that lies in small gaps between objects.

use crate::harness::{KIB, MIB, Node, Request, content};

const SMALL: usize = 16 * KIB;

/// Fills a node with small objects, and deletes every other one. Returns the seeds of those that are left,
/// which are also their keys.
fn fragment(node: &Node) -> Vec<u64> {
    let client = **node;
    let fill = move |first: u64| {
        let (mut connection, mut seeds) = (client.connect(), Vec::new());
        for seed in (first..).step_by(16) {
            let response = connection.send(Request::put(&seed.to_string(), &content(seed, SMALL)));
            if response.status != 200 {
                response.expect_error(507, "InsufficientStorage");
                break;
            }
            seeds.push(seed);
        }
        seeds
    };
    let fillers = Vec::from_iter((0..16).map(|first| std::thread::spawn(move || fill(first))));
    let seeds = Vec::from_iter(fillers.into_iter().flat_map(|filler| filler.join().unwrap()));
    for batch in seeds.chunks(2000) {
        let objects = batch.iter().step_by(2).map(|seed| format!("<Object><Key>{seed}</Key></Object>"));
        node.delete_objects(&String::from_iter(objects)).expect(200).expect_no_element("Error");
    }
    seeds.into_iter().skip(1).step_by(2).collect()
}

#[test]
fn one_object_can_use_the_gaps_of_all_shards() {
    let mut node = Node::start_with(&["--capacity", "256MiB"]);
    let kept = fragment(&node);
    let large = content(0, kept.len() * SMALL * 2 / 3);
    assert!(large.len() > 48 * MIB, "only {} objects fit", 2 * kept.len());
    node.put("large", &large);
    assert!(node.metric("defragmented_bytes_total") > 0.0);

    node.kill_and_restart();
    node.get("large").expect_body(&large);
    let mut connection = node.connect();
    for seed in kept {
        connection.send(Request::get(&seed.to_string())).expect_body(&content(seed, SMALL));
    }
    node.stop_and_verify();
}
