//! Cloud pools, with a second node as the pool. Pools that archive are tested in `tests/clients/remotes`.

use crate::harness::{
    CUSTOMER_KEYS, Dataset, Encryption, KIB, MIB, Node, Request, Upload, content, eventually, placement_rule,
};

const CLASS: &str = "x-amz-storage-class";
const IN_POOL: &str = "cloud_pool = \"far\"";

/// Applies a policy that gives every object this placement, and waits until the objects have moved.
#[track_caller]
fn place(node: &Node, placement: &str) {
    node.apply_placement_policy(&placement_rule("all", "ingest = \"dual-commit\"", placement));
    node.cli("ilm run");
    node.await_empty_backlog();
}

fn with_pool(node: Node) -> (Node, Node) {
    let pool = node.start_another();
    node.add_remote(&pool, "--part-size 5MiB");
    (node, pool)
}

fn bytes_on_drives(node: &Node) -> u64 {
    node.cli("drive list")
        .as_array()
        .unwrap()
        .iter()
        .map(|drive| drive["objects_bytes"].as_u64().unwrap())
        .sum()
}

fn key_in_pool(node: &Node, key: &str) -> String {
    node.explain(key)["key_in_pool"].as_str().unwrap().into()
}

#[test]
fn objects_are_tiered_read_through_and_brought_back() {
    let (mut node, pool) = with_pool(Node::with_drives(3));
    let mut dataset = Dataset::of(&node);
    dataset.0.insert("pages".into(), content(0, 65 * MIB));
    node.put("pages", &dataset.0["pages"]);
    let listed = node.list("").elements("Contents/ETag");
    place(&node, IN_POOL);
    eventually("the drives are empty", || bytes_on_drives(&node) == 0);
    assert_eq!(pool.keys().len(), dataset.0.len());
    node.stop_and_verify();
    node.restart();
    dataset.verify(&node);
    assert!(node.list("").elements("Contents/StorageClass").iter().all(|class| class == "GLACIER"));
    let head = node.head("0-1").expect_header(CLASS, "GLACIER");
    assert!(
        head.header("x-amz-restore").starts_with("ongoing-request=\"false\", expiry-date=\"Thu, 31 Dec 2099")
    );
    node.send(
        Request::object("POST", "0-1")
            .query("restore")
            .body("<RestoreRequest><Days>1</Days></RestoreRequest>"),
    )
    .expect(200);
    node.cli("scrub");
    node.expect_refusal(&mut node.cli_command("remote remove far"), "ilm policy");

    place(&node, "erasure = \"2+1\"");
    pool.expect_empty();
    node.cli("remote remove far");
    dataset.verify(&node);
    assert_eq!((node.kept_as("pages"), node.list("").elements("Contents/ETag")), ("2+1".into(), listed));
    node.head("0-1").expect_no_header(CLASS).expect_no_header("x-amz-restore");
    node.stop_and_verify();
}

#[test]
fn ranges_copies_and_queries_read_through_and_the_pool_sees_no_plaintext() {
    let (node, pool) = with_pool(Node::start_with_tls(&[]));
    let parts = [content(1, 5 * MIB + 1), content(2, 5 * MIB + 70 * KIB), content(3, 9)];
    let body = parts.concat();
    Upload::create_with(&node, "parts", &[("x-amz-server-side-encryption", "AES256")]).finish(&node, &parts);
    let customer = Encryption::Customer(CUSTOMER_KEYS[0]);
    node.tls().send(customer.for_write(Request::put("customer", &body))).expect(200);
    node.send(Encryption::Node.for_write(Request::put("table", b"1,secret\n2,other\n"))).expect(200);
    place(&node, IN_POOL);

    for plain in [&body[..32], &parts[2], b"1,secret"] {
        assert_eq!(pool.drive().find(plain), [0; 0]);
    }
    let mut random = fastrand::Rng::with_seed(1);
    let ends = (0..20)
        .map(|_| random.usize(..body.len()))
        .map(|first| (first, (first + first % MIB).min(body.len() - 1)));
    for (first, last) in ends.chain([(5 * MIB, 5 * MIB + 1), (body.len() - 10, body.len() - 1)]) {
        node.get_range("parts", first, last).expect_body(&body[first..=last]);
    }
    node.send(Request::get("parts").query("partNumber=2")).expect_body(&parts[1]);
    customer.expect_object(&node, "customer", &body);
    assert_eq!(
        node.send(Request::select("table", "SELECT _2 FROM S3Object WHERE _1 = '1'", "")).records(),
        "secret\n"
    );
    node.send(Request::copy("parts", "copy")).expect(200);
    node.get("copy").expect_body(&body);
}

#[test]
fn bytes_that_the_pool_has_altered_or_lost_are_never_served_nor_brought_back() {
    let (node, pool) = with_pool(Node::start());
    ["altered", "lost"].iter().for_each(|key| drop(node.put(key, b"the original")));
    place(&node, IN_POOL);
    pool.put(&key_in_pool(&node, "altered"), b"the imposter");
    pool.delete(&key_in_pool(&node, "lost"));
    for key in ["altered", "lost"] {
        node.head(key).expect(200);
        node.get(key).expect_error(500, "InternalError");
    }
    node.apply_placement_policy(&placement_rule("all", "", "copies = 1"));
    node.expect_refusal(&mut node.cli_command("ilm run"), "cloud pool");
    node.expect_refusal(&mut node.cli_command("remote remove far --abandon-backlog"), "still holds 2");
    pool.put(&key_in_pool(&node, "altered"), b"the original");
    node.delete("lost");
    node.cli("ilm run");
    node.get("altered").expect_body(b"the original").expect_no_header(CLASS);
}

#[test]
fn during_an_outage_new_objects_stay_on_the_drives_and_deletes_are_queued() {
    let (mut node, mut pool) = with_pool(Node::start());
    pool.set_versioning("Enabled");
    ["deleted", "replaced", "kept"].iter().for_each(|key| drop(node.put(key, b"old")));
    place(&node, IN_POOL);
    node.disconnect_remote(&mut pool);
    node.delete("deleted");
    node.put("replaced", b"new");
    node.expect_refusal(&mut node.cli_command("ilm run"), "cannot connect");
    node.get("replaced").expect_body(b"new").expect_no_header(CLASS);
    node.head("kept").expect(200).expect_header(CLASS, "GLACIER");
    node.get("kept").expect_error(503, "ServiceUnavailable");
    node.kill_and_restart();
    node.reconnect_remote(&mut pool);
    node.await_empty_backlog();
    node.get("replaced").expect_body(b"new").expect_header(CLASS, "GLACIER");
    assert_eq!(pool.version_ids().len(), 2);
    node.stop_and_verify();
}

#[test]
fn a_copy_on_the_drives_serves_without_the_pool_and_is_repaired_from_it() {
    let (mut node, mut pool) = with_pool(Node::start());
    let body = content(1, 3 * MIB);
    node.put("key", &body);
    place(&node, &format!("copies = 1, {IN_POOL}"));
    node.disconnect_remote(&mut pool);
    node.get("key").expect_body(&body).expect_header(CLASS, "GLACIER");
    node.reconnect_remote(&mut pool);
    node.drive().damage(&body[2 * MIB..][..64]);
    node.get("key").expect_body(&body);
    node.run(&mut node.cli_command("scrub"));
    node.await_empty_backlog();
    node.disconnect_remote(&mut pool);
    node.get("key").expect_body(&body);
    node.stop_and_verify();
}

#[test]
fn a_damaged_local_copy_is_repaired_before_the_pool_copy_is_removed() {
    let (node, pool) = with_pool(Node::start());
    let body = content(1, MIB);
    node.put("key", &body);
    place(&node, &format!("copies = 1, {IN_POOL}"));
    node.drive().damage(&body[..64]);
    place(&node, "copies = 1");
    pool.expect_empty();
    node.get("key").expect_body(&body);
}

#[test]
fn a_download_survives_the_tiering_and_the_deletion_of_its_object() {
    let (node, pool) = with_pool(Node::start());
    let body = content(1, 70 * MIB);
    node.put("key", &body);
    let mut from_drives = node.begin_get("key");
    node.apply_placement_policy(&placement_rule("all", "ingest = \"dual-commit\"", IN_POOL));
    node.cli("ilm run");
    let mut from_pool = node.begin_get("key");
    node.delete("key");
    node.cli("ilm run");
    assert!(from_drives.read_bytes(body.len()) == body && from_pool.read_bytes(body.len()) == body);
    node.await_empty_backlog();
    pool.expect_empty();
}

#[test]
fn an_object_survives_if_the_pool_loses_it_while_a_download_delays_its_tiering() {
    let (node, pool) = with_pool(Node::start());
    let body = content(1, 40 * MIB);
    node.put("key", &body);
    let download = node.begin_get("key");
    node.apply_placement_policy(&placement_rule("all", "ingest = \"dual-commit\"", IN_POOL));
    assert_eq!(node.cli("ilm run")["waiting_for_pools"], 1);
    pool.delete(&key_in_pool(&node, "key"));
    node.cli("ilm run");
    drop(download);
    node.await_empty_backlog();
    node.get("key").expect_body(&body).expect_header(CLASS, "GLACIER");
}

#[test]
fn a_locked_version_stays_on_the_drives() {
    let (node, pool) = with_pool(Node::start_locked());
    let hold = |status| {
        let document = format!("<LegalHold><Status>{status}</Status></LegalHold>");
        node.send(Request::put("key", b"").query("legal-hold").body_with_md5(document)).expect(200);
    };
    node.put("key", b"data");
    hold("ON");
    place(&node, IN_POOL);
    pool.expect_empty();
    hold("OFF");
    eventually("the version is in the pool", || node.explain("key")["pool_state"] == "only there");
    hold("ON");
    eventually("the version is back on the drives", || pool.keys().is_empty());
    node.get("key").expect_body(b"data").expect_no_header(CLASS);
}

#[test]
fn a_new_rule_moves_objects_from_one_pool_to_another() {
    let (node, first) = with_pool(Node::start());
    let second = node.start_another();
    node.cli(&Node::remote_add_line("second", &second.url(), ""));
    node.put("key", &content(1, MIB));
    place(&node, IN_POOL);
    place(&node, "cloud_pool = \"second\"");
    assert_eq!((first.keys().len(), second.keys().len()), (0, 1));
    node.get("key").expect_body(&content(1, MIB));
}
