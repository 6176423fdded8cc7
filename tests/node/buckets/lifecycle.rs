//! Lifecycle rules, and as much of their pass as can be seen without waiting a day.

use jiff::fmt::rfc2822::DateTimeParser;

use crate::harness::{DELETE_MARKER, KIB, Node, Request, Upload, content, eventually};

const EXPIRATION: &str = "x-amz-expiration";
const OVERDUE: &str = "<Expiration><Date>2020-01-01T00:00:00Z</Date></Expiration>";
const IN_A_DAY: &str = "<Expiration><Days>1</Days></Expiration>";
const LONE_MARKERS: &str =
    "<Expiration><ExpiredObjectDeleteMarker>true</ExpiredObjectDeleteMarker></Expiration>";
const OLD_VERSIONS: &str =
    "<NoncurrentVersionExpiration><NoncurrentDays>1</NoncurrentDays></NoncurrentVersionExpiration>";
const OLD_UPLOADS: &str = "<AbortIncompleteMultipartUpload>\
    <DaysAfterInitiation>1</DaysAfterInitiation></AbortIncompleteMultipartUpload>";
const TAG: &str = "<Tag><Key>class</Key><Value>temp</Value></Tag>";

fn rule(id: &str, filter: &str, actions: &str) -> String {
    format!("<Rule><ID>{id}</ID><Filter>{filter}</Filter><Status>Enabled</Status>{actions}</Rule>")
}

fn prefix(prefix: &str) -> String {
    format!("<Prefix>{prefix}</Prefix>")
}

fn configuration(rules: &[String]) -> Request {
    Request::configure(
        "lifecycle",
        &format!("<LifecycleConfiguration>{}</LifecycleConfiguration>", rules.concat()),
    )
}

/// Enough keys to put some on every shard. Once they have expired, the pass has seen every key that sorts
/// before them.
fn due_keys() -> impl Iterator<Item = String> {
    (0..24).map(|number| format!("due/{number}"))
}

#[test]
fn rules_come_back_as_they_were_put_and_last_until_they_are_deleted() {
    let mut node = Node::start();
    let sizes = "<ObjectSizeGreaterThan>5</ObjectSizeGreaterThan><ObjectSizeLessThan>9</ObjectSizeLessThan>";
    let keep_two = OLD_VERSIONS.replace(
        "</NoncurrentDays>",
        "</NoncurrentDays><NewerNoncurrentVersions>2</NewerNoncurrentVersions>",
    );
    let rules = [
        rule("a&amp;b", &prefix("logs/"), &[IN_A_DAY, &keep_two, OLD_UPLOADS].concat()),
        rule("all", "", LONE_MARKERS),
        rule("tagged", TAG, OVERDUE).replace("Enabled", "Disabled"),
        rule("and", &format!("<And>{}{TAG}{sizes}</And>", prefix("tmp/")), IN_A_DAY),
    ];
    node.send(configuration(&rules)).expect(200);
    node.kill_and_restart();
    let first = node
        .list("lifecycle")
        .expect_header("x-amz-transition-default-minimum-object-size", "all_storage_classes_128K");
    for (path, values) in [
        ("ID", &["a&b", "all", "tagged", "and"][..]),
        ("Status", &["Enabled", "Enabled", "Disabled", "Enabled"]),
        ("Filter/Prefix", &["logs/"]),
        ("Filter/Tag/Value", &["temp"]),
        ("Filter/And/Prefix", &["tmp/"]),
        ("Filter/And/Tag/Key", &["class"]),
        ("Filter/And/ObjectSizeGreaterThan", &["5"]),
        ("Filter/And/ObjectSizeLessThan", &["9"]),
        ("Expiration/Days", &["1", "1"]),
        ("Expiration/ExpiredObjectDeleteMarker", &["true"]),
        ("NoncurrentVersionExpiration/NoncurrentDays", &["1"]),
        ("NoncurrentVersionExpiration/NewerNoncurrentVersions", &["2"]),
        ("AbortIncompleteMultipartUpload/DaysAfterInitiation", &["1"]),
    ] {
        assert_eq!(first.elements(&format!("Rule/{path}")), values, "{path}");
    }
    assert!(first.element("Rule/Expiration/Date").starts_with("2020-01-01T00:00:00"));
    node.send(Request::new("PUT", "/bucket?lifecycle").body_with_md5(&first.body)).expect(200);
    node.list("lifecycle").expect_body(&first.body);
    for _ in 0..2 {
        node.call("DELETE", "/bucket?lifecycle").expect(204);
        node.call("GET", "/bucket?lifecycle").expect_error(404, "NoSuchLifecycleConfiguration");
    }
}

#[test]
fn a_rule_with_a_legacy_prefix_keeps_that_form_and_is_given_an_id() {
    let node = Node::start();
    let rules =
        ["a/", "b/"].map(|key| format!("<Rule>{}<Status>Enabled</Status>{IN_A_DAY}</Rule>", prefix(key)));
    node.send(configuration(&rules)).expect(200);
    let stored = node.list("lifecycle").expect_no_element("Rule/Filter");
    assert_eq!(stored.elements("Rule/Prefix"), ["a/", "b/"]);
    let ids = stored.elements("Rule/ID");
    assert_ne!(ids[0], ids[1]);
}

#[test]
fn rules_that_are_wrong_leave_the_old_ones() {
    let node = Node::start();
    let valid = rule(&"i".repeat(255), "", IN_A_DAY);
    node.send(configuration(std::slice::from_ref(&valid))).expect(200);
    let expiring = |content: &str| rule("id", "", &format!("<Expiration>{content}</Expiration>"));
    for (rules, code) in [
        (rule(&"i".repeat(256), "", IN_A_DAY), "InvalidArgument"),
        (valid.repeat(2), "InvalidArgument"),
        (expiring("<Days>0</Days>"), "InvalidArgument"),
        (valid.replace("Enabled", "enabled"), "MalformedXML"),
        (String::new(), "MalformedXML"),
    ] {
        node.send(configuration(&[rules])).expect_error(400, code);
    }
    for rules in [
        rule("id", "", ""),
        expiring("<Days>-1</Days>"),
        expiring("<Date>2140-01-01T12:00:00Z</Date>"),
        expiring("<Days>1</Days><Date>2140-01-01T00:00:00Z</Date>"),
        expiring("<Days>1</Days><ExpiredObjectDeleteMarker>true</ExpiredObjectDeleteMarker>"),
        rule("id", "", &OLD_VERSIONS.replace('1', "0")),
        rule("id", TAG, LONE_MARKERS),
        rule("id", TAG, OLD_UPLOADS),
        rule("id", &(prefix("a") + TAG), IN_A_DAY),
        // If the node ignored this unknown filter, the rule would delete everything.
        rule("id", "<Suffix>.tmp</Suffix>", IN_A_DAY),
        (0..1001).map(|number| rule(&number.to_string(), "", IN_A_DAY)).collect(),
    ] {
        node.send(configuration(&[rules])).expect(400);
    }
    node.list("lifecycle").expect_element("Rule/ID", "i".repeat(255));
}

#[test]
fn a_valid_transition_gets_501_and_an_invalid_one_400() {
    let node = Node::start();
    let put = |element: &str, when: &str| {
        let action = format!("<{element}>{when}<StorageClass>GLACIER</StorageClass></{element}>");
        node.send(configuration(&[rule("id", "", &action)]))
    };
    put("Transition", "<Days>30</Days>").expect_error(501, "NotImplemented");
    put("NoncurrentVersionTransition", "<NoncurrentDays>30</NoncurrentDays>")
        .expect_error(501, "NotImplemented");
    put("Transition", "<Date>2140-01-01T12:00:00Z</Date>").expect(400);
    node.call("GET", "/bucket?lifecycle").expect(404);
}

#[test]
fn the_expiration_header_gives_the_midnight_of_the_earliest_rule() {
    let node = Node::start();
    let days = |days| format!("<Expiration><Days>{days}</Days></Expiration>");
    let rules = [
        rule("late", &prefix("logs/"), &days(30)),
        rule("early", &prefix("logs/a"), &days(3)),
        rule("off", "", &days(1)).replace("Enabled", "Disabled"),
        rule("dated", TAG, &OVERDUE.replace("2020", "2140")),
    ];
    node.send(configuration(&rules)).expect(200);
    node.put("source", b"data").expect_no_header(EXPIRATION);
    node.head("source").expect_no_header(EXPIRATION);
    let time = |text: &str| DateTimeParser::new().parse_timestamp(text).unwrap();
    for write in [
        Request::put("logs/a", b""),
        Request::copy("source", "logs/a"),
        Upload::create(&node, "logs/a").prepare_completion(&node, b"data"),
    ] {
        let written = node.send(write).expect(200);
        let value = written.header(EXPIRATION);
        node.head("logs/a").expect_header(EXPIRATION, value);
        let read = node.get("logs/a").expect_header(EXPIRATION, value);
        let date = value.split('"').nth(1).unwrap();
        assert_eq!(value, format!("expiry-date=\"{date}\", rule-id=\"early\""));
        let hours = time(date).duration_since(time(read.header("last-modified"))).as_hours();
        assert!(date.ends_with(" 00:00:00 GMT") && (72..=96).contains(&hours), "{read:?}");
    }
    node.send(Request::put("key", b"").header("x-amz-tagging", "class=temp"))
        .expect_header(EXPIRATION, "expiry-date=\"Fri, 01 Jan 2140 00:00:00 GMT\", rule-id=\"dated\"");
    node.send(Request::delete("key").query("tagging")).expect(204);
    node.head("key").expect_no_header(EXPIRATION);
}

#[test]
fn the_id_of_a_rule_cannot_put_a_line_break_into_a_header() {
    let node = Node::start();
    if node.send(configuration(&[rule("a&#13;&#10;x-injected: yes", "", IN_A_DAY)])).status != 400 {
        node.put("key", b"").expect_no_header("x-injected").header(EXPIRATION);
    }
}

#[test]
fn the_pass_expires_just_what_an_enabled_rule_selects_and_finds_due() {
    let mut node = Node::start();
    node.call("PUT", "/second").expect(200);
    node.call("PUT", "/second/due/0").expect(200);
    let objects = [
        ("and/both", 1, "class=temp&more=1", false),
        ("and/other value", 1, "class=kept", true),
        ("and/untagged", 1, "", true),
        ("another prefix", 1, "class=temp", true),
        ("by size/10", 10, "", true),
        ("by size/11", 11, "", false),
        ("by size/20", 20, "", true),
        ("days/a", 1, "", true),
        ("disabled/a", 1, "", true),
        ("distant/a", 1, "", true),
        ("due", 1, "", true),
        ("due/large", 300 * KIB, "", false),
    ];
    for (key, size, tags, _) in objects {
        node.send(Request::put(key, &content(1, size)).header("x-amz-tagging", tags)).expect(200);
    }
    due_keys().for_each(|key| drop(node.put(&key, b"data")));
    let upload = Upload::create(&node, "due/upload");
    let sizes =
        "<ObjectSizeGreaterThan>10</ObjectSizeGreaterThan><ObjectSizeLessThan>20</ObjectSizeLessThan>";
    let rules = [
        rule("1", &format!("<And>{}{TAG}</And>", prefix("and/")), OVERDUE),
        rule("2", &format!("<And>{}{sizes}</And>", prefix("by size/")), OVERDUE),
        rule("3", &prefix("days/"), IN_A_DAY),
        rule("4", &prefix("disabled/"), OVERDUE).replace("Enabled", "Disabled"),
        rule("5", &prefix("distant/"), &OVERDUE.replace("2020", "2140")),
        rule("6", &prefix("due/"), &[OVERDUE, OLD_UPLOADS].concat()),
    ];
    node.send(configuration(&rules)).expect(200);
    let kept: Vec<_> = objects.iter().filter(|object| object.3).map(|object| object.0).collect();
    eventually("all that is due has expired", || node.keys().iter().all(|key| kept.contains(&&**key)));
    assert_eq!(node.keys(), kept);
    node.send(upload.request("GET")).expect(200);
    node.call("HEAD", "/second/due/0").expect(200);
    node.stop_and_verify();
}

#[test]
fn expiry_puts_a_marker_on_a_version_and_destroys_none() {
    let mut node = Node::start_locked();
    let held =
        Request::object("PUT", "held").body_with_md5("data").header("x-amz-object-lock-legal-hold", "ON");
    let ids = [node.send(held).version_id(), node.put_version("key", b"new")];
    node.send(configuration(&[rule("id", "", &[OVERDUE, OLD_VERSIONS].concat())])).expect(200);
    eventually("both keys have expired", || node.keys().is_empty());
    node.get("key").expect(404).expect_header(DELETE_MARKER, true);
    let listing = node.list("versions");
    assert_eq!(listing.elements("Version/VersionId"), ids);
    assert_eq!(listing.elements("DeleteMarker/Key"), ["held", "key"]);
    node.stop_and_verify();
}

#[test]
fn the_pass_removes_only_markers_that_hide_nothing() {
    let mut node = Node::start_versioned();
    let mut kept = vec![
        node.put_version("covered", b"data"),
        node.put_marker("covered"),
        node.put_version("current", b"data"),
    ];
    kept.swap(0, 1);
    due_keys().for_each(|key| drop(node.put_marker(&key)));
    node.send(configuration(&[rule("id", "", LONE_MARKERS)])).expect(200);
    // The rule must survive the kill, and the pass must begin again.
    node.kill_and_restart();
    eventually("the lone markers are gone", || node.version_ids().len() <= kept.len());
    assert_eq!(node.version_ids(), kept);
    node.stop_and_verify();
}
