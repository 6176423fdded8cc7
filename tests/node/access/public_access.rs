//! Which bucket policies count as public, and what a bucket's public access block refuses.

use serde_json::{Value, json};

use crate::harness::{Caller, Form, Node, Request, Signature, statement, when};

const FLAGS: [&str; 4] =
    ["BlockPublicAcls", "IgnorePublicAcls", "BlockPublicPolicy", "RestrictPublicBuckets"];

fn configuration(content: &str) -> Request {
    let document = format!("<PublicAccessBlockConfiguration>{content}</PublicAccessBlockConfiguration>");
    Request::configure("publicAccessBlock", &document)
}

fn block(node: &Node, flag: &str) {
    node.send(configuration(&format!("<{flag}>true</{flag}>"))).expect(200);
}

fn reading(more: Value) -> Value {
    statement("Allow", "s3:GetObject", "/*", more)
}

#[test]
fn each_flag_is_kept_until_the_block_is_deleted() {
    let mut node = Node::start();
    let flags = |node: &Node| FLAGS.map(|flag| node.call("GET", "/bucket?publicAccessBlock").element(flag));
    for set in FLAGS {
        block(&node, set);
        assert_eq!(flags(&node), FLAGS.map(|flag| (flag == set).to_string()));
    }
    for content in ["<BlockPublicAcl>true</BlockPublicAcl>", "<BlockPublicAcls>yes</BlockPublicAcls>"] {
        node.send(configuration(content)).expect_error(400, "MalformedXML");
    }
    node.kill_and_restart();
    assert_eq!(flags(&node), ["false", "false", "false", "true"]);
    node.call("DELETE", "/bucket?publicAccessBlock").expect(204);
    node.call("GET", "/bucket?publicAccessBlock").expect_error(404, "NoSuchPublicAccessBlockConfiguration");
}

#[test]
fn a_policy_not_limited_to_fixed_callers_is_public_and_can_be_blocked() {
    let node = Node::start();
    let access_points = "arn:aws:s3:us-west-2:123456789012:accesspoint/*";
    let public = [
        json!({}),
        json!({"Principal": {"AWS": ["2", "*"]}}),
        when("Bool", "aws:SecureTransport", true),
        when("StringEquals", "aws:Referer", "https://example.com/"),
        when("StringEquals", "aws:username", "ann"),
        when("IpAddress", "aws:SourceIp", ["10.0.0.0/8", "0.0.0.0/1"]),
        when("IpAddress", "aws:SourceIp", "2001::/31"),
        when("NotIpAddress", "aws:SourceIp", "10.0.0.0/8"),
        when("StringLike", "aws:SourceVpc", "vpc-*"),
        when("StringEqualsIfExists", "aws:SourceVpc", "vpc-1"),
        when("ForAllValues:StringEquals", "aws:PrincipalOrgPaths", "o-1/"),
        when("StringNotEquals", "aws:PrincipalAccount", "2"),
        when("StringEqualsIgnoreCase", "aws:PrincipalAccount", "Anonymous"),
        when("StringEquals", "aws:userid", "${aws:userid}"),
        when("ArnLike", "aws:PrincipalArn", "arn:aws:iam::*:root"),
        when("ArnLike", "s3:DataAccessPointArn", "arn:aws:s3:us-west-2:*:accesspoint/a"),
        when("Null", "aws:PrincipalArn", false),
    ];
    let private = [
        json!({"Effect": "Deny"}),
        json!({"Principal": {"AWS": "2"}}),
        json!({"Principal": {"Service": "cloudtrail.amazonaws.com"}}),
        when("IpAddress", "aws:SourceIp", ["10.0.0.0/8", "2001:db8::/32"]),
        when("StringEquals", "aws:sourcevpc", "vpc-*"),
        when("StringLike", "aws:PrincipalAccount", "00000000000000000002"),
        when("ArnEquals", "aws:PrincipalArn", "arn:aws:iam::00000000000000000002:root"),
        when("ArnLike", "s3:DataAccessPointArn", access_points),
        when("StringLike", "s3:DataAccessPointArn", access_points),
    ];
    for (more, is_public) in
        public.map(|more| (more, true)).into_iter().chain(private.map(|more| (more, false)))
    {
        let policy =
            json!({"Statement": [reading(json!({"Principal": {"AWS": "3"}})), reading(more)]}).to_string();
        let put = || node.send(Request::configure("policy", &policy));
        block(&node, "BlockPublicPolicy");
        assert_eq!(put().status, if is_public { 403 } else { 204 }, "{policy}");
        block(&node, "BlockPublicAcls");
        put().expect(204);
        node.call("GET", "/bucket?policyStatus").expect_element("IsPublic", is_public);
    }
}

#[test]
fn a_restricted_bucket_with_a_public_policy_is_for_its_own_tenant_alone() {
    let node = Node::start();
    node.put("key", b"data");
    let callers = [node.new_user("default", "ann"), node.new_tenant("other"), Caller::default()];
    let statuses = || callers.each_ref().map(|caller| node.send(caller.sign(Request::get("key"))).status);
    let shared = reading(json!({"Principal": {"AWS": callers[1].field("id")}}));
    node.set_bucket_policy(&[shared.clone(), reading(json!({}))]);
    block(&node, "BlockPublicPolicy");
    assert_eq!(statuses(), [200; 3]);
    block(&node, "RestrictPublicBuckets");
    assert_eq!(statuses(), [200, 403, 403]);
    node.call("PUT", "/public").expect(200);
    let policy = json!({"Statement": statement("Allow", "s3:PutObject", "", json!({"Resource": "*"}))});
    node.send(Request::new("PUT", "/public?policy").body(policy.to_string())).expect(204);
    node.send(Request::new("PUT", "/public/copy").copy_of("key").anonymous()).expect(403);
    node.call("DELETE", "/bucket?publicAccessBlock").expect(204);
    assert_eq!(statuses(), [200; 3]);
    block(&node, "RestrictPublicBuckets");
    node.set_bucket_policy(&[shared]);
    assert_eq!(statuses(), [403, 200, 403]);
}

#[test]
fn a_public_acl_is_denied_where_it_is_blocked_and_unsupported_elsewhere() {
    const EVERYONE: &str = "http://acs.amazonaws.com/groups/global/AllUsers";
    let node = Node::start();
    node.put("key", b"data");
    let grant = format!(
        "<AccessControlPolicy><AccessControlList><Grant><Grantee><URI>{EVERYONE}</URI></Grantee>\
        <Permission>READ</Permission></Grant></AccessControlList></AccessControlPolicy>"
    );
    let mut requests = vec![
        Form::new("key").field("acl", "public-read").signed(Signature::V4).post(b""),
        Request::configure("acl", &grant),
    ];
    for request in [
        Request::put("key", b""),
        Request::copy("key", "copy"),
        Request::object("POST", "key").query("uploads"),
        Request::put("key", b"").query("acl"),
        Request::new("PUT", "/bucket?acl"),
    ] {
        requests.push(request.clone().header("x-amz-acl", "authenticated-read"));
        requests.push(request.header("x-amz-grant-read", format!("uri=\"{EVERYONE}\"")));
    }
    for (flag, status, code) in
        [("IgnorePublicAcls", 400, "AccessControlListNotSupported"), ("BlockPublicAcls", 403, "AccessDenied")]
    {
        block(&node, flag);
        requests.iter().for_each(|request| drop(node.send(request.clone()).expect_error(status, code)));
    }
    node.get("key").expect_body(b"data");
    node.send(Request::put("key", b"").header("x-amz-acl", "private")).expect(200);
}
