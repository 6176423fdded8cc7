//! Put, Get and DeleteBucketReplication.

use crate::harness::{CUSTOMER_KEYS, Node, Request, replication, replication_rule, versioning};

const MARKERS: &str = "<DeleteMarkerReplication><Status>Enabled</Status></DeleteMarkerReplication>";
const TAG: &str = "<Tag><Key>k</Key><Value>&lt;v&gt;</Value></Tag>";

fn with_remotes(node: Node) -> Node {
    node.new_tenant("other");
    for (name, flags) in
        [("far", "--tenant default"), ("grid", "--kind grid"), ("theirs", "--tenant other"), ("pool", "")]
    {
        node.cli(&Node::remote_add_line(name, "http://127.0.0.1:1", flags));
    }
    node
}

#[test]
fn rules_read_back_as_they_were_put_also_after_a_restart() {
    let mut node = with_remotes(Node::start());
    let both =
        format!("<ID>b</ID><Priority>2</Priority><Filter><And><Prefix>p/</Prefix>{TAG}</And></Filter>");
    let rules = [
        replication_rule("far", &format!("<ID>a</ID><Prefix>old/</Prefix>{MARKERS}")),
        replication_rule("far", &both),
    ];
    node.send(replication(&format!("<Role>any</Role>{}", rules.concat()))).expect(200);
    node.kill_and_restart();
    let read = node.call("GET", "/bucket?replication").expect(200).expect_element("Role", "any");
    assert_eq!(read.elements("Rule/ID"), ["a", "b"]);
    assert_eq!(read.elements("Rule/Destination/Bucket"), ["arn:aws:s3:::far"; 2]);
    let read = read.expect_element("Rule/Prefix", "old/").expect_element("Rule/Priority", 2);
    read.expect_element("Rule/Filter/And/Tag/Value", "<v>")
        .expect_element("Rule/DeleteMarkerReplication/Status", "Enabled");
    node.call("DELETE", "/bucket?replication").expect(204);
    node.call("GET", "/bucket?replication").expect_error(404, "ReplicationConfigurationNotFoundError");
}

#[test]
fn rules_that_cannot_be_carried_out_are_refused() {
    let node = with_remotes(Node::start());
    let far_rule = |more: &str| replication_rule("far", more);
    let put = |rules: &str| node.send(replication(rules));
    let unknown = put(&replication_rule("absent", "")).expect_error(400, "InvalidRequest").element("Message");
    for remote in ["theirs", "pool", "http://127.0.0.1:1/bucket"] {
        put(&replication_rule(remote, "")).expect(400).expect_element("Message", &unknown);
    }
    for (rules, status, code) in [
        (String::new(), 400, "MalformedXML"),
        (far_rule("").replace("arn:aws:s3:::", ""), 400, "InvalidArgument"),
        (far_rule("<ID>a</ID>").repeat(2), 400, "InvalidArgument"),
        (far_rule("<Unknown/>"), 400, "MalformedXML"),
        (far_rule("<Filter><ObjectSizeLessThan>1</ObjectSizeLessThan></Filter>"), 400, "MalformedXML"),
        (far_rule(&format!("<Filter>{TAG}</Filter>{MARKERS}")), 400, "InvalidRequest"),
        (
            far_rule("").replace("</Bucket>", "</Bucket><StorageClass>GLACIER</StorageClass>"),
            400,
            "InvalidStorageClass",
        ),
        (
            far_rule("<ExistingObjectReplication><Status>Enabled</Status></ExistingObjectReplication>"),
            501,
            "NotImplemented",
        ),
        (replication_rule("grid", ""), 400, "InvalidRequest"),
    ] {
        put(&rules).expect_error(status, code);
    }
    node.set_versioning("Enabled");
    put(&(far_rule("") + &replication_rule("grid", ""))).expect_error(400, "InvalidRequest");
    node.call("GET", "/bucket?replication").expect(404);
    put(&replication_rule("grid", "")).expect(200);
    node.send(versioning("<Status>Suspended</Status>")).expect_error(409, "InvalidBucketState");
}

#[test]
fn a_bucket_with_replication_takes_no_customers_key() {
    let node = with_remotes(Node::start_with_tls(&[]));
    node.put("plain", b"data");
    node.replicate_all();
    for request in [
        Request::put("key", b"data"),
        Request::object("POST", "key").query("uploads"),
        Request::copy("plain", "key"),
    ] {
        node.tls().send(request.customer_key(CUSTOMER_KEYS[0])).expect_error(400, "InvalidRequest");
    }
}
