//! Bucket settings for features that the node lacks. Each accepts only the value that describes what the node
//! does anyway.

use crate::harness::{Node, Request};

fn ownership(value: &str) -> Request {
    let rule = format!("<Rule><ObjectOwnership>{value}</ObjectOwnership></Rule>");
    Request::configure("ownershipControls", &format!("<OwnershipControls>{rule}</OwnershipControls>"))
}

#[test]
fn the_default_value_is_accepted_and_read_back_and_any_other_is_refused() {
    let node = Node::start();
    for (setting, root, same, more) in [
        ("accelerate", "AccelerateConfiguration", "<Status>Suspended</Status>", "<Status>Enabled</Status>"),
        (
            "logging",
            "BucketLoggingStatus",
            "",
            "<LoggingEnabled><TargetBucket>b</TargetBucket></LoggingEnabled>",
        ),
        ("notification", "NotificationConfiguration", "", "<EventBridgeConfiguration/>"),
        (
            "requestPayment",
            "RequestPaymentConfiguration",
            "<Payer>BucketOwner</Payer>",
            "<Payer>Requester</Payer>",
        ),
    ] {
        let put = |content| node.send(Request::configure(setting, &format!("<{root}>\n{content}</{root}>")));
        put(same).expect(200);
        put(more).expect_error(501, "NotImplemented");
        node.call("GET", &format!("/bucket?{setting}")).expect_containing(&format!(">{same}</{root}>"));
    }
    node.call("DELETE", "/bucket?website").expect(204);
    node.call("HEAD", "/bucket").expect(200);
}

#[test]
fn ownership_controls_can_be_deleted_and_enforced_again_but_not_relaxed() {
    let mut node = Node::start();
    node.call("DELETE", "/bucket?ownershipControls").expect(204);
    node.send(ownership("ObjectWriter")).expect_error(501, "NotImplemented");
    node.send(ownership("BucketOwnerPreferred")).expect_error(501, "NotImplemented");
    node.send(ownership("Enforced")).expect_error(400, "MalformedXML");
    node.kill_and_restart();
    node.call("GET", "/bucket?ownershipControls").expect_error(404, "OwnershipControlsNotFoundError");
    node.send(ownership("BucketOwnerEnforced")).expect(200);
    node.call("GET", "/bucket?ownershipControls")
        .expect_element("Rule/ObjectOwnership", "BucketOwnerEnforced");
}
