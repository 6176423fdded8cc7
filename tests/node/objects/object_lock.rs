//! Object Lock: retention, legal hold, and attempts to get around them.

use jiff::{SignedDuration, Timestamp};
use serde_json::json;

use crate::harness::{
    AwsChunked, CHUNK, Checksum, KIB, Node, Payload, Request, Response, Upload, content, eventually,
    statement, versioning, when,
};

const MODE: &str = "x-amz-object-lock-mode";
const UNTIL: &str = "x-amz-object-lock-retain-until-date";
const HOLD: &str = "x-amz-object-lock-legal-hold";
const BYPASS: &str = "x-amz-bypass-governance-retention";
const SOONER: &str = "2139-01-01T00:00:00Z";
const DATE: &str = "2140-01-01T00:00:00Z";
const LATER: &str = "2141-01-01T00:00:00Z";
const PAST: &str = "2020-08-10T21:46:00Z";

fn put(headers: &[(&str, &str)]) -> Request {
    Request::object("PUT", "key").body_with_md5("data").headers(headers)
}

#[track_caller]
fn put_retained(node: &Node, mode: &str) -> String {
    node.send(put(&[(MODE, mode), (UNTIL, DATE)])).version_id()
}

fn retain(mode: &str, until: &str) -> Request {
    let document =
        format!("<Retention><Mode>{mode}</Mode><RetainUntilDate>{until}</RetainUntilDate></Retention>");
    Request::object("PUT", "key").query("retention").body_with_md5(document)
}

fn release() -> Request {
    Request::object("PUT", "key").query("retention").body_with_md5("<Retention/>")
}

fn hold(status: &str) -> Request {
    let document = format!("<LegalHold><Status>{status}</Status></LegalHold>");
    Request::object("PUT", "key").query("legal-hold").body_with_md5(document)
}

fn configuration(status: &str, default: &str) -> Request {
    let rule = if default.is_empty() {
        String::new()
    } else {
        format!("<Rule><DefaultRetention>{default}</DefaultRetention></Rule>")
    };
    let content = format!("<ObjectLockEnabled>{status}</ObjectLockEnabled>{rule}");
    Request::configure(
        "object-lock",
        &format!("<ObjectLockConfiguration>{content}</ObjectLockConfiguration>"),
    )
}

#[track_caller]
fn time(text: &str) -> Timestamp {
    text.parse().unwrap()
}

#[track_caller]
fn expect_retention(node: &Node, id: &str, mode: &str, until: &str) {
    let retention = node.send(Request::get("key").query("retention").version(id)).expect(200);
    assert_eq!(time(&retention.expect_element("Mode", mode).element("RetainUntilDate")), time(until));
    let head = node.send(Request::head("key").version(id)).expect_header(MODE, mode);
    assert_eq!(time(head.header(UNTIL)), time(until));
}

#[track_caller]
fn expect_denied(response: Response) {
    response.expect_error(403, "AccessDenied");
}

#[test]
fn a_bucket_created_with_the_lock_is_versioned_for_good() {
    let mut node = Node::start_locked();
    node.kill_and_restart();
    node.list("object-lock").expect_element("ObjectLockEnabled", "Enabled").expect_no_element("Rule");
    node.send(versioning("<Status>Suspended</Status>")).expect_error(409, "InvalidBucketState");
    node.send(configuration("Disabled", "")).expect_error(400, "MalformedXML");
    // Creating the bucket again must not turn Object Lock off.
    node.call("PUT", "/bucket");
    node.list("object-lock").expect_element("ObjectLockEnabled", "Enabled");
    node.list("versioning").expect_element("Status", "Enabled");
}

#[test]
fn the_lock_can_be_turned_on_later_only_while_versioning_is_enabled() {
    let node = Node::start();
    node.put("key", b"earlier");
    node.send(configuration("Enabled", "")).expect_error(409, "InvalidBucketState");
    node.set_versioning("Suspended");
    node.send(configuration("Enabled", "")).expect_error(409, "InvalidBucketState");
    node.call("GET", "/bucket?object-lock").expect_error(404, "ObjectLockConfigurationNotFoundError");
    node.set_versioning("Enabled");
    node.send(configuration("Enabled", "")).expect(200);
    node.send(versioning("<Status>Suspended</Status>")).expect_error(409, "InvalidBucketState");
    node.send(retain("COMPLIANCE", DATE)).expect(200);
    expect_denied(node.delete_version("key", "null"));
}

#[test]
fn a_bucket_without_object_lock_refuses_lock_headers_and_operations() {
    let node = Node::start_versioned();
    let id = node.put_version("key", b"data");
    for headers in [&[(MODE, "GOVERNANCE"), (UNTIL, DATE)][..], &[(HOLD, "ON")], &[(HOLD, "OFF")]] {
        for request in
            [put(&[]), Request::copy("key", "copy"), Request::object("POST", "key").query("uploads")]
        {
            node.send(request.headers(headers)).expect_error(400, "InvalidRequest");
        }
    }
    let get = |query| Request::get("key").query(query);
    for request in [retain("GOVERNANCE", DATE), hold("ON"), get("retention"), get("legal-hold")] {
        node.send(request).expect_error(400, "InvalidRequest");
    }
    assert_eq!(node.version_ids(), [id]);
}

#[test]
fn lock_headers_that_are_misspelt_alone_or_in_the_past_store_nothing() {
    let node = Node::start_locked();
    for headers in [
        &[(MODE, "GOVERNANCE")][..],
        &[(UNTIL, DATE)],
        &[(MODE, "governance"), (UNTIL, DATE)],
        &[(MODE, "COMPLIANCE"), (UNTIL, PAST)],
        &[(MODE, "COMPLIANCE"), (UNTIL, "2140-01-01")],
        &[(MODE, "COMPLIANCE"), (UNTIL, "Fri, 01 Jan 2140 00:00:00 GMT")],
        &[(HOLD, "on")],
    ] {
        node.send(put(headers)).expect_error(400, "InvalidArgument");
        node.send(Request::object("POST", "key").query("uploads").headers(headers))
            .expect_error(400, "InvalidArgument");
    }
    node.expect_empty();
}

#[test]
fn documents_that_are_misspelt_or_in_the_past_change_nothing() {
    let node = Node::start_locked();
    let id = node.put_version("key", b"data");
    for request in [retain("governance", DATE), retain("FOREVER", DATE), hold("on")] {
        node.send(request).expect_error(400, "MalformedXML");
    }
    for until in [PAST, "tomorrow"] {
        node.send(retain("COMPLIANCE", until)).expect(400);
    }
    node.send(Request::get("key").query("retention")).expect_error(404, "NoSuchObjectLockConfiguration");
    node.delete_version("key", &id).expect(204);
    node.send(hold("ON")).expect_error(404, "NoSuchKey");
}

#[test]
fn a_put_with_a_lock_header_needs_a_digest() {
    let node = Node::start_locked();
    for headers in [&[(MODE, "GOVERNANCE"), (UNTIL, DATE)][..], &[(HOLD, "ON")]] {
        let put = Request::put("key", b"data").headers(headers);
        node.send(put.clone()).expect(400);
        node.send(put.header("x-amz-checksum-crc32", Checksum::Crc32.of(b"data"))).expect(200);
    }
    assert_eq!(node.version_ids().len(), 2);
}

#[test]
fn a_checksum_in_a_trailer_counts_as_the_required_digest() {
    let payload = Payload::Chunked(AwsChunked::UnsignedWithTrailer(Checksum::Crc32), CHUNK);
    Node::start_locked().send(Request::put("key", b"data").header(HOLD, "ON").payload(payload)).expect(200);
}

#[test]
fn a_date_is_kept_to_the_millisecond() {
    let node = Node::start_locked();
    let id = node.send(put(&[(MODE, "COMPLIANCE"), (UNTIL, "2140-01-01T00:00:00.123456Z")])).version_id();
    expect_retention(&node, &id, "COMPLIANCE", "2140-01-01T00:00:00.123Z");
    node.send(retain("COMPLIANCE", "2140-01-01T00:00:00.124Z")).expect(200);
    expect_denied(node.send(retain("COMPLIANCE", "2140-01-01T00:00:00.123Z")));
}

#[test]
fn a_lock_given_with_any_kind_of_write_holds_across_a_kill() {
    let mut node = Node::start_locked();
    node.put("source", &content(1, 300 * KIB));
    let headers = [(MODE, "COMPLIANCE"), (UNTIL, DATE), (HOLD, "ON")];
    let completion = Upload::create_with(&node, "key", &headers).prepare_completion(&node, b"data");
    let ids = [put(&headers), Request::copy("source", "key").headers(&headers), completion]
        .map(|request| node.send(request).version_id());
    node.kill_and_restart();
    for id in &ids {
        expect_denied(node.send(Request::delete("key").version(id).header(BYPASS, true)));
        expect_retention(&node, id, "COMPLIANCE", DATE);
        node.get_version("key", id).expect(200).expect_header(HOLD, "ON").expect_header(MODE, "COMPLIANCE");
    }
    node.stop_and_verify();
}

#[test]
fn a_locked_version_may_be_superseded_and_tagged_but_not_deleted() {
    let node = Node::start_locked();
    let id = put_retained(&node, "COMPLIANCE");
    node.send(Request::delete("key").query("tagging")).expect(204);
    let copy = Request::copy("key", "key").header("x-amz-metadata-directive", "REPLACE");
    // A copy does not inherit the lock, so each of these newer versions can be deleted.
    for cover in [node.send(copy).version_id(), node.put_version("key", b"newer"), node.put_marker("key")] {
        expect_denied(node.delete_version("key", &id));
        node.delete_version("key", &cover).expect(204);
    }
    expect_retention(&node, &id, "COMPLIANCE", DATE);
    node.get("key").expect_body(b"data");
}

#[test]
fn retention_is_extended_freely_and_weakened_only_in_governance_with_the_bypass() {
    let node = Node::start_locked();
    for (mode, other) in [("GOVERNANCE", "COMPLIANCE"), ("COMPLIANCE", "GOVERNANCE")] {
        let id = put_retained(&node, mode);
        for until in [DATE, LATER] {
            node.send(retain(mode, until)).expect(200);
            expect_retention(&node, &id, mode, until);
        }
        for (weakening, status, outcome) in [
            (retain(mode, SOONER), 200, Some((mode, SOONER))),
            (retain(other, DATE), 200, Some((other, DATE))),
            (release(), 200, None),
            (Request::delete("key"), 204, None),
        ] {
            let id = put_retained(&node, mode);
            let weakening = weakening.version(&id);
            expect_denied(node.send(weakening.clone()));
            expect_denied(node.send(weakening.clone().header(BYPASS, false)));
            let bypassed = node.send(weakening.header(BYPASS, true));
            if mode == "COMPLIANCE" {
                expect_denied(bypassed);
                expect_retention(&node, &id, mode, DATE);
                continue;
            }
            bypassed.expect(status);
            match outcome {
                Some((mode, until)) => expect_retention(&node, &id, mode, until),
                None => drop(node.send(Request::head("key").version(&id)).expect_no_header(MODE)),
            }
        }
    }
}

#[test]
fn the_bypass_needs_its_permission_as_well_as_its_header() {
    let node = Node::start_locked();
    let user = node.new_user("default", "ann");
    let id = put_retained(&node, "GOVERNANCE");
    let batch =
        Request::delete_objects(&format!("<Object><Key>key</Key><VersionId>{id}</VersionId></Object>"));
    let bypassing = |request: Request| node.send(user.sign(request.header(BYPASS, true)));
    let everything = statement("Allow", "s3:*", "/*", json!({}));
    node.set_bucket_policy(&[
        everything.clone(),
        statement("Deny", "s3:BypassGovernanceRetention", "/*", json!({})),
    ]);
    expect_denied(bypassing(retain("GOVERNANCE", SOONER)));
    expect_denied(bypassing(Request::delete("key").version(&id)));
    bypassing(batch.clone()).expect_containing("<Code>AccessDenied");
    node.send(user.sign(retain("GOVERNANCE", LATER))).expect(200);

    node.set_bucket_policy(&[everything]);
    bypassing(retain("GOVERNANCE", SOONER)).expect(200);
    bypassing(batch).expect_element("Deleted/VersionId", id);
}

#[test]
fn delete_objects_spares_and_reports_just_the_locked_versions() {
    let node = Node::start_locked();
    let ids =
        [put_retained(&node, "COMPLIANCE"), put_retained(&node, "GOVERNANCE"), node.put_version("key", b"")];
    let objects =
        ids.each_ref().map(|id| format!("<Object><Key>key</Key><VersionId>{id}</VersionId></Object>"));
    let response = node.delete_objects(&objects.concat()).expect_element("Deleted/VersionId", &ids[2]);
    assert_eq!(response.elements("Error/Code"), ["AccessDenied"; 2]);
    node.send(Request::delete_objects(&objects.concat()).header(BYPASS, true))
        .expect_element("Error/VersionId", &ids[0]);
    assert_eq!(node.version_ids(), ids[..1]);
}

#[test]
fn a_legal_hold_blocks_even_the_bypass_and_is_lifted_apart_from_retention() {
    let node = Node::start_locked();
    let (plain, governed) = (node.put_version("key", b"data"), put_retained(&node, "GOVERNANCE"));
    let current = node.put_version("key", b"data");
    for id in [&plain, &governed] {
        let delete = Request::delete("key").version(id).header(BYPASS, true);
        let status = Request::get("key").query("legal-hold").version(id);
        node.send(hold("ON").version(id)).expect(200);
        node.send(status.clone()).expect_element("Status", "ON");
        assert_ne!(node.head("key").find_header(HOLD), Some("ON"));
        expect_denied(node.send(delete.clone()));
        node.send(hold("OFF").version(id)).expect(200);
        node.send(status).expect_element("Status", "OFF");
        if id == &governed {
            expect_denied(node.delete_version("key", id));
        }
        node.send(delete).expect(204);
    }
    assert_eq!(node.version_ids(), [current]);
}

#[test]
fn a_version_can_be_deleted_once_its_date_has_passed_and_no_sooner() {
    let node = Node::start_locked();
    let (mut id, mut until) = (None, Timestamp::now());
    // On a slow machine the date may pass before the node sees it.
    eventually("a version is retained", || {
        until = Timestamp::from_second(Timestamp::now().as_second() + 2).unwrap();
        let response = node.send(put(&[(MODE, "COMPLIANCE"), (UNTIL, &until.to_string())]));
        id = (response.status != 400).then(|| response.version_id());
        id.is_some()
    });
    let id = id.unwrap();
    eventually("the version can be deleted", || node.delete_version("key", &id).status == 204);
    assert!(Timestamp::now() >= until);
}

#[test]
fn the_default_retention_applies_to_later_writes_that_name_none() {
    let mut node = Node::start_locked();
    let earlier = node.put_version("source", b"data");
    for (mode, unit, count, days) in [("GOVERNANCE", "Days", 3, 3..=3), ("COMPLIANCE", "Years", 1, 365..=366)]
    {
        node.send(configuration("Enabled", &format!("<Mode>{mode}</Mode><{unit}>{count}</{unit}>")))
            .expect(200);
        node.kill_and_restart();
        node.list("object-lock")
            .expect_element("Rule/DefaultRetention/Mode", mode)
            .expect_element(&format!("Rule/DefaultRetention/{unit}"), count);
        for request in [
            put(&[]),
            Request::copy("source", "key"),
            Upload::create(&node, "key").prepare_completion(&node, b"data"),
        ] {
            let id = node.send(request).version_id();
            let left = time(node.head("key").expect_header(MODE, mode).header(UNTIL))
                .duration_since(Timestamp::now());
            assert!(days.contains(&((left.as_hours() + 12) / 24)), "{left:#}");
            expect_denied(node.delete_version("key", &id));
        }
    }
    expect_retention(&node, &put_retained(&node, "GOVERNANCE"), "GOVERNANCE", DATE);
    node.delete_version("key", &node.put_marker("key")).expect(204);
    node.delete_version("source", &earlier).expect(204);

    let retained = node.send(put(&[])).version_id();
    node.send(configuration("Enabled", "")).expect(200);
    node.delete_version("key", &node.put_version("key", b"data")).expect(204);
    expect_denied(node.delete_version("key", &retained));
}

#[test]
fn a_default_retention_needs_a_mode_and_one_positive_period() {
    let node = Node::start_locked();
    for (default, code) in [
        ("<Mode>GOVERNANCE</Mode><Days>1</Days><Years>1</Years>", "MalformedXML"),
        ("<Mode>GOVERNANCE</Mode>", "MalformedXML"),
        ("<Days>1</Days>", "MalformedXML"),
        ("<Mode>governance</Mode><Days>1</Days>", "MalformedXML"),
        ("<Mode>GOVERNANCE</Mode><Days>0</Days>", "InvalidRetentionPeriod"),
        ("<Mode>GOVERNANCE</Mode><Years>-1</Years>", "InvalidRetentionPeriod"),
    ] {
        node.send(configuration("Enabled", default)).expect_error(400, code);
    }
    node.send(configuration("Enabled", "<Mode>COMPLIANCE</Mode><Years>2000000000</Years>")).expect(400);
    node.list("object-lock").expect_no_element("Rule");
}

#[test]
fn lock_headers_are_shown_only_to_one_who_may_read_them() {
    let node = Node::start_locked();
    node.send(put(&[(MODE, "GOVERNANCE"), (UNTIL, DATE), (HOLD, "ON")])).expect(200);
    for (action, shown) in [
        ("s3:GetObjectTagging", [false, false, false]),
        ("s3:GetObjectRetention", [true, true, false]),
        ("s3:GetObjectLegalHold", [false, false, true]),
    ] {
        node.set_bucket_policy(
            &["s3:GetObject", action].map(|action| statement("Allow", action, "/*", json!({}))),
        );
        for request in [Request::get("key"), Request::head("key")] {
            let response = node.send(request.anonymous()).expect(200);
            assert_eq!(
                [MODE, UNTIL, HOLD].map(|name| response.find_header(name).is_some()),
                shown,
                "{action}"
            );
        }
    }
}

#[test]
fn a_write_with_lock_headers_needs_the_right_to_set_them() {
    let node = Node::start_locked();
    let user = node.new_user("default", "ann");
    node.put("source", b"data");
    for (action, statuses) in [("s3:PutObjectRetention", [200, 403]), ("s3:PutObjectLegalHold", [403, 200])] {
        node.set_bucket_policy(
            &["s3:*Object", action].map(|action| statement("Allow", action, "/*", json!({}))),
        );
        for request in
            [put(&[]), Request::copy("source", "key"), Request::object("POST", "key").query("uploads")]
        {
            let send = |headers| node.send(user.sign(request.clone().headers(headers))).status;
            assert_eq!(
                [&[(MODE, "GOVERNANCE"), (UNTIL, DATE)][..], &[(HOLD, "ON")]].map(send),
                statuses,
                "{action}"
            );
        }
    }
}

#[test]
fn conditions_see_the_lock_that_is_asked_for_in_headers_or_in_a_document() {
    let node = Node::start_locked();
    let in_days = |days: i64| format!("{:.0}", Timestamp::now() + SignedDuration::from_hours(24 * days));
    let (near, far) = (in_days(5), in_days(50));
    let deny = |condition| node.set_bucket_policy(&[statement("Deny", "s3:PutObject*", "/*", condition)]);
    for (condition, mode, until) in [
        (when("StringEquals", "s3:object-lock-mode", "COMPLIANCE"), "COMPLIANCE", &near),
        (when("NumericGreaterThan", "s3:object-lock-remaining-retention-days", 10), "GOVERNANCE", &far),
        (when("DateGreaterThan", "s3:object-lock-retain-until-date", in_days(10)), "GOVERNANCE", &far),
    ] {
        deny(condition);
        node.put("key", b"data");
        expect_denied(node.send(put(&[(MODE, mode), (UNTIL, until)])));
        expect_denied(node.send(retain(mode, until)));
        node.send(retain("GOVERNANCE", &near)).expect(200);
        node.send(put(&[(MODE, "GOVERNANCE"), (UNTIL, &near)])).expect(200);
    }
    deny(when("StringEquals", "s3:object-lock-legal-hold", "OFF"));
    for (status, expected) in [("ON", 200), ("OFF", 403)] {
        node.send(put(&[(HOLD, status)])).expect(expected);
        node.send(hold(status)).expect(expected);
    }
}

#[test]
fn of_a_legal_hold_and_the_deletion_of_its_version_exactly_one_succeeds() {
    let mut node = Node::start_locked();
    for _ in 0..30 {
        let id = node.put_version("key", b"data");
        let (mut holder, mut deleter) = (node.connect(), node.connect());
        let wires = [hold("ON"), Request::delete("key")].map(|request| request.version(&id).wire().bytes());
        holder.write(&wires[0]);
        deleter.write(&wires[1]);
        let statuses = [holder.read_response(), deleter.read_response(), node.get_version("key", &id)]
            .map(|response| response.status);
        assert!(matches!(statuses, [200, 403, 200] | [404, 204, 404]), "{statuses:?}");
    }
    node.stop_and_verify();
}

#[test]
fn suspending_a_locked_buckets_versioning_is_refused_in_the_words_that_terraform_knows() {
    let refusal = Node::start_locked().send(versioning("<Status>Suspended</Status>"));
    refusal.expect_error(409, "InvalidBucketState").expect_containing(
        "An Object Lock configuration is present on this bucket, so the versioning state cannot be changed",
    );
}
