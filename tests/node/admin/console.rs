//! The console's routes. `tests/clients` drives its page in a browser.

use std::time::Duration;

use serde_json::{Value, json};

use crate::harness::{Client, MIB, Node, Request, Response, content, encode, eventually, statement, when};

struct Browser {
    client: Client,
    session: String,
}

fn json_of(response: Response) -> Value {
    serde_json::from_slice(&response.expect(200).body).unwrap()
}

fn try_login(node: &Node, token: &Value) -> Response {
    node.admin()
        .send(Request::new("POST", "/api/login").anonymous().body(json!({"token": token}).to_string()))
}

fn with_target(request: Request, target: &str) -> Request {
    request.header("Console-Tenant", "default").header("Console-Target", target)
}

impl Browser {
    fn log_in(node: &Node) -> Self {
        let session = json_of(try_login(node, &node.cli("console")["token"]))["session"].take();
        Self { client: node.admin(), session: session.as_str().unwrap().into() }
    }

    fn sign(&self, request: Request) -> Request {
        request.anonymous().header("Authorization", format!("Bearer {}", self.session))
    }

    fn send(&self, request: Request) -> Response {
        self.client.send(self.sign(request))
    }

    fn command(&self, command: Value) -> Response {
        self.send(Request::new("POST", "/api/command").body(command.to_string()))
    }

    fn s3(&self, request: Request, target: &str) -> Response {
        self.send(with_target(request, target))
    }
}

#[test]
fn nothing_but_the_login_page_is_served_without_a_session() {
    let node = Node::start();
    node.put("key", b"data");
    try_login(&node, &json!("")).expect(401);
    let token = node.cli("console")["token"].take();
    try_login(&node, &json!("0".repeat(64))).expect(401);
    node.admin().send(Request::new("GET", "/").anonymous()).expect(200).header("content-security-policy");
    for session in ["", "guess", token.as_str().unwrap()] {
        let untrusted = Browser { client: node.admin(), session: session.into() };
        untrusted.command(json!({"command": "status"})).expect(401);
        untrusted.s3(Request::new("DELETE", "/api/s3"), "/bucket/key").expect(401);
        untrusted.send(Request::new("GET", format!("/download/{session}"))).expect(403);
    }
    // A browser lets another site add the Authorization header only if this preflight succeeds.
    let preflight =
        Request::new("OPTIONS", "/api/command").anonymous().header("Origin", "http://elsewhere.example");
    node.admin().send(preflight).expect(404).expect_no_header("access-control-allow-origin");
    node.get("key").expect_body(b"data");
}

#[test]
fn a_session_ends_at_logout_and_with_its_token() {
    let mut node = Node::start();
    let (leaving, staying, pulse) =
        (Browser::log_in(&node), Browser::log_in(&node), json!({"command": "pulse"}));
    leaving.send(Request::new("POST", "/api/logout")).expect(200);
    leaving.command(pulse.clone()).expect(401).expect_containing("logged out");
    staying.command(pulse.clone()).expect(200);
    let (old, new) = (node.cli("console")["token"].take(), node.cli("console --rotate")["token"].take());
    staying.command(pulse.clone()).expect(401).expect_containing("token has been replaced");
    try_login(&node, &old).expect(401);
    let session = Browser::log_in(&node).session;
    node.kill_and_restart();
    Browser { client: node.admin(), session }.command(pulse).expect(401).expect_containing("restarted");
    try_login(&node, &new).expect(200).expect_no_header("set-cookie");
}

#[test]
fn over_tls_an_object_is_uploaded_and_its_download_link_serves_one_attachment() {
    let mut node = Node::unstarted();
    node.issue_certificate(&rcgen::PKCS_ECDSA_P256_SHA256);
    node.first_start(&[
        "--admin-tls",
        "--tls-cert",
        "chain.pem",
        "--tls-key",
        "key.pem",
        "--audit-log",
        "audit",
    ]);
    let (browser, body, key) = (Browser::log_in(&node), content(1, 2 * MIB), "a/../\"page\" ü.html");
    assert!(browser.client.tls.is_some());
    let (put, target) = (
        Request::new("PUT", "/api/s3").header("Content-Type", "text/html"),
        format!("/bucket/{}", encode(key)),
    );
    browser.s3(put.body(&body), &target).expect(200);
    node.get(key).expect_body(&body).expect_header("content-type", "text/html");
    browser.s3(Request::new("GET", "/api/s3"), &target).expect(404);
    browser.s3(Request::new("PUT", "/api/s3").body("{}"), "/bucket?policy").expect(403);

    let offer = json_of(browser.command(json!({"command": "download", "bucket": "bucket", "key": key})));
    let fetch = || node.admin().send(Request::new("GET", offer["url"].as_str().unwrap()).anonymous());
    let response = fetch()
        .expect_body(&body)
        .expect_header("content-type", "application/octet-stream")
        .expect_header("content-disposition", "attachment; filename*=UTF-8''%22page%22%20%C3%BC.html")
        .expect_header("x-content-type-options", "nosniff");
    assert!(response.header("content-security-policy").starts_with("sandbox;"));
    fetch().expect(403);

    node.stop();
    let lines = node.audit_lines("audit");
    let operations = lines.iter().filter(|line| line["via"] == "console").map(|line| &line["operation"]);
    assert_eq!(
        Vec::from_iter(operations),
        ["console login", "PutObject", "PutBucketPolicy", "GetObject", "console request"]
    );
}

#[test]
fn a_share_link_serves_its_version_until_its_key_is_revoked() {
    let node = Node::start_versioned();
    let (browser, key) = (Browser::log_in(&node), "a b+c/ü?");
    let version = node.put_version(key, b"old");
    node.put(key, b"new");
    let share = |endpoint: &str| {
        browser.command(json!({
            "command": "share", "bucket": "bucket", "key": key, "version": version, "seconds": 600, "endpoint": endpoint,
        }))
    };
    share("javascript:alert(1)").expect(400);
    let link = json_of(share(&node.url()));
    let target = link["url"].as_str().unwrap().strip_prefix(&node.url()).unwrap();
    let fetch = || {
        let mut connection = node.connect();
        connection.write(format!("GET {target} HTTP/1.1\r\nHost: 127.0.0.1:{}\r\n\r\n", node.port));
        connection.read_response()
    };
    fetch().expect_body(b"old");
    browser.command(json!({"command": "revoke_key", "access_key": link["access_key"]})).expect(200);
    fetch().expect(403);
    share(&node.url()).expect(400).expect_containing("no access key");
}

#[test]
fn a_listing_of_versions_goes_on_where_its_page_ended() {
    let node = Node::start_versioned();
    let mut connection = node.connect();
    let versions: Vec<_> = (0..205).map(|_| connection.send(Request::put("key", b"")).version_id()).collect();
    let (browser, mut after, mut listed) = (Browser::log_in(&node), Value::Null, Vec::new());
    for _ in 0..2 {
        let list =
            json!({"command": "list", "bucket": "bucket", "prefix": "", "versions": true, "after": after});
        let mut page = json_of(browser.command(list));
        listed.extend(page["entries"].as_array().unwrap().iter().map(|entry| entry["version"].clone()));
        after = page["next"].take();
    }
    assert!(after.is_null() && listed.iter().eq(versions.iter().rev()));
}

#[test]
fn no_bucket_or_key_name_turns_one_operation_into_another() {
    let node = Node::start();
    node.put("db.dump", b"data");
    node.call("PUT", "/empty").expect(200);
    let browser = Browser::log_in(&node);
    for target in ["/bucket%2Fdb.dump", "/bucket%2fdb.dump", "/fresh%2F"] {
        browser.s3(Request::new("PUT", "/api/s3"), target).expect_error(400, "InvalidBucketName");
    }
    for (method, operation, target) in [
        ("PUT", "CreateBucket", "/bucket/db.dump"),
        ("PUT", "PutObject", "/fresh/"),
        ("PUT", "PutObject", "/bucket?versioning"),
        ("DELETE", "DeleteObject", "/empty/"),
        ("DELETE", "DeleteBucket", "/bucket/db.dump"),
    ] {
        let request = Request::new(method, "/api/s3").header("Console-Operation", operation);
        browser.s3(request, target).expect_error(400, "InvalidRequest");
    }
    node.get("db.dump").expect_body(b"data");
    node.call("HEAD", "/empty").expect(200);
    node.call("HEAD", "/fresh").expect(404);
}

#[test]
fn a_change_is_refused_if_versioning_differs_from_what_the_operator_saw() {
    let node = Node::start_versioned();
    node.set_versioning("Suspended");
    node.put("key", b"data");
    let browser = Browser::log_in(&node);
    node.set_versioning("Enabled");
    let put = Request::new("PUT", "/api/s3").header("Console-Versioning", "enabled").body("other data");
    let (mut upload, rest) = browser.client.send_half(browser.sign(with_target(put, "/bucket/key")));
    node.set_versioning("Suspended");
    upload.write(rest);
    upload.read_response().expect(412);
    let send = |method, known| {
        browser.s3(Request::new(method, "/api/s3").header("Console-Versioning", known), "/bucket/key")
    };
    send("PUT", "enabled").expect(412);
    send("DELETE", "enabled").expect(412);
    send("DELETE", "off").expect(400);
    node.get("key").expect_body(b"data");
    send("DELETE", "suspended").expect(204);
}

#[test]
fn a_listing_obeys_the_policy_for_its_prefix_and_its_kind() {
    let node = Node::start();
    let browser = Browser::log_in(&node);
    let list = |prefix, versions| {
        browser
            .command(json!({"command": "list", "bucket": "bucket", "prefix": prefix, "versions": versions}))
            .status
    };
    node.set_bucket_policy(&[statement(
        "Deny",
        "s3:ListBucket",
        "",
        when("StringLike", "s3:prefix", "a+b &c/*"),
    )]);
    assert_eq!([list("", false), list("a+b &c/", false), list("a+b &c/", true)], [200, 403, 200]);
    node.set_bucket_policy(&[statement("Deny", "s3:ListBucketVersions", "", json!({}))]);
    assert_eq!([list("", false), list("", true)], [200, 403]);
}

#[test]
fn a_share_link_that_would_not_work_is_refused() {
    let node = Node::start_with_tls(&[]);
    node.set_versioning("Enabled");
    let (gone, marker) = (node.put_version("hidden", b"data"), node.put_marker("hidden"));
    node.delete_version("hidden", &gone).expect(204);
    node.tls().send(Request::put("sealed", b"data").customer_key(&[7; 32])).expect(200);
    node.put("key", b"data");
    node.put("only-tls", b"data");
    node.set_bucket_policy(&[statement(
        "Deny",
        "s3:GetObject",
        "/only-tls",
        when("Bool", "aws:SecureTransport", "false"),
    )]);
    let (browser, url) = (Browser::log_in(&node), node.url());
    let share = |key: &str, version: Option<&str>, endpoint: &str| {
        browser.command(json!({
            "command": "share", "bucket": "bucket", "key": key, "version": version, "seconds": 600, "endpoint": endpoint,
        }))
    };
    for (key, version) in
        [("absent", None), ("hidden", None), ("hidden", Some(&gone)), ("hidden", Some(&marker))]
    {
        share(key, version.map(String::as_str), &url).expect(400).expect_containing("would not work");
    }
    share("sealed", None, &url).expect(400).expect_containing("would not work");
    share("only-tls", None, &url).expect(400).expect_containing("policy denies");
    share("only-tls", None, "https://s3.example.com").expect(200);
    share("key", None, "http://bucket.localhost:9000").expect(400).expect_containing("bucket's name");
    share("key", None, &url).expect(200);
    let presigned = when("StringEquals", "s3:authType", "REST-QUERY-STRING");
    node.set_bucket_policy(&[statement("Deny", "s3:GetObject", "/*", presigned)]);
    share("key", None, &url).expect(400).expect_containing("policy denies");
}

#[test]
fn the_node_says_how_a_transfer_ended_and_never_begins_one_that_was_cancelled() {
    let node = Node::start();
    let browser = Browser::log_in(&node);
    let command =
        |command, id: &str| json_of(browser.command(json!({"command": command, "id": id})))["state"].take();
    let put = |id: &str| Request::new("PUT", "/api/s3").header("Console-Transfer", id).body(content(1, MIB));
    let [early, late, halfway] = ["a", "b", "c"].map(|digit| digit.repeat(32));

    assert_eq!([command("transfer", &early), command("cancel_transfer", &early)], ["unknown", "failed"]);
    browser.s3(put(&early).body("short"), "/bucket/early").expect(409);

    browser.s3(put(&late), "/bucket/late").expect(200);
    eventually("the transfer is done", || command("cancel_transfer", &late) == "done");

    let (upload, _) = browser.client.send_half(browser.sign(with_target(put(&halfway), "/bucket/halfway")));
    assert_eq!(command("cancel_transfer", &halfway), "running");
    drop(upload);
    eventually("the transfer has failed", || command("transfer", &halfway) == "failed");
    assert_eq!(node.keys(), ["late"]);
}

#[test]
fn the_latency_plot_leaves_out_time_spent_waiting_for_the_client() {
    let node = Node::start();
    let (mut upload, rest) = node.send_half(Request::put("key", b"data"));
    std::thread::sleep(Duration::from_millis(300));
    upload.write(rest);
    upload.read_response().expect(200);
    node.expect_metric("request_latency_seconds_count", 2);
    let latency = json_of(Browser::log_in(&node).command(json!({"command": "pulse"})))["latency"].take();
    let bounds =
        latency["bounds"].as_array().unwrap().iter().take_while(|bound| bound.as_f64() <= Some(0.25));
    let plotted: f64 =
        bounds.zip(latency["counts"].as_array().unwrap()).filter_map(|(_, count)| count.as_f64()).sum();
    let quick = ["CreateBucket", "PutObject"]
        .map(|name| node.metric(&format!(r#"request_latency_seconds_bucket{{operation="{name}",le="0.25""#)));
    assert_eq!(plotted, quick.iter().sum::<f64>());
}
