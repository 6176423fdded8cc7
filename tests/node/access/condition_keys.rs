//! The value that each of a policy's condition keys has in each kind of request.

use serde_json::{Value, json};

use crate::harness::{
    Caller, Client, Form, Node, Payload, Request, Signature, Upload, etag, statement, tagging, when,
};

/// Denies every action on objects for which the condition holds.
fn deny(node: &Node, condition: Value) {
    node.set_bucket_policy(&[statement("Deny", "s3:*", "/*", condition)]);
}

/// Sends the requests, and returns which of them were denied. All others must succeed.
#[track_caller]
fn denied<const N: usize>(client: &Client, requests: &[Request; N]) -> [bool; N] {
    requests.clone().map(|request| {
        let response = client.send(request);
        assert!(response.status < 300 || response.status == 403, "{response:?}");
        response.status == 403
    })
}

#[test]
fn conditions_see_the_tls_version_of_the_clients_own_connection() {
    let node = Node::start_with_tls(&["--trusted-proxy", "127.0.0.1"]);
    node.put("key", b"data");
    let older = Client { tls: Some(&rustls::version::TLS12), ..node.tls() };
    let by_version = || [&node, &older, &node.tls()].map(|client| denied(client, &[Request::get("key")])[0]);
    deny(&node, when("NumericLessThan", "s3:TlsVersion", 1.2));
    assert_eq!(by_version(), [false; 3]);
    deny(&node, when("NumericLessThan", "s3:TlsVersion", "1.3"));
    assert_eq!(by_version(), [false, true, false]);
    deny(&node, when("Null", "s3:TlsVersion", true));
    assert_eq!(by_version(), [true, false, false]);
    node.tls().send(Request::get("key").header("X-Forwarded-For", "192.0.2.1")).expect(403);
}

#[test]
fn a_policy_can_insist_that_no_kind_of_write_replaces_an_object() {
    let node = Node::start();
    node.put("source", b"data");
    let other = node.new_tenant("other");
    let policies = [
        vec![
            statement("Allow", "s3:PutObject", "/*", when("Null", "s3:if-none-match", false)),
            statement("Allow", "s3:PutObject", "/*", when("Bool", "s3:ObjectCreationOperation", false)),
        ],
        vec![
            statement("Allow", "s3:PutObject", "/*", json!({})),
            statement(
                "Deny",
                "s3:PutObject",
                "/*",
                json!({"Condition": {"Null": {"s3:if-none-match": true}, "Bool": {"s3:ObjectCreationOperation": true}}}),
            ),
        ],
    ];
    for mut policy in policies {
        policy.push(statement("Allow", "s3:GetObject", "/*", json!({})));
        node.set_bucket_policy(&policy);
        let send = |request| node.send(other.sign(request));
        send(Request::object("POST", "key").query("uploads")).expect(200);
        let upload = Upload::create(&node, "key");
        send(upload.part(1, b"").copy_of("source")).expect(200);
        send(upload.part(1, b"data")).expect(200);
        let completion = upload.completion(&[Upload::entry(1, &etag(b"data"))]);
        for write in [Request::put("key", b"data"), Request::copy("source", "key"), completion] {
            send(write.clone()).expect(403);
            send(write.clone().header("If-None-Match", etag(b"no object has this"))).expect(403);
            send(write.header("If-None-Match", "*")).expect(200);
            node.delete("key").expect(204);
        }
        let post = |form: Form| node.send(form.by(&other).signed(Signature::V4).post(b"data"));
        post(Form::new("key")).expect(403);
        post(Form::new("key").field("If-None-Match", "*")).expect(204);
        node.delete("key").expect(204);
    }
}

#[test]
fn a_policy_can_insist_on_if_match_for_writes_and_deletes() {
    let node = Node::start();
    for key in ["a", "b", "c"] {
        node.put(key, b"data");
    }
    let known = etag(b"data");
    let changes = json!({"Action": ["s3:PutObject", "s3:DeleteObject"],
        "Condition": {"StringNotEquals": {"s3:if-match": known}}});
    deny(&node, changes);
    for request in [Request::put("a", b"data"), Request::delete("a")] {
        assert_eq!(denied(&node, &[request.clone(), request.header("If-Match", &known)]), [true, false]);
    }
    node.delete_objects(&format!(
        "<Object><Key>b</Key></Object><Object><Key>c</Key><ETag>{known}</ETag></Object>"
    ))
    .expect_element("Error/Code", "AccessDenied");
    assert_eq!(node.keys(), ["b"]);
}

#[test]
fn conditions_see_how_a_request_is_signed() {
    let node = Node::start();
    let put = || Request::put("key", b"data");
    let form = |signature| Form::new("key").signed(signature).post(b"data");
    let requests = [
        put(),
        put().payload(Payload::Unsigned),
        put().signed_v2(),
        put().presigned(3600),
        put().presigned_v2(3600),
        form(Signature::V4),
        form(Signature::V2),
        put().clock_ahead(-30).presigned(3600),
    ];
    for (operator, key, value, expected) in [
        ("StringEquals", "s3:authType", "REST-HEADER", [1, 1, 1, 0, 0, 0, 0, 0]),
        ("StringEquals", "s3:authType", "REST-QUERY-STRING", [0, 0, 0, 1, 1, 0, 0, 1]),
        ("StringEquals", "s3:authType", "POST", [0, 0, 0, 0, 0, 1, 1, 0]),
        ("StringEquals", "s3:signatureversion", "AWS", [0, 0, 1, 0, 1, 0, 1, 0]),
        ("StringEquals", "s3:signatureversion", "AWS4-HMAC-SHA256", [1, 1, 0, 1, 0, 1, 0, 1]),
        ("NumericGreaterThan", "s3:signatureAge", "1200000", [0, 0, 0, 0, 0, 0, 0, 1]),
        ("NumericLessThan", "s3:signatureAge", "3000000", [1; 8]),
        ("StringEquals", "s3:x-amz-content-sha256", "UNSIGNED-PAYLOAD", [0, 1, 0, 0, 0, 0, 0, 0]),
    ] {
        deny(&node, when(operator, key, value));
        assert_eq!(denied(&node, &requests).map(u8::from), expected, "{key} {value}");
    }
}

#[test]
fn the_storage_class_of_an_upload_counts_for_its_parts() {
    const CLASS: &str = "x-amz-storage-class";
    let node = Node::start();
    node.put("source", b"data");
    for (wanted, other) in [("STANDARD", "REDUCED_REDUNDANCY"), ("REDUCED_REDUNDANCY", "STANDARD")] {
        node.call("DELETE", "/bucket?policy").expect(204);
        let uploads = [wanted, other].map(|class| Upload::create_with(&node, "key", &[(CLASS, class)]));
        let condition = when("StringNotEquals", "s3:x-amz-storage-class", wanted);
        node.set_bucket_policy(&[statement("Deny", "s3:PutObject", "/*", condition)]);
        for write in [Request::put("key", b""), Request::copy("source", "key")] {
            let requests = [write.clone().header(CLASS, wanted), write.clone().header(CLASS, other), write];
            assert_eq!(denied(&node, &requests), [false, true, true]);
        }
        let forms =
            [wanted, other].map(|class| Form::new("key").field(CLASS, class).signed(Signature::V4).post(b""));
        assert_eq!(denied(&node, &forms), [false, true]);
        uploads[0].finish(&node, &[b"data".into()]).expect(200);
        node.send(uploads[1].part(1, b"data").header(CLASS, wanted)).expect(403);
    }
}

#[test]
fn a_policy_that_insists_on_a_grant_to_the_owner_lets_the_parts_of_such_an_upload_through() {
    const GRANT: &str = "x-amz-grant-full-control";
    let node = Node::start();
    let owner = format!("id={}", node.call("GET", "/").element("Owner/ID"));
    deny(&node, when("StringNotEquals", &format!("s3:{GRANT}"), &owner[..]));
    let put = Request::put("key", b"data");
    assert_eq!(denied(&node, &[put.clone(), put.header(GRANT, &owner)]), [true, false]);
    Upload::create_with(&node, "key", &[(GRANT, &owner)]).finish(&node, &[b"data".into()]).expect(200);
}

#[test]
fn a_denied_version_is_denied_in_any_spelling_and_as_a_source() {
    let node = Node::start_versioned();
    let [secret, open] = [b"1", b"2"].map(|body| node.put_version("key", body));
    deny(&node, when("StringEquals", "s3:VersionId", &secret[..]));
    let copy =
        |id| Request::put("copy", b"").header("x-amz-copy-source", format!("bucket/key?versionId={id}"));
    let get = |id| Request::get("key").version(id);
    assert_eq!(
        denied(&node, &[get(&secret), copy(&secret), Request::delete("key").version(&secret)]),
        [true; 3]
    );
    assert_eq!(denied(&node, &[get(&open), copy(&open), Request::get("key")]), [false; 3]);
    assert_ne!(node.send(get(&secret.to_uppercase())).status, 200);
}

#[test]
fn conditions_see_the_caller_and_the_bucket_owner() {
    let node = Node::start();
    node.put("key", b"data");
    let (owner, other) = (node.call("GET", "/").element("Owner/ID"), node.new_tenant("other"));
    let (user, theirs) = (node.new_user("default", "ann"), other.field("id"));
    let requests = [&user, &other, &Caller::default()].map(|caller| caller.sign(Request::get("key")));
    for (operator, key, value, expected) in [
        ("ArnEquals", "aws:PrincipalArn", &format!("arn:aws:iam::{owner}:user/ann")[..], [1, 0, 0]),
        ("ArnLike", "aws:PrincipalArn", "arn:aws:iam::*:root", [0, 1, 0]),
        ("ArnNotLike", "aws:PrincipalArn", "*", [0, 0, 1]),
        ("StringEquals", "aws:PrincipalAccount", theirs, [0, 1, 0]),
        ("StringEquals", "aws:PrincipalAccount", "anonymous", [0, 0, 1]),
        ("StringEquals", "aws:PrincipalAccount", "${aws:ResourceAccount}", [1, 0, 0]),
        ("StringEquals", "s3:ResourceAccount", &owner, [1, 1, 1]),
        ("StringEquals", "aws:PrincipalType", "User", [1, 0, 0]),
        ("StringEquals", "aws:PrincipalType", "Account", [0, 1, 0]),
        ("StringEquals", "aws:PrincipalType", "Anonymous", [0, 0, 1]),
        ("StringEquals", "aws:userid", &format!("{owner}:ann"), [1, 0, 0]),
        ("StringEquals", "aws:userid", theirs, [0, 1, 0]),
        ("StringEquals", "aws:RequestedRegion", "us-east-1", [1, 1, 1]),
        ("Bool", "aws:PrincipalIsAWSService", "false", [1, 1, 0]),
        ("Bool", "aws:ViaAWSService", "false", [1, 1, 1]),
        ("StringEquals", "aws:SourceVpce", "vpce-1a2b3c4d", [0, 0, 0]),
        ("StringNotEquals", "aws:PrincipalOrgID", "o-aa111bb222", [1, 1, 1]),
        ("Null", "aws:MultiFactorAuthAge", "true", [1, 1, 1]),
        ("BoolIfExists", "aws:MultiFactorAuthPresent", "false", [1, 1, 1]),
    ] {
        node.set_bucket_policy(&[statement("Allow", "s3:GetObject", "/*", when(operator, key, value))]);
        assert_eq!(denied(&node, &requests).map(|denied| u8::from(!denied)), expected, "{key} {value}");
    }
}

#[test]
fn a_variable_takes_its_default_and_its_value_is_no_wildcard() {
    let node = Node::start();
    let (user, anonymous) = (node.new_user("default", "ann"), Caller::default());
    node.send(Request::configure("tagging", &tagging(&[("Team", "r*d")]))).expect(204);
    let folder = "/${aws:ResourceTag/Team}/${aws:username, 'guest}'}/${aws:PrincipalTag/a,'${?}'}${*}";
    node.set_bucket_policy(&[statement("Allow", "s3:PutObject", folder, json!({}))]);
    let keys = ["r*d/ann/${?}*", "r*d/guest}/${?}*", "red/ann/${?}*", "r*d/ann/${?}a"];
    let writes = |caller: &Caller| keys.map(|key| caller.sign(Request::put(key, b"")));
    assert_eq!(denied(&node, &writes(&user)), [false, true, true, true]);
    assert_eq!(denied(&node, &writes(&anonymous)), [true, false, true, true]);
}

#[test]
fn a_group_policy_can_restrict_the_region_and_tags_of_new_buckets() {
    let node = Node::start();
    let user = node.new_user("default", "ann");
    let condition = json!({"StringLike": {"s3:LocationConstraint": "sa-*", "aws:RequestedRegion": "sa-*"},
        "StringEquals": {"aws:RequestTag/owner": "${aws:username}"}, "ForAllValues:StringEquals": {"aws:TagKeys": "owner"}});
    let actions = ["s3:CreateBucket", "s3:PutBucketTagging"];
    node.set_group_policy(
        &user,
        &[json!({"Effect": "Allow", "Action": actions, "Resource": "*", "Condition": condition})],
    );
    let create = |region: &str, owner: &str| {
        user.sign(Request::new("PUT", "/new").body(format!(
            "<CreateBucketConfiguration><LocationConstraint>{region}</LocationConstraint>\
            <Tags><Tag><Key>owner</Key><Value>{owner}</Value></Tag></Tags></CreateBucketConfiguration>"
        )))
    };
    let requests = [
        create("", "ann"),
        create("eu-west-1", "ann"),
        create("sa-east-1", "bob"),
        create("sa-east-1", "ann"),
    ];
    assert_eq!(denied(&node, &requests), [true, true, true, false]);
}

#[test]
fn principals_and_resources_that_only_aws_has_are_accepted_and_grant_nothing() {
    let node = Node::start();
    node.put("key", b"data");
    let (user, other) = (node.new_user("default", "ann"), node.new_tenant("other"));
    let role = format!("arn:aws:iam::{}:role/reader", other.field("id"));
    let principal = json!({"Service": "logging.s3.amazonaws.com",
        "AWS": ["111122223333", "arn:aws:iam::111122223333:user/ann", role]});
    node.set_bucket_policy(&[
        statement("Allow", "s3:*", "/*", json!({"Principal": principal})),
        statement("Allow", "s3:CreateAccessPoint", "/*", json!({})),
    ]);
    let elsewhere = ["arn:aws:s3:us-west-2:111122223333:accesspoint/a/object/*", "arn:aws:kms:*:*:key/*"];
    let statements = [
        json!({"Effect": "Allow", "Action": "s3:*", "Resource": elsewhere}),
        json!({"Effect": "Allow", "Action": ["s3:List*", "s3:Describe*", "s3-object-lambda:Get*"], "Resource": "*"}),
        json!({"Effect": "Allow", "Action": "kms:*", "Resource": "*", "Condition": {"Null": {"kms:ViaService": true}}}),
    ];
    node.set_group_policy(&user, &statements);
    let requests = [&user, &other, &Caller::default()].map(|caller| caller.sign(Request::get("key")));
    assert_eq!(denied(&node, &requests), [true; 3]);
    node.send(user.sign(Request::new("GET", "/bucket"))).expect(200);
}

#[test]
fn if_match_with_a_wildcard_does_not_satisfy_a_policy_that_requires_an_etag() {
    let node = Node::start();
    node.put("key", b"data");
    let put = |condition| Request::put("key", b"data").header("If-Match", condition);
    node.set_bucket_policy(&[statement("Deny", "s3:PutObject", "/*", when("Null", "s3:if-match", true))]);
    assert_eq!(denied(&node, &[put("*".to_owned()), put(etag(b"data"))]), [true, false]);
}

#[test]
fn a_policy_can_keep_a_tag_off_a_bucket() {
    let node = Node::start();
    let condition = when("ForAnyValue:StringEquals", "aws:TagKeys", "team");
    node.set_bucket_policy(&[statement("Deny", "s3:PutBucketTagging", "", condition)]);
    let tag = |key| Request::configure("tagging", &tagging(&[(key, "a")]));
    assert_eq!(denied(&node, &[tag("team"), tag("cost")]), [true, false]);
}
