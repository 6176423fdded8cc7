//! Signature Version 2, in the header and in the query.

use jiff::Timestamp;

use crate::harness::{ACCESS_KEY, Node, Request, SECRET_KEY, Upload, content_md5, etag, tagging};

const HOUR: i64 = 3600;
const FORMS: [fn(Request) -> Request; 2] = [Request::signed_v2, |request| request.presigned_v2(HOUR)];

#[test]
fn objects_are_written_listed_read_and_deleted_with_the_path_signed_as_it_is_sent() {
    let node = Node::start();
    for sign in FORMS {
        for (sent, key) in [("a%20b", "a b"), ("a%2B%2520", "a+%20"), ("a=@(1)", "a=@(1)"), ("%c3%a9", "é")]
        {
            let object = |method| sign(Request::new(method, format!("/bucket/{sent}")));
            node.send(object("PUT").header("Content-Type", "text/plain").body_with_md5(key)).expect(200);
            node.send(sign(Request::new("GET", "/bucket/?max-keys=5&prefix=")))
                .expect_element("Contents/Key", key);
            node.send(object("GET")).expect_body(key.as_bytes());
            node.send(object("DELETE")).expect(204);
        }
        node.send(sign(Request::new("GET", "/"))).expect_element("Buckets/Bucket/Name", "bucket");
    }
}

#[test]
fn subresources_are_signed_sorted_and_decoded() {
    let node = Node::start_versioned();
    for sign in FORMS {
        let created = node.send(sign(Request::object("POST", "key").query("uploads")));
        let upload = Upload { key: "key".into(), id: created.element("UploadId") };
        node.send(sign(upload.part(1, b"data"))).expect(200);
        let id = node.send(sign(upload.completion(&[Upload::entry(1, &etag(b"data"))]))).version_id();
        node.send(sign(Request::get("key").version(&id).query("response-content-type=text%2Fa%3B%20b")))
            .expect_header("content-type", "text/a; b");
        node.send(sign(Request::put("key", tagging(&[("a", "b")]).as_bytes()).query("tagging"))).expect(200);
        for query in ["acl", "location", "uploads", "versioning", "versions&prefix=k"] {
            node.send(sign(Request::new("GET", "/bucket/").query(query))).expect(200);
        }
    }
}

#[test]
fn amz_headers_are_signed_in_lower_case_sorted_and_with_repeats_joined() {
    let node = Node::start();
    let headers =
        [("X-Amz-Meta-B", "2"), ("x-amz-meta-a-b", "x   y"), ("x-amz-meta-a", ""), ("x-amz-meta-b", "1")];
    for sign in FORMS {
        node.send(sign(Request::put("key", b"").headers(&headers))).expect(200);
        node.head("key").expect_header("x-amz-meta-b", "2,1");
    }
}

#[test]
fn wrong_keys_are_denied_and_a_mismatch_shows_what_the_node_signed() {
    let node = Node::start();
    for get in FORMS.map(|sign| sign(Request::get("key"))) {
        node.send(get.clone().keys("UNKNOWN", SECRET_KEY)).expect_error(403, "InvalidAccessKeyId");
        let response =
            node.send(get.keys(ACCESS_KEY, "another secret")).expect_error(403, "SignatureDoesNotMatch");
        assert!(response.element("StringToSign").ends_with("\n/bucket/key"), "{response:?}");
    }
    let no_signature = Request::get("key").anonymous().unsigned(&format!("Authorization: AWS {ACCESS_KEY}"));
    node.send(no_signature).expect(400);
}

#[test]
fn every_signed_piece_of_a_request_is_verified() {
    let node = Node::start();
    node.put("key", b"data");
    let md5 = content_md5(b"");
    let headers = [("x-amz-meta-a", "signed"), ("Content-Type", "text/plain"), ("Content-MD5", &md5)];
    for request in FORMS.map(|sign| sign(Request::get("key").query("x-id=one").headers(&headers))) {
        node.send(request.clone()).expect_body(b"data");
        for (from, to) in [
            ("GET ", "DELETE "),
            ("/key", "/other"),
            ("x-id=one", "acl"),
            ("x-id=one", "tagging"),
            ("x-id=one", "versionId=null"),
            ("x-id=one", "response-content-type=text/html"),
            ("a: signed", "a: edited"),
            ("a: signed", "a: signed\r\nx-amz-meta-b: added"),
            ("text/plain", "text/html"),
            (&md5, &content_md5(b"other")),
        ] {
            node.send_edited(request.clone(), from, to).expect_error(403, "SignatureDoesNotMatch");
        }
    }
}

#[test]
fn the_date_is_in_either_header_and_may_be_15_minutes_off() {
    let node = Node::start();
    let list = || Request::new("GET", "/bucket/").signed_v2();
    for sign in [-1, 1] {
        node.send(list().clock_ahead(sign * 12)).expect(200);
        node.send(list().clock_ahead(sign * 18)).expect_error(403, "RequestTimeTooSkewed");
    }
    // s3cmd writes the zone as an offset.
    for zone in ["GMT", "+0000"] {
        let now = format!("{} {zone}", Timestamp::now().strftime("%a, %d %b %Y %H:%M:%S"));
        node.send(list().header("x-amz-date", now).header("Date", "Sat, 01 Jan 2000 00:00:00 GMT"))
            .expect(200);
    }
    for (date, code) in [
        ("", "AccessDenied"),
        ("yesterday", "AccessDenied"),
        ("Sun, 01 Jan 1950 00:00:00 GMT", "AccessDenied"),
        ("Sat, 01 Jan 2000 00:00:00 GMT", "RequestTimeTooSkewed"),
        ("Fri, 01 Jan 9999 00:00:00 GMT", "RequestTimeTooSkewed"),
    ] {
        node.send(list().header("x-amz-date", date)).expect_error(403, code);
    }
}

#[test]
fn a_presigned_url_works_until_it_expires() {
    let node = Node::start();
    node.put("key", b"data");
    node.send(Request::get("key").presigned_v2(30 * 24 * HOUR)).expect_body(b"data");
    let expired = Request::get("key").presigned_v2(-60);
    node.send(expired.clone()).expect_error(403, "AccessDenied");
    node.send_edited(expired, "Expires=", "Expires=1").expect_error(403, "SignatureDoesNotMatch");
}

#[test]
fn an_unsigned_parameter_cannot_choose_another_operation_or_stand_for_a_header() {
    let node = Node::start_locked();
    let id = node.put_version("secret", b"data");
    let hold = b"<LegalHold><Status>ON</Status></LegalHold>";
    for sign in FORMS {
        for query in [
            "retention",
            "legal-hold",
            "x-amz-meta-a=b",
            "x-amz-tagging=a%3Db",
            "x-amz-copy-source=bucket/secret",
        ] {
            node.send(sign(Request::put("secret", hold).query(query))).expect(403);
        }
        for query in ["retention", "legal-hold"] {
            node.send(sign(Request::get("secret").query(query))).expect(403);
        }
        node.send(sign(
            Request::delete("secret").version(&id).query("x-amz-bypass-governance-retention=true"),
        ))
        .expect(403);
    }
    assert_eq!(node.version_ids(), [id]);
}

/// boto3's presigned URLs repeat them.
#[test]
fn a_presigned_url_may_repeat_its_signed_headers_in_the_query() {
    let node = Node::start();
    let put = Request::put("key", b"data").query("content-type=image%2Fpng&x-amz-meta-a=b");
    node.send(put.headers(&[("Content-Type", "image/png"), ("x-amz-meta-a", "b")]).presigned_v2(HOUR))
        .expect(200);
    node.head("key").expect_header("content-type", "image/png").expect_header("x-amz-meta-a", "b");
}

#[test]
fn a_signature_for_the_key_that_is_a_slash_is_not_one_for_its_bucket() {
    let node = Node::start();
    node.put("/", b"data");
    for sign in FORMS {
        for (host, key, bucket) in [
            ("localhost", " /bucket//", " /bucket/"),
            ("localhost", " /bucket%2F/", " /bucket%2F"),
            ("bucket.localhost", " //", " /"),
        ] {
            let get = sign(Request::new("GET", key.trim()).header("Host", host));
            node.send(get.clone()).expect_body(b"data");
            node.send_edited(get, key, bucket).expect_error(403, "SignatureDoesNotMatch");
        }
        // botocore signs a slash that it doesn't send.
        node.send_edited(sign(Request::new("GET", "/bucket/")), " /bucket/", " /bucket").expect(200);
    }
}

#[test]
fn a_signed_parameter_cannot_be_dropped_by_folding_it_into_another() {
    let node = Node::start_versioned();
    let old = node.put_version("key", b"old");
    node.put("key", b"new");
    for sign in FORMS {
        let get = sign(Request::get("key").query("response-expires=0").version(&old));
        node.send(get.clone()).expect_body(b"old");
        for folded in ["=0%26versionId=", "=0%26versionId%3D", "%3D0%26versionId=", "%3D0%26versionId%3D"] {
            node.send_edited(get.clone(), "=0&versionId=", folded).expect_error(403, "AccessDenied");
        }
        let get = sign(Request::get("key").query("response-content-language=en&response-content-type=a"));
        node.send_edited(get.clone(), "en&response", "en%26response").expect_error(403, "AccessDenied");
        node.send_edited(get, "type=a", "type%3Da").expect_error(403, "AccessDenied");
        node.send(sign(Request::get("key").query("response-content-disposition=inline%3Bfilename%3DR%26D")))
            .expect_header("content-disposition", "inline;filename=R&D");
    }
}
