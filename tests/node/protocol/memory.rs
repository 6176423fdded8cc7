//! Requests that each need much memory: they take turns within `--memory`, and give up their place when their
//! client leaves.

use std::sync::Barrier;

use rustix::process::Signal;

use crate::harness::{
    KIB, MIB, Node, Payload, Request, Response, Upload, eventually, raise_open_file_limit, usable_cores,
};

const BUDGET_AND_A_QUARTER: usize = 160 * MIB;

/// Starts a node of 128 MiB on which no request times out.
fn start(cores: usize, shards: &str) -> Node {
    raise_open_file_limit();
    let cores = Vec::from_iter(usable_cores().iter().take(cores).map(usize::to_string)).join(",");
    let limits = ["--memory", "128MiB", "--capacity", "1GiB", "--idle-timeout", "600"];
    Node::start_with(&[&limits[..], &["--cores", &cores, "--shards", shards]].concat())
}

fn long_key(number: usize) -> String {
    let mut random = fastrand::Rng::with_seed(number as u64);
    (0..1000).map(|_| random.alphanumeric()).collect()
}

/// Sends `count` requests over `connections` connections that all begin at once, and checks each response and
/// the node's memory. A request is repeated if it is shed, as it may be if this machine stalls its client.
#[track_caller]
fn flood(
    node: &Node,
    (count, connections): (usize, usize),
    request: impl Fn(usize) -> Request + Sync,
    check: impl Fn(Response) + Sync,
) {
    let (client, barrier) = (**node, Barrier::new(connections));
    let send_share = |first| {
        let mut connection = client.connect();
        barrier.wait();
        for number in (first..count).step_by(connections) {
            let response = (0..10).find_map(|_| {
                let response = connection.try_send(request(number).payload(Payload::Unsigned)).ok();
                let was_shed =
                    |response: &Response| String::from_utf8_lossy(&response.body).contains("slowest");
                let response = response.filter(|response| response.status != 503 || !was_shed(response));
                if response
                    .as_ref()
                    .is_none_or(|response| response.find_header("connection") == Some("close"))
                {
                    connection = client.connect();
                }
                response
            });
            check(response.expect("the request is served"));
        }
    };
    std::thread::scope(|scope| {
        let send_share = &send_share;
        (0..connections).for_each(|first| _ = scope.spawn(move || send_share(first)));
    });
    assert!(node.peak_memory() < BUDGET_AND_A_QUARTER, "{} MiB", node.peak_memory() / MIB);
}

fn expect_success(response: Response) {
    response.expect(200);
}

fn expect_success_or_slow_down(response: Response) {
    if response.status != 200 {
        response.expect_error(503, "SlowDown");
    }
}

fn put_long_keys(node: &Node) {
    flood(node, (1000, 20), |number| Request::put(&long_key(number), b""), expect_success);
}

fn list(query: &str) -> Request {
    Request::new("GET", "/bucket").query(query)
}

#[test]
fn listings_of_long_keys_on_many_shards_take_turns() {
    let node = start(2, "64");
    put_long_keys(&node);
    flood(
        &node,
        (1000, 20),
        |number| Request::object("POST", &long_key(number)).query("uploads"),
        expect_success,
    );
    let is_full_page = |response: Response| assert!(response.expect(200).body.len() > 1000 * 1100);
    flood(&node, (300, 300), |number| list(["list-type=2", "versions", "uploads"][number % 3]), is_full_page);
}

#[test]
fn a_listing_of_keys_that_escaping_lengthens_has_every_key_in_some_page() {
    let node = start(2, "4");
    let key = |number| format!("{number:04}{}", "\"".repeat(1000));
    flood(&node, (500, 20), |number| Request::put(&key(number), b""), expect_success);
    flood(
        &node,
        (60, 60),
        |_| list("list-type=2"),
        |page| {
            let page = String::from_utf8(page.expect(200).body).unwrap();
            let count = page.matches("<Key>").count();
            assert!(count > 0 && page.contains(&format!("<Key>{:04}", count - 1)));
            assert_eq!(page.contains("<IsTruncated>true"), count < 500);
        },
    );
}

#[test]
fn large_xml_bodies_take_turns() {
    let node = start(2, "4");
    let objects = |key: fn(usize) -> String| {
        Request::delete_objects(&String::from_iter(
            (0..1000).map(|number| format!("<Object><Key>{}</Key></Object>", key(number))),
        ))
    };
    let (short, long) = (objects(|number| number.to_string()), objects(long_key));
    flood(
        &node,
        (200, 200),
        |number| if number % 5 == 0 { long.clone() } else { short.clone() },
        expect_success,
    );

    let parts = Vec::from_iter((1..=10_000).map(|number| Upload::entry(number, &"0".repeat(32))));
    let completion = Upload::create(&node, "key").completion(&parts);
    flood(&node, (40, 40), |_| completion.clone(), |response| _ = response.expect_error(400, "InvalidPart"));
}

#[test]
fn large_metadata_and_many_headers_stay_within_the_budget() {
    let node = start(2, "4");
    let (metadata, body) = ("m".repeat(23 * KIB), vec![0; 60 * KIB]);
    let put = |number| Request::put(&long_key(number), &body).header("x-amz-meta-a", &metadata);
    flood(&node, (1000, 500), put, expect_success);
    flood(&node, (40, 40), |_| list("list-type=2&metadata=true"), expect_success);
    flood(&node, (500, 500), |number| Request::copy(&long_key(number), "copy"), expect_success_or_slow_down);
    let tags = "<Tagging><TagSet><Tag><Key>a</Key><Value>b</Value></Tag></TagSet></Tagging>";
    flood(
        &node,
        (1000, 1000),
        |number| Request::object("PUT", &long_key(number)).query("tagging").body(tags),
        expect_success,
    );
    let headers = ["a:"; 3500].join("\r\n");
    flood(&node, (500, 500), |_| Request::put("key", b"").unsigned(&headers), expect_success);
}

#[test]
fn listings_whose_clients_do_not_read_are_shed_for_one_that_does() {
    let node = start(1, "4");
    put_long_keys(&node);
    let mut stalled = Vec::from_iter((0..100).map(|_| node.connect()));
    stalled.iter_mut().for_each(|connection| connection.write(list("list-type=2").wire().head));
    eventually("a listing is shed", || node.metric("core_shed_clients_total") > 0.0);
    flood(&node, (1, 1), |_| list("list-type=2"), expect_success);
}

#[test]
fn a_request_that_waits_for_memory_ends_when_its_client_closes() {
    let node = start(1, "4");
    // This body needs all the memory for documents.
    let _holder = node.send_half(Request::delete_objects(&" ".repeat(5 * MIB)));
    // While the node is stopped, it can't shed the holder and serve the listing before its client has closed.
    let mut waiter = node.connect();
    node.signal(Signal::STOP);
    waiter.write(list("list-type=2").wire().head);
    waiter.finish_sending();
    node.signal(Signal::CONT);
    waiter.read_response().expect_error(503, "SlowDown");
    assert_eq!(node.metric("core_shed_clients_total"), 0.0);
}

#[test]
fn queries_that_wait_for_their_turn_end_when_their_clients_leave() {
    let node = start(1, "4");
    node.put("key", ("a".repeat(1_000_000) + "\n").repeat(8).as_bytes());
    // Each record takes some 10¹⁰ steps.
    let sql = format!("SELECT COUNT(*) FROM S3Object WHERE _1 LIKE '%{}b%'", "_".repeat(20_000));
    let begin = || {
        let mut connection = node.connect();
        connection.write(Request::select("key", &sql, "").wire().bytes());
        connection
    };
    // Half of the transfer memory is enough for five queries at most.
    let running = Vec::from_iter((0..5).map(|_| begin()));
    node.expect_metric("core_requests_in_progress", 5);
    let waiting = Vec::from_iter((0..20).map(|_| begin()));
    node.expect_metric("core_requests_in_progress", 25);
    drop(waiting);
    node.expect_metric("core_requests_in_progress", 5);
    drop(running);
    node.expect_metric("core_requests_in_progress", 0);
}
