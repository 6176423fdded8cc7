//! Every operation that the router has, against every kind of caller.

use serde_json::{Value, json};

use crate::harness::{Caller, Node, Request, Upload, statement, tagging};

/// The names of all operations. They are read from the router's table, so that a new operation fails the test
/// until `case` has a request for it.
fn operations() -> Vec<&'static str> {
    let (_, table) = include_str!("../../../src/s3/route.rs").split_once("\nroutes! {").unwrap();
    let (table, _) = table.split_once("\n}").unwrap();
    table.split_terminator(';').map(|route| route.split_once(':').unwrap().0.trim()).collect()
}

const ENCRYPTION: &str = "<ServerSideEncryptionConfiguration><Rule><ApplyServerSideEncryptionByDefault>\
    <SSEAlgorithm>AES256</SSEAlgorithm></ApplyServerSideEncryptionByDefault></Rule></ServerSideEncryptionConfiguration>";

const CORS: &str = "<CORSConfiguration><CORSRule><AllowedOrigin>*</AllowedOrigin>\
    <AllowedMethod>GET</AllowedMethod></CORSRule></CORSConfiguration>";
const LIFECYCLE: &str = "<LifecycleConfiguration><Rule><Status>Disabled</Status>\
    <Expiration><Days>1</Days></Expiration></Rule></LifecycleConfiguration>";
const LOCK: &str =
    "<ObjectLockConfiguration><ObjectLockEnabled>Enabled</ObjectLockEnabled></ObjectLockConfiguration>";
const VERSIONING: &str = "<VersioningConfiguration><Status>Enabled</Status></VersioningConfiguration>";
const PAYMENT: &str = "<RequestPaymentConfiguration><Payer>BucketOwner</Payer></RequestPaymentConfiguration>";
const OWNERSHIP: &str = "<OwnershipControls><Rule><ObjectOwnership>BucketOwnerEnforced</ObjectOwnership></Rule></OwnershipControls>";
const FORM: &str = "--b\r\nContent-Disposition: form-data; name=key\r\n\r\nkey\r\n\
    --b\r\nContent-Disposition: form-data; name=file\r\n\r\ndata\r\n--b--\r\n";

/// Prepares a request for `operation` that the bucket's owner could make. Also returns the action that it
/// needs.
fn case(node: &Node, operation: &'static str) -> (&'static str, Request) {
    node.put("key", b"data");
    let upload = || Upload::create(node, "key");
    let bucket = |method, query| Request::new(method, "/bucket").query(query);
    let object = |method, query| Request::object(method, "key").query(query);
    let tags = tagging(&[("a", "b")]);
    match operation {
        "GetObject" => ("GetObject", Request::get("key")),
        "HeadObject" => ("GetObject", Request::head("key")),
        "SelectObjectContent" => ("GetObject", Request::select("key", "SELECT * FROM S3Object", "")),
        "PutObject" => ("PutObject", Request::put("key", b"data")),
        "DeleteObject" => ("DeleteObject", Request::object("DELETE", "key")),
        "DeleteObjects" => (
            "DeleteObject",
            bucket("POST", "delete").body("<Delete><Object><Key>key</Key></Object></Delete>"),
        ),
        "CreateMultipartUpload" => ("PutObject", Request::object("POST", "key").query("uploads")),
        "UploadPart" => ("PutObject", upload().part(1, b"data")),
        "CompleteMultipartUpload" => {
            let upload = upload();
            ("PutObject", upload.completion(&[upload.put_part(node, 1, b"data")]))
        }
        "AbortMultipartUpload" => ("AbortMultipartUpload", upload().request("DELETE")),
        "ListParts" => ("ListMultipartUploadParts", upload().request("GET")),
        "ListMultipartUploads" => ("ListBucketMultipartUploads", bucket("GET", "uploads")),
        "ListObjects" => ("ListBucket", Request::new("GET", "/bucket")),
        "ListObjectsV2" => ("ListBucket", bucket("GET", "list-type=2")),
        "HeadBucket" => ("ListBucket", Request::new("HEAD", "/bucket")),
        "GetBucketLocation" => ("GetBucketLocation", bucket("GET", "location")),
        "GetBucketPolicy" => ("GetBucketPolicy", bucket("GET", "policy")),
        "PutBucketPolicy" => ("PutBucketPolicy", bucket("PUT", "policy").body("{}")),
        "DeleteBucketPolicy" => ("DeleteBucketPolicy", bucket("DELETE", "policy")),
        "GetBucketEncryption" => ("GetEncryptionConfiguration", bucket("GET", "encryption")),
        "PutBucketEncryption" => ("PutEncryptionConfiguration", bucket("PUT", "encryption").body(ENCRYPTION)),
        "DeleteBucketEncryption" => ("PutEncryptionConfiguration", bucket("DELETE", "encryption")),
        "DeleteBucket" => ("DeleteBucket", Request::new("DELETE", "/bucket")),
        "CreateBucket" => ("CreateBucket", Request::new("PUT", "/bucket")),
        "ListBuckets" => ("ListAllMyBuckets", Request::new("GET", "/")),
        "CopyObject" => ("PutObject", Request::put("key", b"").header("x-amz-copy-source", "public/source")),
        "UploadPartCopy" => ("PutObject", upload().part(1, b"").header("x-amz-copy-source", "public/source")),
        "PostObject" => (
            "PutObject",
            Request::new("POST", "/bucket")
                .header("Content-Type", "multipart/form-data; boundary=b")
                .body(FORM),
        ),
        "GetObjectAttributes" => {
            ("GetObject", object("GET", "attributes").header("x-amz-object-attributes", "ETag"))
        }
        "RestoreObject" => (operation, object("POST", "restore")),
        "GetObjectAcl" => (operation, object("GET", "acl")),
        "GetObjectTagging" => (operation, object("GET", "tagging")),
        "PutObjectTagging" => (operation, object("PUT", "tagging").body(tags)),
        "DeleteObjectTagging" => (operation, object("DELETE", "tagging")),
        "GetObjectRetention" => (operation, object("GET", "retention")),
        "PutObjectRetention" => (operation, object("PUT", "retention").body("<Retention/>")),
        "GetObjectLegalHold" => (operation, object("GET", "legal-hold")),
        "PutObjectLegalHold" => {
            (operation, object("PUT", "legal-hold").body("<LegalHold><Status>OFF</Status></LegalHold>"))
        }
        "ListObjectVersions" => ("ListBucketVersions", bucket("GET", "versions&max-keys=1")),
        "GetUsage" => ("ListAllMyBuckets", Request::new("GET", "/?x-ntap-sg-usage")),
        "GetBucketAcl" => (operation, bucket("GET", "acl")),
        "GetBucketVersioning" => (operation, bucket("GET", "versioning")),
        "PutBucketVersioning" => (operation, bucket("PUT", "versioning").body(VERSIONING)),
        "GetObjectLockConfiguration" => ("GetBucketObjectLockConfiguration", bucket("GET", "object-lock")),
        "PutObjectLockConfiguration" => {
            ("PutBucketObjectLockConfiguration", bucket("PUT", "object-lock").body(LOCK))
        }
        "GetBucketTagging" => (operation, bucket("GET", "tagging")),
        "PutBucketTagging" => (operation, bucket("PUT", "tagging").body(tags)),
        "DeleteBucketTagging" => ("PutBucketTagging", bucket("DELETE", "tagging")),
        "GetBucketCors" => ("GetBucketCORS", bucket("GET", "cors")),
        "PutBucketCors" => ("PutBucketCORS", bucket("PUT", "cors").body(CORS)),
        "DeleteBucketCors" => ("PutBucketCORS", bucket("DELETE", "cors")),
        "GetBucketLifecycle" => ("GetLifecycleConfiguration", bucket("GET", "lifecycle")),
        "PutBucketLifecycle" => ("PutLifecycleConfiguration", bucket("PUT", "lifecycle").body(LIFECYCLE)),
        "DeleteBucketLifecycle" => ("PutLifecycleConfiguration", bucket("DELETE", "lifecycle")),
        "GetBucketConsistency" => (operation, bucket("GET", "x-ntap-sg-consistency")),
        "PutBucketConsistency" => (operation, bucket("PUT", "x-ntap-sg-consistency=all")),
        "GetBucketLastAccessTime" => (operation, bucket("GET", "x-ntap-sg-lastaccesstime")),
        "PutBucketLastAccessTime" => (operation, bucket("PUT", "x-ntap-sg-lastaccesstime=disabled")),
        "GetBucketAccelerate" => ("GetAccelerateConfiguration", bucket("GET", "accelerate")),
        "GetBucketLogging" => (operation, bucket("GET", "logging")),
        "GetBucketNotification" => (operation, bucket("GET", "notification")),
        "GetBucketOwnershipControls" => (operation, bucket("GET", "ownershipControls")),
        "GetBucketPolicyStatus" => (operation, bucket("GET", "policyStatus")),
        "GetPublicAccessBlock" => ("GetBucketPublicAccessBlock", bucket("GET", "publicAccessBlock")),
        "GetBucketReplication" => ("GetReplicationConfiguration", bucket("GET", "replication")),
        "PutBucketReplication" => {
            ("PutReplicationConfiguration", bucket("PUT", "replication").body("<ReplicationConfiguration/>"))
        }
        "DeleteBucketReplication" => ("PutReplicationConfiguration", bucket("DELETE", "replication")),
        "GetBucketRequestPayment" => (operation, bucket("GET", "requestPayment")),
        "GetBucketWebsite" => (operation, bucket("GET", "website")),
        "DeleteBucketWebsite" => (operation, bucket("DELETE", "website")),
        "PutBucketAcl" => (operation, bucket("PUT", "acl").header("x-amz-acl", "private")),
        "PutObjectAcl" => (operation, object("PUT", "acl").header("x-amz-acl", "private")),
        "PutBucketAccelerate" => {
            ("PutAccelerateConfiguration", bucket("PUT", "accelerate").body("<AccelerateConfiguration/>"))
        }
        "PutBucketLogging" => (operation, bucket("PUT", "logging").body("<BucketLoggingStatus/>")),
        "PutBucketNotification" => {
            (operation, bucket("PUT", "notification").body("<NotificationConfiguration/>"))
        }
        "PutBucketRequestPayment" => (operation, bucket("PUT", "requestPayment").body(PAYMENT)),
        "PutBucketOwnershipControls" => (operation, bucket("PUT", "ownershipControls").body(OWNERSHIP)),
        "DeleteBucketOwnershipControls" => {
            ("PutBucketOwnershipControls", bucket("DELETE", "ownershipControls"))
        }
        "PutPublicAccessBlock" => (
            "PutBucketPublicAccessBlock",
            bucket("PUT", "publicAccessBlock").body("<PublicAccessBlockConfiguration/>"),
        ),
        "DeletePublicAccessBlock" => ("PutBucketPublicAccessBlock", bucket("DELETE", "publicAccessBlock")),
        _ => panic!("{operation} has no case"),
    }
}

/// Whether the caller gets past authorisation under this bucket policy. A denied request must change nothing.
fn is_authorized(node: &Node, operation: &'static str, policy: &[Value], caller: &Caller) -> bool {
    node.call("DELETE", "/bucket?policy").expect(204);
    let request = caller.sign(case(node, operation).1);
    if !policy.is_empty() {
        node.set_bucket_policy(policy);
    }
    let response = node.send(request);
    let is_denied = String::from_utf8_lossy(&response.body).contains("<Code>AccessDenied")
        || (response.status == 403 && response.body.is_empty());
    if !is_denied {
        let code = || response.element("Code");
        let is_expected = response.status < 300
            || (response.status == 404
                && !matches!(&code()[..], "NoSuchKey" | "NoSuchBucket" | "NoSuchUpload"))
            || matches!(
                &code()[..],
                "BucketNotEmpty" | "BucketAlreadyExists" | "MalformedPolicy" | "InvalidObjectState"
            )
            || (operation == "PutBucketReplication" && code() == "MalformedXML");
        assert!(is_expected, "{response:?}");
        return true;
    }
    node.call("DELETE", "/bucket?policy").expect(204);
    node.get("key").expect_body(b"data");
    false
}

#[test]
fn each_operation_admits_only_callers_who_are_granted_its_action() {
    let node = Node::start_locked();
    let read_source = statement("Allow", "s3:GetObject", "", json!({"Resource": "arn:aws:s3:::public/*"}));
    node.call("PUT", "/public").expect(200);
    node.send(Request::new("PUT", "/public/source").body("data")).expect(200);
    node.send(Request::new("PUT", "/public?policy").body(json!({"Statement": read_source}).to_string()))
        .expect(204);
    let owner = Caller(node.cli("key create"));
    let (other, anonymous) = (node.new_tenant("other"), Caller::default());
    let (user, others_user) = (node.new_user("default", "ann"), node.new_user("other", "bob"));
    let everywhere = |effect, action: &str| statement(effect, action, "*", json!({"Resource": "*"}));
    assert!(operations().len() > 60);

    for operation in operations() {
        let action = format!("s3:{}", case(&node, operation).0);
        let allow = everywhere("Allow", &action);
        let mut all_others = allow.clone();
        all_others["NotAction"] = all_others.as_object_mut().unwrap().remove("Action").unwrap();
        let outcomes = |policy: &[Value]| {
            [&owner, &user, &other, &others_user, &anonymous]
                .map(|caller| is_authorized(&node, operation, policy, caller))
        };
        let give_users = |statement: &Value| {
            [&user, &others_user]
                .map(|user| node.set_group_policy(user, &[statement.clone(), read_source.clone()]))
        };
        // These operations concern the caller's own tenant, so no bucket policy applies to them.
        let of_own_tenant = matches!(operation, "CreateBucket" | "ListBuckets" | "GetUsage");
        let is_of_policy = operation.ends_with("BucketPolicy");
        let can_share = !of_own_tenant && !is_of_policy;

        give_users(&all_others);
        let by_default = [true, false, of_own_tenant, false, false];
        assert_eq!(outcomes(&[]), by_default, "{operation}, with no grant");
        assert_eq!(outcomes(&[all_others]), by_default, "{operation}, with every other action granted");
        assert_eq!(
            outcomes(std::slice::from_ref(&allow)),
            [true, !of_own_tenant, !is_of_policy, false, can_share],
            "{operation}, granted by the bucket"
        );

        give_users(&allow);
        assert_eq!(
            outcomes(&[]),
            [true, true, of_own_tenant, of_own_tenant, false],
            "{operation}, granted by groups"
        );
        assert_eq!(
            outcomes(std::slice::from_ref(&allow)),
            [true, true, !is_of_policy, !is_of_policy, can_share],
            "{operation}, granted by both"
        );
        let denied = outcomes(&[everywhere("Allow", "*"), everywhere("Deny", &action)]);
        assert_eq!(
            denied,
            [!can_share, of_own_tenant, of_own_tenant, of_own_tenant, false],
            "{operation}, denied by the bucket"
        );
    }
}

#[test]
fn a_tenant_lists_only_its_own_buckets_and_cannot_take_anothers_name() {
    let node = Node::start();
    let other = node.new_tenant("other");
    node.send(other.sign(Request::new("PUT", "/theirs"))).expect(200);
    node.send(other.sign(Request::new("PUT", "/bucket"))).expect_error(409, "BucketAlreadyExists");
    let listing =
        node.send(other.sign(Request::new("GET", "/"))).expect_element("Owner/ID", other.field("id"));
    assert_eq!(listing.elements("Buckets/Bucket/Name"), ["theirs"]);
    assert_eq!(node.call("GET", "/").elements("Buckets/Bucket/Name"), ["bucket"]);
}

#[test]
fn only_one_who_may_list_a_key_learns_that_it_is_missing() {
    let node = Node::start();
    let statuses = |key| {
        [Request::get(key), Request::head(key), Request::head(key).query("partNumber=1")]
            .map(|request| node.send(request.anonymous()).status)
    };
    let read = statement("Allow", "s3:GetObject", "/*", json!({}));
    node.set_bucket_policy(std::slice::from_ref(&read));
    assert_eq!(statuses("public/a"), [403; 3]);
    node.set_bucket_policy(&[
        read,
        statement(
            "Allow",
            "s3:ListBucket",
            "",
            json!({"Condition": {"StringLike": {"s3:prefix": "public/*"}}}),
        ),
    ]);
    assert_eq!([statuses("public/a"), statuses("private/a")], [[404; 3], [403; 3]]);
    node.send(Request::get("private/a").query("prefix=public/").anonymous()).expect(403);
    node.put("present", b"data");
    node.set_bucket_policy(&[statement("Allow", "s3:ListBucket", "", json!({}))]);
    assert_eq!([statuses("missing"), statuses("present")], [[404; 3], [403; 3]]);
}

#[test]
fn delete_objects_checks_each_key() {
    let node = Node::start();
    let other = node.new_tenant("other");
    for key in ["kept", "tmp/a", "tmp/b"] {
        node.put(key, b"data");
    }
    node.set_bucket_policy(&[statement(
        "Allow",
        "s3:Delete*",
        "/tmp/*",
        json!({"Principal": {"AWS": other.field("id")}}),
    )]);
    let body = "<Delete><Object><Key>kept</Key></Object><Object><Key>tmp/a</Key></Object>\
        <Object><Key>tmp/b</Key><VersionId>null</VersionId></Object></Delete>";
    let response = node.send(other.sign(Request::new("POST", "/bucket?delete").body(body))).expect(200);
    assert_eq!(response.elements("Error/Code"), ["AccessDenied"; 2]);
    assert_eq!(node.keys(), ["kept", "tmp/b"]);
}

#[test]
fn the_null_version_is_no_way_around_a_denial() {
    let node = Node::start();
    node.put("key", b"data");
    node.set_bucket_policy(&[
        statement("Deny", "s3:GetObject", "/*", json!({})),
        statement("Deny", "s3:DeleteObject", "/*", json!({})),
    ]);
    for method in ["GET", "DELETE"] {
        node.send(Request::object(method, "key").query("versionId=null")).expect_error(403, "AccessDenied");
    }
}

#[test]
fn a_presigned_put_cannot_be_turned_into_a_copy() {
    let node = Node::start();
    let put = Request::put("key", b"").presigned(60);
    node.send(put.clone().unsigned("x-amz-copy-source: /bucket/secret")).expect_error(403, "AccessDenied");
    let mut connection = node.connect();
    connection.write(put.wire().head.replacen('?', "?x-amz-copy-source=bucket%2Fsecret&", 1));
    connection.read_response().expect_error(403, "SignatureDoesNotMatch");
    node.expect_empty();
}

#[test]
fn a_header_cannot_override_what_a_presigned_url_has_in_its_query() {
    let node = Node::start();
    let put = || Request::put("key", b"data").query("Content-Type=image%2Fpng").presigned(60);
    node.send(put().unsigned("Content-Type: text/html")).expect_error(403, "AccessDenied");
    node.send(put().unsigned("Content-Type: image/png")).expect(200);
}

#[test]
fn an_unauthorized_caller_learns_nothing_from_its_error() {
    let node = Node::start();
    node.put("present", b"data");
    let with_acl = json!({"Condition": {"StringEquals": {"s3:x-amz-acl": "private"}}});
    node.set_bucket_policy(&[statement("Allow", "s3:PutObject", "/*", with_acl)]);
    for key in ["present", "missing", &"long".repeat(300)] {
        let upload = Upload { key: key.into(), id: "0".repeat(24) };
        for request in [upload.part(1, b""), Request::get(key), Request::put(key, b"")] {
            node.send(request.anonymous()).expect_error(403, "AccessDenied");
        }
    }
    // The node refuses this request without sending `100 Continue`.
    let delete = Request::new("POST", "/bucket?delete").body("<Delete/>").unsigned("Expect: 100-continue");
    node.send(delete.anonymous()).expect(403);
    node.send(Upload::create(&node, "key").part(1, b"data").anonymous()).expect(200);
}
