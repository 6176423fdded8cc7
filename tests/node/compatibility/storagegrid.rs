//! StorageGRID's extensions to S3, and the responses for bucket settings that were never set.

use jiff::Timestamp;

use crate::harness::{Node, Request, Upload, content};

const CONSISTENCIES: [&str; 5] = ["all", "strong-global", "strong-site", "read-after-new-write", "available"];
const NAMESPACE: &str = "xmlns=\"http://s3.storagegrid.com/doc/2015-02-01/\"";

fn restore(key: &str, content: &str) -> Request {
    Request::object("POST", key)
        .query("restore")
        .body_with_md5(format!("<RestoreRequest>{content}</RestoreRequest>"))
}

#[test]
fn a_buckets_consistency_and_last_access_time_are_kept_across_a_kill() {
    let mut node = Node::start();
    for (setting, element, default, values) in [
        ("x-ntap-sg-consistency", "Consistency", "read-after-new-write", &CONSISTENCIES[..]),
        ("x-ntap-sg-lastaccesstime", "LastAccessTime", "disabled", &["disabled", "enabled"]),
    ] {
        let expect = |node: &Node, value: &str| {
            node.list(setting).expect_containing(&format!("<{element} {NAMESPACE}>{value}</{element}>"));
        };
        expect(&node, default);
        for value in values {
            node.call("PUT", &format!("/bucket?{setting}={value}")).expect(200);
            expect(&node, value);
        }
        for value in ["", "sometimes"] {
            node.call("PUT", &format!("/bucket?{setting}={value}")).expect(400);
        }
        node.call("PUT", &format!("/absent?{setting}={default}")).expect_error(404, "NoSuchBucket");
        node.kill_and_restart();
        expect(&node, values.last().unwrap());
    }
}

#[test]
fn a_read_that_records_its_time_changes_nothing_that_a_client_sees() {
    let mut node = Node::start_versioned();
    node.call("PUT", "/bucket?x-ntap-sg-lastaccesstime=enabled").expect(200);
    let body = content(1, 300_000);
    node.put("key", &body);
    let before = node.list("versions");
    node.get("key").expect_body(&body);
    node.kill_and_restart();
    node.get("key").expect_body(&body);
    node.list("versions").expect_body(&before.body);
    node.stop_and_verify();
}

#[test]
fn consistency_control_takes_five_values_except_where_it_is_ignored() {
    let node = Node::start_locked();
    let send = |request: Request, value| node.send(request.header("Consistency-Control", value));
    for request in [Request::put("key", b"data"), Request::get("key"), Request::new("GET", "/bucket")] {
        for value in CONSISTENCIES {
            send(request.clone(), value).expect(200);
        }
        send(request, "eventual").expect(400);
    }
    let put = |query, document| Request::object("PUT", "key").query(query).body_with_md5(document);
    for request in [
        Request::get("key").query("acl"),
        Request::new("OPTIONS", "/").anonymous(),
        put("legal-hold", "<LegalHold><Status>ON</Status></LegalHold>"),
        put(
            "retention",
            "<Retention><Mode>GOVERNANCE</Mode>\
             <RetainUntilDate>2140-01-01T00:00:00Z</RetainUntilDate></Retention>",
        ),
    ] {
        send(request, "eventual").expect(200);
    }
}

#[test]
fn usage_counts_the_tenants_versions_but_not_its_markers() {
    let mut node = Node::start_versioned();
    let get = || Request::new("GET", "/?x-ntap-sg-usage");
    let expect_usage = |node: &Node, expected: [&str; 5]| {
        let paths = [
            "ObjectCount",
            "DataBytes",
            "Buckets/Bucket/Name",
            "Buckets/Bucket/ObjectCount",
            "Buckets/Bucket/DataBytes",
        ];
        let usage = node.send(get()).expect(200).expect_containing("<UsageResult");
        usage.element("CalculationTime").parse::<Timestamp>().unwrap();
        assert_eq!(paths.map(|path| usage.elements(path).join(" ")), expected);
    };
    node.call("PUT", "/second").expect(200);
    expect_usage(&node, ["0", "0", "bucket second", "0 0", "0 0"]);
    let other = node.new_tenant("other");
    node.send(other.sign(Request::new("PUT", "/theirs"))).expect(200);
    node.send(other.sign(Request::new("PUT", "/theirs/key").body("data"))).expect(200);
    for body in ["replaced", "1"] {
        node.send(Request::new("PUT", "/second/key").body(body)).expect(200);
    }
    let old = node.put_version("key", &content(1, 70_000));
    Upload::create(&node, "key").finish(&node, &[content(1, 200)]);
    node.put_marker("key");
    expect_usage(&node, ["3", "70201", "bucket second", "2 1", "70200 1"]);
    node.delete_version("key", &old).expect(204);
    node.kill_and_restart();
    expect_usage(&node, ["2", "201", "bucket second", "1 1", "200 1"]);
    node.send(other.sign(get()))
        .expect_element("Buckets/Bucket/Name", "theirs")
        .expect_element("DataBytes", 4);
    node.send(get().anonymous()).expect_error(403, "AccessDenied");
}

#[test]
fn a_website_redirect_is_refused_on_reads_and_copies_too() {
    let node = Node::start();
    node.put("key", b"data");
    let send = |request: Request| node.send(request.header("x-amz-website-redirect-location", "/other"));
    send(Request::head("key")).expect(501);
    for request in [Request::get("key"), Request::copy("key", "copy")] {
        send(request).expect_error(501, "XNotImplemented");
    }
}

#[test]
fn an_object_that_is_in_no_pool_cannot_be_restored() {
    let node = Node::start_versioned();
    let id = node.put_version("key", b"data");
    for request in [restore("key", "<Days>1</Days>"), restore("key", "<Days>1</Days>").version(&id)] {
        node.send(request).expect_error(403, "InvalidObjectState");
    }
    node.send(restore("absent", "<Days>1</Days>")).expect_error(404, "NoSuchKey");
    node.send(restore("key", "<Type>SELECT</Type>")).expect_error(501, "XNotImplemented");
    node.get("key").expect_body(b"data").expect_no_header("x-amz-restore");
}

#[test]
fn two_storage_classes_are_taken_at_upload() {
    let node = Node::start();
    node.put("source", b"data");
    for request in [
        Request::put("key", b""),
        Request::copy("source", "key"),
        Request::object("POST", "key").query("uploads"),
    ] {
        let send = |class| node.send(request.clone().header("x-amz-storage-class", class));
        send("STANDARD").expect(200);
        send("REDUCED_REDUNDANCY").expect(200);
        send("GLACIER").expect_error(400, "InvalidStorageClass");
    }
}

#[test]
fn an_unset_setting_gets_the_response_that_aws_gives() {
    let node = Node::start();
    let get = |setting: &str| {
        node.call("GET", &format!("/absent?{setting}")).expect_error(404, "NoSuchBucket");
        node.send(Request::new("GET", "/bucket").query(setting).anonymous())
            .expect_error(403, "AccessDenied");
        node.call("GET", &format!("/bucket?{setting}"))
    };
    for (setting, code) in [
        ("cors", "NoSuchCORSConfiguration"),
        ("lifecycle", "NoSuchLifecycleConfiguration"),
        ("object-lock", "ObjectLockConfigurationNotFoundError"),
        ("policyStatus", "NoSuchBucketPolicy"),
        ("publicAccessBlock", "NoSuchPublicAccessBlockConfiguration"),
        ("replication", "ReplicationConfigurationNotFoundError"),
        ("tagging", "NoSuchTagSet"),
        ("website", "NoSuchWebsiteConfiguration"),
    ] {
        get(setting).expect_error(404, code);
    }
    for (setting, root) in [
        ("accelerate", "<AccelerateConfiguration"),
        ("logging", "<BucketLoggingStatus"),
        ("notification", "<NotificationConfiguration"),
        ("versioning", "<VersioningConfiguration"),
    ] {
        get(setting).expect(200).expect_containing(root).expect_no_element("*");
    }
    get("requestPayment").expect_element("Payer", "BucketOwner");
    get("ownershipControls").expect_element("Rule/ObjectOwnership", "BucketOwnerEnforced");
}
