//! The placement policy: its rules, its commands and what follows from them.

use std::fs;

use serde_json::json;

use crate::harness::{
    Dataset, KIB, MIB, Node, Payload, Request, content, eventually, placement_rule, tagging,
};

const CODE: &str = "erasure = \"2+1\"";
const REDUCED: (&str, &str) = ("x-amz-storage-class", "REDUCED_REDUNDANCY");

fn put(key: &str, size: usize, headers: &[(&str, &str)]) -> Request {
    Request::put(key, &content(1, size)).payload(Payload::Unsigned).headers(headers)
}

fn everything_else() -> String {
    placement_rule("everything else", "", "copies = 2")
}

#[test]
fn every_listed_code_is_written_inline_and_read_without_as_many_drives_as_it_has_parity() {
    for (data, parity) in [(2, 1), (4, 1), (6, 1), (4, 2), (6, 2), (8, 2), (6, 3), (9, 3), (7, 5)] {
        let (mut node, code) = (Node::with_drives(data + parity), format!("{data}+{parity}"));
        node.apply_placement_policy(&placement_rule(
            "all",
            "ingest = \"strict\"",
            &format!("erasure = \"{code}\""),
        ));
        let dataset = Dataset::of(&node);
        assert_eq!(
            [node.kept_as("0-200000"), node.kept_as("0-200001")],
            [format!("{} copies", parity + 1), code]
        );
        // A tiny object is stored in its shard's index, so its copies are on that index's mirrors.
        node.put("tiny", b"body");
        let mirrors = node.explain("tiny")["pieces"].as_array().unwrap().clone();
        node.delete("tiny");
        node.kill();
        assert_eq!(mirrors.len(), parity + 1);
        mirrors[1..].iter().for_each(|piece| node.lose_drive(piece["drive"].as_u64().unwrap() as usize));
        node.restart();
        dataset.verify(&node);
        let body = &dataset.0["0-1048576"];
        node.get_range("0-1048576", 65_000, 700_000).expect_body(&body[65_000..=700_000]);
    }
}

#[test]
fn the_first_rule_whose_filter_matches_wins() {
    let node = Node::with_drives(2);
    let other = node.new_tenant("other");
    node.send(other.sign(Request::new("PUT", "/theirs"))).expect(200);
    node.send(other.sign(Request::new("PUT", "/theirs/key"))).expect(200);
    node.call("PUT", "/logs").expect(200);
    node.call("PUT", "/logs/key").expect(200);
    let filters = [
        ("tenant", "tenant = \"other\""),
        ("bucket", "bucket = \"logs\""),
        ("both", "key_prefix = \"a/\", key_suffix = \".z\""),
        ("prefix", "key_prefix = \"a/\""),
        ("size", "min_size = \"1KiB\", max_size = 2048"),
        ("tag", "tags = { class = \"gold\" }"),
        ("metadata", "metadata = { Origin = \"lab\" }"),
    ];
    let rules =
        filters.map(|(name, filter)| placement_rule(name, &format!("match = {{ {filter} }}"), "copies = 1"));
    node.apply_placement_policy(&(rules.concat() + &everything_else()));
    assert_eq!(node.cli("ilm explain theirs key")["rule"], "tenant");
    assert_eq!(node.cli("ilm explain logs key")["rule"], "bucket");
    for (key, size, headers, expected) in [
        ("a/b.z", 1, &[][..], "both"),
        ("a/b", KIB, &[], "prefix"),
        ("b.z", KIB, &[], "size"),
        ("b.z", 2 * KIB + 1, &[], "everything else"),
        ("b", 1, &[("x-amz-tagging", "class=gold&more=1")], "tag"),
        ("b", 1, &[("x-amz-tagging", "class=tin")], "everything else"),
        ("b", 1, &[("x-amz-meta-origin", "lab")], "metadata"),
    ] {
        node.send(put(key, size, headers)).expect(200);
        assert_eq!(node.explain(key)["rule"], expected);
    }
}

#[test]
fn a_wrong_policy_is_refused_with_its_line_and_cause_and_changes_nothing() {
    let node = Node::with_drives(3);
    node.apply_placement_policy(&everything_else());
    for (policy, cause) in [
        (placement_rule("a", "", "erasure = \"4+2\""), "line 4: rule \"a\" needs 6 drives"),
        (placement_rule("a", "", "erasure = \"3+3\""), "line 4: the erasure code"),
        (placement_rule("a", "match = { bucket = \"b\" }", "copies = 2"), "line 3: rule \"a\" is the last"),
        (placement_rule("a", "reference_time = \"user-defined\"", "copies = 2"), "dual-commit"),
        (placement_rule("a", "match = { tenant = \"nobody\" }", "copies = 2") + &everything_else(), "line 3"),
        (placement_rule("a", "injest = \"strict\"", "copies = 2"), "line 3: unknown field"),
    ] {
        fs::write(node.scratch("wrong.toml"), policy).unwrap();
        node.expect_refusal(&mut node.cli_command("ilm apply wrong.toml"), cause);
    }
    assert_eq!(node.cli("ilm show")["policy"], everything_else());
}

#[test]
fn a_dry_run_counts_what_the_policy_then_moves_and_deletes() {
    let mut node = Node::with_drives(3);
    for (key, size) in [("large", MIB), ("small", 10 * KIB), ("tmp/1", MIB), ("tmp/2", 1)] {
        node.send(put(key, size, &[])).expect(200);
    }
    let policy = placement_rule("tmp", "match = { key_prefix = \"tmp/\" }", "delete = true")
        + &placement_rule("rest", "", CODE);
    fs::write(node.scratch("ilm.toml"), &policy).unwrap();
    let dry_run = node.cli("ilm apply ilm.toml --dry-run");
    let counts =
        |rule: usize| ["matches", "would_move", "would_delete"].map(|field| dry_run[rule][field].clone());
    assert_eq!([counts(0), counts(1)], [[2, 0, 2], [2, 1, 0]].map(|counts| counts.map(|count| json!(count))));
    node.cli("ilm run");
    assert_eq!((node.keys().len(), &node.kept_as("large")[..]), (4, "2 copies"));

    node.apply_placement_policy(&policy);
    node.cli("ilm run");
    assert_eq!((node.keys().len(), &node.kept_as("large")[..]), (2, "2+1"));
    node.get("large").expect_body(&content(1, MIB));
    node.stop_and_verify();
}

#[test]
fn without_enough_drives_strict_refuses_and_the_others_make_interim_copies() {
    let mut node = Node::with_drives(3);
    let by_prefix = |ingest| {
        placement_rule(
            ingest,
            &format!("match = {{ key_prefix = \"{ingest}\" }}\ningest = \"{ingest}\""),
            CODE,
        )
    };
    node.apply_placement_policy(
        &(by_prefix("strict") + &by_prefix("dual-commit") + &placement_rule("balanced", "", CODE)),
    );
    node.kill();
    node.lose_drive(2);
    node.restart();
    node.send(put("strict", MIB, &[])).expect_error(503, "ServiceUnavailable");
    for key in ["balanced", "dual-commit"] {
        node.send(put(key, MIB, &[])).expect(200);
        assert_eq!((&node.kept_as(key)[..], &node.explain(key)["in_place"]), ("2 copies", &json!(false)));
    }
    assert_eq!(node.cli("ilm run")["waiting_for_drives"], 2);

    node.cli("drive add d3");
    node.send(put("strict", MIB, &[])).expect(200);
    eventually("all are coded", || {
        ["strict", "balanced", "dual-commit"].map(|key| node.kept_as(key)) == ["2+1"; 3]
    });
}

#[test]
fn strict_refuses_when_one_of_the_drives_that_it_needs_is_full() {
    let node = Node::with_drives(2);
    node.cli("drive add d2 --capacity 64MiB");
    node.apply_placement_policy(&placement_rule("all", "ingest = \"strict\"", "copies = 3"));
    let mut responses = (0..20).map(|number| node.send(put(&number.to_string(), 4 * MIB, &[])));
    responses.find(|response| response.status != 200).unwrap().expect_error(503, "ServiceUnavailable");
}

#[test]
fn a_new_object_gets_one_copy_for_each_working_drive_if_drives_are_missing() {
    let mut node = Node::with_drives(4);
    node.apply_placement_policy(&placement_rule("all", "", "copies = 4"));
    node.kill();
    node.lose_drive(3);
    node.restart();
    node.cli("ilm run");
    node.send(put("key", MIB, &[])).expect(200);
    eventually("the object has three copies", || node.kept_as("key") == "3 copies");
}

#[test]
fn reduced_redundancy_changes_only_the_interim_copies() {
    let node = Node::with_drives(2);
    node.apply_placement_policy(&placement_rule("all", "ingest = \"dual-commit\"", "copies = 2"));
    node.cli("ilm run");
    // Until the next pass, the part of an unfinished upload stays as it was written.
    let upload = crate::harness::Upload::create_with(&node, "key", &[REDUCED]);
    let completion = upload.prepare_completion(&node, &content(1, MIB));
    let sample = &content(1, MIB)[..32];
    let copies = || (0..2).flat_map(|number| node.nth_drive(number).find(sample)).count();
    assert_eq!(copies(), 1);
    node.send(completion).expect(200);
    eventually("the second copy is made", || node.kept_as("key") == "2 copies");
    assert_eq!(copies(), 2);
}

#[test]
fn a_change_of_tags_or_a_newer_version_moves_an_object_in_the_background() {
    let mut node = Node::with_drives(3);
    node.set_versioning("Enabled");
    let (old, cold) = ("match = { noncurrent = true }", "match = { tags = { class = \"cold\" } }");
    node.apply_placement_policy(
        &(placement_rule("old", old, "copies = 1")
            + &placement_rule("cold", cold, CODE)
            + &everything_else()),
    );
    let first = node.put_version("key", &content(1, MIB));
    node.send(Request::object("PUT", "key").query("tagging").body(tagging(&[("class", "cold")]))).expect(200);
    eventually("the object is coded", || node.kept_as("key") == "2+1");
    node.send(put("key", MIB, &[])).expect(200);
    let first = format!("key --version-id {first}");
    eventually("the old version has one copy", || node.kept_as(&first) == "1 copy");
    assert_eq!(node.kept_as("key"), "2 copies");
    node.stop_and_verify();
}

#[test]
fn days_count_from_a_user_defined_creation_time() {
    let node = Node::with_drives(3);
    node.apply_placement_policy(&format!(
        "[[rule]]\nname = \"aging\"\ningest = \"dual-commit\"\nreference_time = \"user-defined\"\n\
         placement = [{{ from_day = 0, copies = 3 }}, {{ from_day = 30, {CODE} }}, {{ from_day = 90, delete = true }}]"
    ));
    for days in [29, 31, 91] {
        let stated = (jiff::Timestamp::now().as_second() - days * 86_400).to_string();
        node.send(put(&days.to_string(), MIB, &[("x-amz-meta-creation-time", &stated)])).expect(200);
    }
    node.send(put("unstated", MIB, &[("x-amz-meta-creation-time", "long ago")])).expect(200);
    node.cli("ilm run");
    assert_eq!(node.keys(), ["29", "31", "unstated"]);
    assert_eq!(
        node.keys().iter().map(|key| node.kept_as(key)).collect::<Vec<_>>(),
        ["3 copies", "2+1", "3 copies"]
    );
}

#[test]
fn commands_work_on_a_stopped_node_too() {
    let mut node = Node::with_drives(2);
    let dataset = Dataset::of(&node);
    node.stop();
    node.cli("drive add d2");
    node.apply_placement_policy(&placement_rule("all", "", CODE));
    assert_eq!(node.cli("ilm run")["failed"], 0);
    assert_eq!(node.kept_as("0-1048576"), "2+1");
    node.restart();
    dataset.verify(&node);
    node.stop_and_verify();
}
