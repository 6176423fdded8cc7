//! The commands for tenants, keys, users and groups, on a running node and on a stopped one.

use std::fs::{self, File};
use std::os::unix::fs::PermissionsExt;

use serde_json::{Value, json};

use crate::harness::{ACCESS_KEY, Caller, Node, Request, eventually, statement, two_cores_or_skip};

/// The status of ListBuckets on each of two connections. They are open together, so they are on different
/// cores.
fn statuses(node: &Node, caller: &Caller) -> Vec<u16> {
    let connections = [node.connect(), node.connect()];
    connections.map(|mut connection| connection.send(caller.sign(Request::new("GET", "/"))).status).into()
}

fn column(records: Value, field: &str) -> Value {
    records.as_array().unwrap().iter().map(|record| record[field].clone()).collect()
}

#[test]
fn what_is_done_to_a_stopped_node_is_there_when_it_starts() {
    let mut node = Node::start_with(&["--capacity", "80MiB"]);
    node.kill();
    let tenant = node.new_tenant("acme");
    let user = node.new_user("acme", "ann");
    node.set_group_policy(&user, &[statement("Allow", "s3:ListAllMyBuckets", "", json!({"Resource": "*"}))]);
    let changed = node.cli("tenant change acme --rename apex --quota 1GiB --allow-select true");
    assert_eq!(
        [&changed["id"], &changed["quota_bytes"], &changed["allow_select"]],
        [&tenant.0["id"], &json!(1 << 30), &json!(true)]
    );
    assert!(node.check().status.success());

    node.serve(&["--capacity", "80MiB"]);
    assert_eq!([statuses(&node, &tenant), statuses(&node, &user)], [[200; 2]; 2]);
    assert_eq!(column(node.cli("tenant list"), "name"), json!(["default", "apex"]));
    assert_eq!(column(node.cli("key list --tenant apex"), "user"), json!([null, "ann"]));
    assert_eq!(column(node.cli("user list"), "groups"), json!([["ann"]]));
    assert_eq!(node.cli("group list")[0]["policy"]["Statement"][0]["Effect"], "Allow");
    assert_eq!(node.cli("tenant change apex --quota none")["quota_bytes"], Value::Null);
}

#[test]
fn a_key_stops_working_on_every_core_as_soon_as_it_or_its_owner_is_removed() {
    // The assertions also hold on one core, so the test goes on.
    two_cores_or_skip();
    let mut node = Node::start();
    let (tenant, user) = (node.new_tenant("acme"), node.new_user("default", "ann"));
    node.set_group_policy(&user, &[statement("Allow", "s3:*", "", json!({"Resource": "*"}))]);
    let (key, kept) = (Caller(node.cli("key create")), Caller(node.cli("key create")));
    let revoke = format!("key revoke {}", key.field("access_key"));
    for (caller, line) in [(&key, &revoke[..]), (&user, "user remove ann"), (&tenant, "tenant remove acme")] {
        assert_eq!(statuses(&node, caller), [200; 2]);
        node.cli(line);
        assert_eq!(statuses(&node, caller), [403; 2], "{line}");
    }
    node.cli("user create ann --group ann");
    assert_ne!(node.new_tenant("acme").field("id"), tenant.field("id"));
    // A restart must not bring this key back, although the node's environment still names it.
    node.cli(&format!("key revoke {ACCESS_KEY}"));
    node.kill_and_restart();
    assert_eq!([&key, &user, &tenant, &kept].map(|caller| statuses(&node, caller)[0]), [403, 403, 403, 200]);
    node.call("GET", "/").expect_error(403, "InvalidAccessKeyId");
}

#[test]
fn a_key_expires_and_can_be_extended() {
    let node = Node::start();
    let key = Caller(node.cli("key create --expires 90d"));
    assert_eq!(statuses(&node, &key), [200; 2]);
    let change = |when| node.cli(&format!("key change {} --expires {when}", key.field("access_key")));
    change("5s");
    eventually("the key has expired", || statuses(&node, &key) == [403; 2]);
    assert_eq!(column(node.cli("key list"), "expired"), json!([false, true]));
    change("never");
    assert_eq!(statuses(&node, &key), [200; 2]);
}

#[test]
fn a_removed_group_takes_its_members_rights_with_it_for_good() {
    let node = Node::start();
    let user = node.new_user("default", "ann");
    let everything = [statement("Allow", "s3:*", "", json!({"Resource": "*"}))];
    node.set_group_policy(&user, &everything);
    node.cli("group remove ann");
    node.cli("group create ann");
    node.set_group_policy(&user, &everything);
    assert_eq!(statuses(&node, &user), [403; 2]);
    node.cli("user change ann --join ann");
    assert_eq!(statuses(&node, &user), [200; 2]);
    node.cli("group change ann --no-policy");
    assert_eq!(statuses(&node, &user), [403; 2]);
}

#[test]
fn a_secret_can_be_given_in_three_ways_and_is_shown_only_once() {
    const SECRET: &str = "a-secret-to-search-for";
    let mut node = Node::start();
    fs::write(node.scratch("secret"), format!("\u{feff}{SECRET}\r\n")).unwrap();
    let outputs = [
        node.run(&mut node.cli_command(&format!("tenant create a --access-key FLAG --secret-key {SECRET}"))),
        node.run(
            node.cli_command("key create --access-key INPUT --secret-key -")
                .stdin(File::open(node.scratch("secret")).unwrap()),
        ),
        node.run(
            node.cli_command("key create")
                .env("PENSTOCK_NEW_ACCESS_KEY", "ENVIRONMENT")
                .env("PENSTOCK_NEW_SECRET_KEY", SECRET),
        ),
    ];
    for (exit, access_key) in outputs.iter().zip(["FLAG", "INPUT", "ENVIRONMENT"]) {
        assert!(exit.stdout.contains(SECRET), "{exit:?}");
        node.send(Request::new("GET", "/").keys(access_key, SECRET)).expect(200);
    }
    let listed = node.run(&mut node.cli_command("key list")).stdout + &node.cli("key list").to_string();
    assert!(listed.contains("ENVIRONMENT") && !(listed + &node.log()).contains(SECRET));
    node.kill();
    assert_eq!(
        [SECRET, "ENVIRONMENT"].map(|text| node.drive().find(text.as_bytes()).is_empty()),
        [true, false]
    );
}

#[test]
fn a_command_that_cannot_be_carried_out_says_why_and_changes_nothing() {
    let mut node = Node::unstarted();
    node.expect_refusal(&mut node.cli_command("tenant list"), "no node");
    node.first_start(&[]);
    fs::write(
        node.scratch("bad.json"),
        r#"{"Statement": {"Effect": "Allow", "Action": "s3:Fly", "Resource": "*"}}"#,
    )
    .unwrap();
    fs::write(node.scratch("long.json"), " ".repeat(5121)).unwrap();
    for (line, word) in [
        ("tenant create default", "exists"),
        ("tenant create a/b", "no name"),
        (&format!("tenant create a --access-key {ACCESS_KEY}"), "exists"),
        ("tenant create a --secret-key short", "8 to 128"),
        ("tenant remove default", "still has buckets"),
        ("tenant change default", "required"),
        ("key create --tenant nobody", "no tenant"),
        ("key create --user nobody", "no user"),
        ("key create --expires 2020-01-01T00:00:00Z", "passed"),
        ("key revoke NOTHING", "no access key"),
        ("user create ann --group nothing", "no group"),
        ("group create a --policy bad.json", "s3:fly"),
        ("group create a --policy long.json", "5120"),
    ] {
        node.expect_refusal(&mut node.cli_command(line), word);
    }
    let counts = ["tenant", "key", "user", "group"]
        .map(|noun| node.cli(&format!("{noun} list")).as_array().unwrap().len());
    assert_eq!(counts, [1, 1, 0, 0]);
}

#[test]
fn the_socket_is_private_and_works_under_a_long_path() {
    let mut node = Node::unstarted();
    node.data = node.scratch(&"d".repeat(200));
    node.first_start(&[]);
    assert_eq!(node.data.join("control.sock").metadata().unwrap().permissions().mode() & 0o777, 0o600);
    assert_eq!(statuses(&node, &node.new_tenant("acme")), [200; 2]);
}
