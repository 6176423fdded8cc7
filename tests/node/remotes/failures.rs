//! A remote that keeps failing for some objects, as an S3 target and as a cloud pool.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::{io, thread};

use crate::harness::{Node, eventually, placement_rule};

const STATUS: &str = "x-amz-replication-status";

#[derive(Default)]
struct State {
    /// A PUT whose body begins with `bad` gets this status and code.
    error: Option<(u16, &'static str)>,
    failed_puts: usize,
    /// The path and the body of each PUT that has succeeded, in order.
    stored: Vec<(String, String)>,
}

/// Just enough of an S3 service to store small objects. Its listener lasts as long as the process.
#[derive(Clone, Default)]
struct FakeS3(Arc<Mutex<State>>);

impl FakeS3 {
    fn start(node: &Node, status: u16, code: &'static str) -> Self {
        let (service, listener) = (Self::default(), TcpListener::bind("127.0.0.1:0").unwrap());
        service.state().error = Some((status, code));
        let (url, serving) = (format!("http://{}", listener.local_addr().unwrap()), service.clone());
        thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                let service = serving.clone();
                thread::spawn(move || service.serve(&stream));
            }
        });
        node.cli(&Node::remote_add_line("far", &url, "--tenant default"));
        service
    }

    fn state(&self) -> std::sync::MutexGuard<'_, State> {
        self.0.lock().unwrap()
    }

    fn serve(&self, mut stream: &TcpStream) -> io::Result<()> {
        let mut reader = BufReader::new(stream);
        loop {
            let lines = reader.by_ref().lines().map_while(Result::ok);
            let head = Vec::from_iter(lines.take_while(|line| !line.is_empty()));
            let Some(request) = head.first() else { return Ok(()) };
            let len = head.iter().find_map(|line| line.strip_prefix("content-length: "));
            let mut body = String::new();
            reader.by_ref().take(len.map_or(0, |len| len.parse().unwrap())).read_to_string(&mut body)?;
            let words = Vec::from_iter(request.split(' '));
            let (status, len, text) = self.respond(words[0], words[1], body);
            stream.write_all(
                format!("HTTP/1.1 {status} -\r\ncontent-length: {len}\r\n\r\n{text}").as_bytes(),
            )?;
        }
    }

    /// Returns the status, the Content-Length and the body of the response.
    fn respond(&self, method: &str, path: &str, body: String) -> (u16, usize, String) {
        let state = &mut *self.state();
        match (method, state.error) {
            ("PUT", Some((status, code))) if body.starts_with("bad") => {
                state.failed_puts += 1;
                let text = format!("<Error><Code>{code}</Code></Error>");
                (status, text.len(), text)
            }
            ("PUT", _) => {
                state.stored.push((path.into(), body));
                (200, 0, String::new())
            }
            _ => match state.stored.iter().rfind(|(own, _)| own == path && method == "HEAD") {
                Some((_, body)) => (200, body.len(), String::new()),
                None => (404, 0, String::new()),
            },
        }
    }

    fn bodies_of(&self, key: &str) -> Vec<String> {
        let (state, path) = (self.state(), format!("/bucket/{key}"));
        state.stored.iter().filter(|(own, _)| *own == path).map(|(_, body)| body.clone()).collect()
    }
}

fn retry_until_failed(node: &Node) {
    eventually("the object counts as failed", || {
        node.remote_status()["failed"] == 1 || node.cli("remote retry far")["queued"] == 1
    });
}

#[test]
fn thousands_of_failing_keys_delay_only_their_own_changes_which_stay_in_order() {
    const FAILING: usize = 4224;
    let mut node = Node::start_with(&["--shards", "1"]);
    let service = FakeS3::start(&node, 500, "InternalError");
    node.set_versioning("Enabled");
    node.replicate_all();
    node.put("key", b"bad first");
    thread::scope(|scope| {
        for first in 0..32 {
            let client = *node;
            scope.spawn(move || {
                (first..FAILING).step_by(32).for_each(|n| drop(client.put(&n.to_string(), b"bad")))
            });
        }
    });
    for (key, restarts) in [("before a restart", true), ("after it", false)] {
        node.put("key", key.as_bytes());
        node.put(&key.replace(' ', "-"), b"good");
        eventually("the good key has arrived", || {
            node.head(&key.replace(' ', "-")).header(STATUS) == "COMPLETED"
        });
        if restarts {
            node.kill_and_restart();
        }
    }
    eventually("all others are held up", || node.remote_status()["held_up"] == FAILING + 3);
    node.expect_metric("remote_held_up_changes", FAILING + 3);
    assert!(node.remote_status()["last_fault"].as_str().unwrap().contains("500 InternalError"));
    assert!(node.log().matches("is held up").count() <= 2, "{}", node.log());
    assert_eq!(service.bodies_of("key"), [""; 0]);

    service.state().error = None;
    node.put("key", b"last");
    node.cli("remote retry far");
    node.await_empty_backlog();
    assert_eq!(service.bodies_of("key"), ["bad first", "before a restart", "after it", "last"]);
    assert_eq!(service.state().stored.len(), FAILING + 6);
    let status = node.remote_status();
    assert!(status["held_up"] == 0 && status["failed"] == 0 && status["last_fault"].is_null(), "{status}");
    node.stop_and_verify();
}

#[test]
fn a_change_that_keeps_getting_bad_digest_fails_and_unblocks_the_next_one() {
    let mut node = Node::start();
    let service = FakeS3::start(&node, 400, "BadDigest");
    node.set_versioning("Enabled");
    node.replicate_all();
    let bad = node.put_version("key", b"bad");
    node.put("key", b"good");
    node.await_empty_backlog();
    node.get_version("key", &bad).expect_header(STATUS, "FAILED");
    assert_eq!(service.bodies_of("key"), ["good"]);
    assert_eq!(service.state().failed_puts, 5);
    assert!(node.cli("remote failures far")[0]["reason"].as_str().unwrap().contains("BadDigest"));
    assert!(
        node.log().contains("has failed, see `penstock remote failures`: \"bucket/key\""),
        "{}",
        node.log()
    );
    node.stop_and_verify();
}

#[test]
fn an_object_that_a_pool_keeps_refusing_stays_on_the_drives_and_is_listed_as_failed() {
    for (status, code) in [(403, "AccessDenied"), (400, "BadDigest")] {
        let mut node = Node::start();
        let service = FakeS3::start(&node, status, code);
        node.put("key", b"bad");
        node.apply_placement_policy(&placement_rule(
            "all",
            "ingest = \"dual-commit\"",
            "cloud_pool = \"far\"",
        ));
        retry_until_failed(&node);
        node.stop_and_verify();
        node.restart();
        let (failure, explained) = (node.cli("remote failures far")[0].take(), node.explain("key"));
        assert_eq!((&failure["key"], &explained["pool_state"]), (&"key".into(), &"being sent".into()));
        for shown in [&failure["reason"], &explained["pool_fault"], &node.remote_status()["last_fault"]] {
            assert!(shown.as_str().unwrap().contains(code), "{shown}");
        }
        node.expect_metric("remote_failed_changes", 1);
        node.get("key").expect_body(b"bad");

        service.state().error = None;
        node.cli("remote retry far");
        node.await_empty_backlog();
        assert_eq!(node.explain("key")["pool_state"], "only there");
        assert!(node.remote_status()["failed"] == 0 && node.explain("key")["pool_fault"].is_null());
        node.stop_and_verify();
    }
}
