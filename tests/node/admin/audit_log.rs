//! The audit log, which has a line for each request and each command.

use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::net::TcpListener;
use std::os::unix::fs::PermissionsExt;
use std::process::Stdio;

use rustix::fs::{CWD, Mode, mkfifoat};
use serde_json::{Value, json};

use crate::harness::{ACCESS_KEY, Form, MIB, Node, Request, SECRET_KEY, Signature, content, eventually};

const LOG: &str = "audit.jsonl";

#[track_caller]
fn expect_line(lines: &[Value], fields: Value) {
    let has_all =
        |line: &&Value| fields.as_object().unwrap().iter().all(|(name, value)| line[name] == *value);
    assert_eq!(lines.iter().filter(has_all).count(), 1, "lines with {fields} in {:#}", json!(lines));
}

#[test]
fn each_request_has_a_line_that_says_who_did_what() {
    let mut node = Node::start_with(&["--audit-log", LOG]);
    node.set_versioning("Enabled");
    let key = "a \"quoted\"\nkey";
    let put = node.put(key, &content(1, MIB));
    let (id, version) = (put.header("x-amz-request-id"), put.version_id());
    node.get_range(key, 0, 9).expect(206);
    node.send(Request::copy("absent", "copy")).expect(404);
    node.send(Form::new("form").signed(Signature::V4).post(b"data")).expect(204);
    node.delete_objects(&format!("<Object><Key>gone</Key><VersionId>{version}</VersionId></Object>"))
        .expect(200);
    node.send(Request::get("key").keys(ACCESS_KEY, "a wrong secret")).expect(403);
    node.send(Request::delete("key").anonymous()).expect(403);
    let mut connection = node.connect();
    connection.write("not HTTP\r\n\r\n");
    connection.read_response().expect(400);
    node.stop();

    let lines = node.audit_lines(LOG);
    assert_eq!(lines.len(), 10);
    for fields in [
        json!({
            "request_id": id, "via": "s3", "tenant": "default", "access_key": ACCESS_KEY, "source": "127.0.0.1",
            "operation": "PutObject", "bucket": "bucket", "key": key, "version": version,
            "received_bytes": MIB, "status": 200, "error": null,
        }),
        json!({"operation": "GetObject", "version": version, "sent_bytes": 10, "status": 206}),
        json!({"operation": "CopyObject", "error": "NoSuchKey", "details": {"copy_source": "/bucket/absent"}}),
        json!({"operation": "PostObject", "key": "form", "access_key": ACCESS_KEY}),
        json!({"operation": "DeleteObjects", "details": {"objects": [{"key": "gone", "version": version, "error": null}]}}),
        json!({"operation": "GetObject", "access_key": ACCESS_KEY, "status": 403, "error": "SignatureDoesNotMatch"}),
        json!({"operation": "DeleteObject", "tenant": null, "status": 403}),
        json!({"operation": "Unknown", "source": "127.0.0.1", "status": 400}),
    ] {
        expect_line(&lines, fields);
    }
    let time: jiff::Timestamp = lines[0]["time"].as_str().unwrap().parse().unwrap();
    assert!((jiff::Timestamp::now().as_second() - time.as_second()).abs() < 600);
    assert!(lines.iter().any(|line| line["duration_us"].as_u64().unwrap() > 0));
}

#[test]
fn an_anonymous_client_cannot_make_a_long_line() {
    let mut node = Node::start_with(&["--audit-log", LOG]);
    let long = "%01".repeat(2000);
    let request = Request::new("GET", format!("/{long}/{long}?versionId={long}"));
    node.send(request.anonymous().header("x-amz-copy-source", &long)).expect(404);
    node.stop();
    let lines = node.audit_lines(LOG);
    assert!(lines.len() == 2 && lines.iter().all(|line| line.to_string().len() < 8 << 10));
}

#[test]
fn a_dash_as_the_path_logs_to_standard_output() {
    let node = Node::start_with(&["--audit-log", "-"]);
    eventually("a line is there", || node.stdout().contains(r#""operation":"CreateBucket""#));
}

#[test]
fn an_abandoned_download_is_logged_with_an_error() {
    let mut node = Node::start_with(&["--audit-log", LOG]);
    node.put("key", &content(1, 32 * MIB));
    drop(node.begin_get("key"));
    node.stop();
    expect_line(
        &node.audit_lines(LOG),
        json!({"operation": "GetObject", "status": 200, "error": "ConnectionClosed"}),
    );
}

#[test]
fn commands_are_logged_without_secrets_on_a_running_and_a_stopped_node() {
    const SECRET: &str = "a-secret-for-the-test";
    let mut node = Node::start_with(&["--audit-log", LOG]);
    node.cli(&format!("tenant create acme --access-key ACME --secret-key {SECRET}"));
    node.expect_refusal(&mut node.cli_command("tenant remove nobody"), "no tenant");
    let remote = format!(
        "remote add far --url http://u:{SECRET}@127.0.0.1:1 --bucket b --access-key A --secret-key {SECRET}"
    );
    assert!(!node.run(&mut node.cli_command(&remote)).status.success());
    node.send(Request::get("key").keys(SECRET, "the two are swapped")).expect(403);
    node.expect_refusal(&mut node.cli_command(&format!("key revoke {SECRET}")), "no access key");
    node.admin().send(Request::new("POST", "/api/command").anonymous()).expect(401);
    let token = node.cli("console")["token"].as_str().unwrap().to_owned();
    node.stop();
    node.cli("key revoke ACME");

    let (lines, user) = (node.audit_lines(LOG), format!("uid {}", rustix::process::geteuid().as_raw()));
    expect_line(
        &lines,
        json!({"via": "command", "user": user, "operation": "tenant create", "tenant": "acme", "status": 200}),
    );
    expect_line(
        &lines,
        json!({"operation": "tenant remove", "status": 400, "error": "there is no tenant \"nobody\""}),
    );
    expect_line(&lines, json!({"operation": "key revoke", "access_key": "ACME"}));
    expect_line(&lines, json!({"operation": "key revoke", "access_key": null, "status": 400}));
    expect_line(&lines, json!({"via": "console", "operation": "console request", "status": 401}));
    let text = fs::read_to_string(node.scratch(LOG)).unwrap();
    assert!([SECRET, SECRET_KEY, &token].iter().all(|secret| !text.contains(secret)), "{text}");
    assert_eq!(fs::metadata(node.scratch(LOG)).unwrap().permissions().mode() & 0o777, 0o600);

    node.serve(&[]);
    node.stop();
    node.cli("tenant list");
    assert_eq!(node.audit_lines(LOG), lines);
}

#[test]
fn a_command_that_a_stop_cuts_off_has_its_line() {
    let mut node = Node::start_with(&["--audit-log", LOG]);
    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    silent.set_nonblocking(true).unwrap();
    let url = format!("http://{}", silent.local_addr().unwrap());
    node.cli(&Node::remote_add_line("far", &url, "--timeout 600"));
    let mut command = node.cli_command("remote test far").stderr(Stdio::null()).spawn().unwrap();
    let mut call = None;
    eventually("the node calls the remote", || {
        call = silent.accept().ok();
        call.is_some()
    });
    node.stop();
    assert!(!command.wait().unwrap().success());
    expect_line(&node.audit_lines(LOG), json!({"operation": "remote test", "status": 503}));
}

#[test]
fn the_log_rotates_and_keeps_the_newest_lines() {
    let mut node = Node::unstarted();
    node.serve(&["--audit-log", LOG, "--audit-log-size", "4KiB", "--audit-log-files", "2"]);
    // All requests use one connection, since only the lines of one core are in order.
    let mut connection = node.connect();
    (0..100).for_each(|number| _ = connection.send(Request::head(&number.to_string())));
    node.stop();
    assert!(!node.scratch("audit.jsonl.3").exists());
    let files = ["audit.jsonl.2", "audit.jsonl.1", LOG];
    assert!(files.iter().all(|file| fs::metadata(node.scratch(file)).unwrap().len() <= 4096));
    let lines = files.iter().flat_map(|file| node.audit_lines(file));
    let keys: Vec<usize> = lines.map(|line| line["key"].as_str().unwrap().parse().unwrap()).collect();
    assert!(keys.len() > 20 && keys.iter().copied().eq(100 - keys.len()..100), "{keys:?}");
}

#[test]
fn a_blocked_log_delays_no_request_and_reports_the_lines_that_it_dropped() {
    const REQUESTS: usize = 3000;
    let mut node = Node::unstarted();
    mkfifoat(CWD, node.scratch("pipe"), Mode::RWXU).unwrap();
    node.serve(&["--audit-log", "pipe", "--memory", "64MiB"]);
    let (mut connection, key) = (node.connect(), "k".repeat(1000));
    (0..REQUESTS).for_each(|_| _ = connection.send(Request::head(&key).anonymous()).expect(404));
    eventually("lines are dropped", || node.metric("audit_dropped_lines_total") > 0.0);
    assert!(node.cli("status")["problems"].to_string().contains("audit log"));

    let lines = BufReader::new(File::open(node.scratch("pipe")).unwrap()).lines();
    let reader = std::thread::spawn(|| {
        let lines = lines.map(|line| serde_json::from_str::<Value>(&line.unwrap()).unwrap());
        lines.map(|line| line["details"]["lines"].as_u64().unwrap_or(1)).sum::<u64>()
    });
    node.stop();
    assert_eq!(reader.join().unwrap(), REQUESTS as u64 + 1);
}

#[test]
fn settings_that_cannot_take_effect_are_refused() {
    let node = Node::unstarted();
    for (flags, word) in [
        (&["--audit-log", "absent/audit.jsonl"][..], "cannot open the audit log"),
        (&["--audit-log-size", "1MiB"], "need an --audit-log"),
        (&["--audit-log", "/dev/null", "--audit-log-files", "2"], "plain file"),
        (&["--audit-log", LOG, "--audit-log-files", "0"], "from 1 to"),
        (&["--admin-tls"], "--tls-cert"),
    ] {
        node.expect_refusal(&mut node.serve_command(flags), word);
    }
}
