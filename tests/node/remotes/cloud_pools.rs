//! Cloud pools, with a second node as the pool. `tests/clients` has those that archive.

use crate::harness::{
    CUSTOMER_KEYS, Encryption, KIB, MIB, Node, Request, Stock, Upload, content, eventually, rule,
};

const CLASS: &str = "x-amz-storage-class";
const ONLY_THERE: &str = "cloud_pool = \"far\"";

#[track_caller]
fn place(node: &Node, placement: &str) {
    node.apply(&rule("all", "ingest = \"dual-commit\"", placement));
    node.operate("ilm run");
    node.drain();
}

fn with_pool(node: Node) -> (Node, Node) {
    let pool = node.start_neighbour();
    node.add_far(&pool, "--part-size 5MiB");
    (node, pool)
}

fn bytes_on_drives(node: &Node) -> u64 {
    node.operate("drive list")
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
fn objects_go_out_are_read_through_and_come_back() {
    let (mut node, pool) = with_pool(Node::with_drives(3));
    let mut stock = Stock::of(&node);
    stock.0.insert("pages".into(), content(0, 65 * MIB));
    node.put("pages", &stock.0["pages"]);
    let listed = node.list("").elements("Contents/ETag");
    place(&node, ONLY_THERE);
    eventually("the drives are empty", || bytes_on_drives(&node) == 0);
    assert_eq!(pool.keys().len(), stock.0.len());
    node.stop_and_verify();
    node.restart();
    stock.verify(&node);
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
    node.operate("scrub");
    node.expect_refusal(&mut node.operator_command("remote remove far"), "ilm policy");

    place(&node, "erasure = \"2+1\"");
    pool.expect_empty();
    node.operate("remote remove far");
    stock.verify(&node);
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
    node.tls().send(customer.writing(Request::put("customer", &body))).expect(200);
    node.send(Encryption::Node.writing(Request::put("table", b"1,secret\n2,other\n"))).expect(200);
    place(&node, ONLY_THERE);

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
    place(&node, ONLY_THERE);
    pool.put(&key_in_pool(&node, "altered"), b"the imposter");
    pool.delete(&key_in_pool(&node, "lost"));
    for key in ["altered", "lost"] {
        node.head(key).expect(200);
        node.get(key).expect_error(500, "InternalError");
    }
    node.apply(&rule("all", "", "copies = 1"));
    node.expect_refusal(&mut node.operator_command("ilm run"), "cloud pool");
    node.expect_refusal(&mut node.operator_command("remote remove far --abandon-backlog"), "still holds 2");
    pool.put(&key_in_pool(&node, "altered"), b"the original");
    node.delete("lost");
    node.operate("ilm run");
    node.get("altered").expect_body(b"the original").expect_no_header(CLASS);
}

#[test]
fn an_outage_frees_nothing_and_forgets_no_delete() {
    let (mut node, mut pool) = with_pool(Node::start());
    pool.set_versioning("Enabled");
    ["deleted", "replaced", "kept"].iter().for_each(|key| drop(node.put(key, b"old")));
    place(&node, ONLY_THERE);
    node.cut_off(&mut pool);
    node.delete("deleted");
    node.put("replaced", b"new");
    node.expect_refusal(&mut node.operator_command("ilm run"), "cannot connect");
    node.get("replaced").expect_body(b"new").expect_no_header(CLASS);
    node.head("kept").expect(200).expect_header(CLASS, "GLACIER");
    node.get("kept").expect_error(503, "ServiceUnavailable");
    node.kill_and_restart();
    node.reconnect(&mut pool);
    node.drain();
    node.get("replaced").expect_body(b"new").expect_header(CLASS, "GLACIER");
    assert_eq!(pool.version_ids().len(), 2);
    node.stop_and_verify();
}

#[test]
fn a_copy_on_the_drives_serves_without_the_pool_and_is_mended_from_it() {
    let (mut node, mut pool) = with_pool(Node::start());
    let body = content(1, 3 * MIB);
    node.put("key", &body);
    place(&node, &format!("copies = 1, {ONLY_THERE}"));
    node.cut_off(&mut pool);
    node.get("key").expect_body(&body).expect_header(CLASS, "GLACIER");
    node.reconnect(&mut pool);
    node.drive().damage(&body[2 * MIB..][..64]);
    node.get("key").expect_body(&body);
    node.run(&mut node.operator_command("scrub"));
    node.drain();
    node.cut_off(&mut pool);
    node.get("key").expect_body(&body);
    node.stop_and_verify();
}

#[test]
fn the_pools_copy_outlives_damage_that_only_its_removal_uncovers() {
    let (node, pool) = with_pool(Node::start());
    let body = content(1, MIB);
    node.put("key", &body);
    place(&node, &format!("copies = 1, {ONLY_THERE}"));
    node.drive().damage(&body[..64]);
    place(&node, "copies = 1");
    pool.expect_empty();
    node.get("key").expect_body(&body);
}

#[test]
fn a_download_outlasts_the_move_and_the_deletion_of_its_object() {
    let (node, pool) = with_pool(Node::start());
    let body = content(1, 70 * MIB);
    node.put("key", &body);
    let mut from_drives = node.begin_get("key");
    node.apply(&rule("all", "ingest = \"dual-commit\"", ONLY_THERE));
    node.operate("ilm run");
    let mut from_pool = node.begin_get("key");
    node.delete("key");
    node.operate("ilm run");
    assert!(from_drives.read_bytes(body.len()) == body && from_pool.read_bytes(body.len()) == body);
    node.drain();
    pool.expect_empty();
}

#[test]
fn the_drives_keep_what_the_pool_loses_while_a_download_holds_the_move_up() {
    let (node, pool) = with_pool(Node::start());
    let body = content(1, 40 * MIB);
    node.put("key", &body);
    let download = node.begin_get("key");
    node.apply(&rule("all", "ingest = \"dual-commit\"", ONLY_THERE));
    assert_eq!(node.operate("ilm run")["waiting_for_pools"], 1);
    pool.delete(&key_in_pool(&node, "key"));
    node.operate("ilm run");
    drop(download);
    node.drain();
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
    place(&node, ONLY_THERE);
    pool.expect_empty();
    hold("OFF");
    eventually("it is in the pool", || node.explain("key")["pool_state"] == "only there");
    hold("ON");
    eventually("it is back", || pool.keys().is_empty());
    node.get("key").expect_body(b"data").expect_no_header(CLASS);
}

#[test]
fn a_new_rule_moves_objects_from_one_pool_to_another() {
    let (node, first) = with_pool(Node::start());
    let second = node.start_neighbour();
    node.operate(&Node::remote_line("second", &second.url(), ""));
    node.put("key", &content(1, MIB));
    place(&node, ONLY_THERE);
    place(&node, "cloud_pool = \"second\"");
    assert_eq!((first.keys().len(), second.keys().len()), (0, 1));
    node.get("key").expect_body(&content(1, MIB));
}
