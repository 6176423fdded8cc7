//! The spellings of a date that clients use.

use jiff::{SignedDuration, Timestamp};

use crate::harness::{Node, Request};

const HTTP_FORMS: [&str; 3] =
    ["%a, %d %b %Y %H:%M:%S GMT", "%A, %d-%b-%y %H:%M:%S GMT", "%a %b %e %H:%M:%S %Y"];

#[test]
fn signature_version_2_takes_its_time_in_every_form() {
    let node = Node::start();
    for form in HTTP_FORMS.into_iter().chain(["%Y%m%dT%H%M%SZ", "%Y-%m-%dT%H:%M:%SZ"]) {
        let put = |time: Timestamp| {
            node.send(Request::put("key", b"data").header("x-amz-date", time.strftime(form)).signed_v2())
        };
        put(Timestamp::now()).expect(200);
        put(Timestamp::now() - SignedDuration::from_hours(1)).expect_error(403, "RequestTimeTooSkewed");
    }
}

#[test]
fn conditions_take_every_form_of_an_http_date() {
    let node = Node::start();
    node.put("key", b"data");
    let day = SignedDuration::from_hours(24);
    for form in HTTP_FORMS {
        let [before, after] = [-day, day].map(|shift| (Timestamp::now() + shift).strftime(form).to_string());
        let get = |name, date: &str| node.send(Request::get("key").header(name, date));
        get("If-Unmodified-Since", &before).expect(412);
        get("If-Unmodified-Since", &after).expect(200);
        get("If-Modified-Since", &before).expect(200);
        get("If-Modified-Since", &after).expect(304);
        node.send(Request::copy("key", "copy").header("x-amz-copy-source-if-unmodified-since", &before))
            .expect(412);
    }
}

#[test]
fn a_retention_with_a_numeric_zone_is_kept_in_utc() {
    const UNTIL: &str = "x-amz-object-lock-retain-until-date";
    let node = Node::start_locked();
    let put =
        Request::object("PUT", "key").body_with_md5("data").header("x-amz-object-lock-mode", "GOVERNANCE");
    node.send(put.clone().header(UNTIL, "2098-01-01T09:00:00")).expect_error(400, "InvalidArgument");
    node.send(put.header(UNTIL, "2098-01-01T01:00:00.250+0530")).expect(200);
    node.head("key").expect_header(UNTIL, "2097-12-31T19:30:00.250Z");

    let retention = "<Retention><Mode>GOVERNANCE</Mode>\
        <RetainUntilDate>2099-01-01T09:00:00-03:00</RetainUntilDate></Retention>";
    node.send(Request::object("PUT", "key").query("retention").body_with_md5(retention)).expect(200);
    node.head("key").expect_header(UNTIL, "2099-01-01T12:00:00Z");
}
