//! Requests for another service get an error that its client can read.

use serde_json::Value;

use crate::harness::{Node, Request, Response};

fn json(response: Response) -> Value {
    serde_json::from_slice(&response.expect(501).body).unwrap()
}

#[test]
fn s3_control_gets_a_405_and_a_bucket_of_its_name_keeps_working() {
    let node = Node::start();
    let path = "/v20180820/tags/arn%3Aaws%3As3%3A%3A%3Abucket";
    let expect_refusals = || {
        for (method, host) in
            [("GET", "localhost"), ("POST", "localhost"), ("DELETE", "123456789012.localhost")]
        {
            let request =
                Request::new(method, path).header("Host", host).header("x-amz-account-id", "123456789012");
            node.send(request).expect(405).expect_element("Error/Code", "MethodNotAllowed");
        }
    };
    expect_refusals();
    node.call("GET", path).expect_error(404, "NoSuchBucket");
    node.call("PUT", "/v20180820").expect(200);
    node.send(Request::new("PUT", path).body("data")).expect(200);
    expect_refusals();
    node.call("GET", path).expect_body(b"data");
}

#[test]
fn a_request_signed_for_another_service_gets_an_error_in_that_services_format() {
    let node = Node::start();
    let post =
        Request::new("POST", "/").header("Content-Type", "application/x-www-form-urlencoded; charset=utf-8");
    let post = post.body("Action=GetCallerIdentity&Version=2011-06-15");
    let signed_for = |request, service| node.send_edited(request, "/s3/aws4", &format!("/{service}/aws4"));
    for (response, service) in [
        (signed_for(post.clone(), "iam"), "iam"),
        (signed_for(post.clone(), "sts"), "sts"),
        (node.send(post.anonymous()), "sts"),
    ] {
        let response = response.expect(501).expect_element("Error/Code", "NotImplemented");
        assert!(
            response.element("Error/Message").ends_with(&format!("does not serve the service {service}."))
        );
    }
    let lock = Request::new("POST", "/").header("X-Amz-Target", "DynamoDB_20120810.PutItem").body("{}");
    assert_eq!(json(signed_for(lock, "dynamodb"))["__type"], "NotImplemented");
    signed_for(Request::get("key"), "sts").expect_error(400, "AuthorizationHeaderMalformed");
}

#[test]
fn minios_own_paths_are_refused_in_its_form_unless_there_is_such_a_bucket() {
    let node = Node::start();
    for (method, path) in [("GET", "/minio/admin/v3/info"), ("PUT", "/minio/admin/v3/add-user?accessKey=ann")]
    {
        let error = json(node.call(method, path));
        assert_eq!(error["Code"], "NotImplemented");
        assert!(error["Message"].as_str().unwrap().contains("does not serve MinIO's"), "{error}");
    }
    node.call("GET", "/minio/key").expect_error(404, "NoSuchBucket");
    node.call("PUT", "/minio").expect(200);
    node.call("GET", "/minio/admin/v3/info").expect_error(404, "NoSuchKey");
    node.send(Request::new("PUT", "/minio/admin/v3/info").body("data")).expect(200);
    node.call("GET", "/minio/admin/v3/info").expect_body(b"data");
}
