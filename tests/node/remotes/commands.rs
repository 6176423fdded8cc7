//! The operator's commands for remotes.

use crate::harness::{Node, SECRET_KEY, TLS_FLAGS, replication, replication_rule};

#[test]
fn a_secret_is_never_shown_nor_stored_in_the_clear_and_survives_a_new_master_key() {
    let mut node = Node::start();
    let remote = node.start_another();
    let keys = remote.cli("key create");
    let (id, secret) = (keys["access_key"].as_str().unwrap(), keys["secret_key"].as_str().unwrap());
    let added = node.cli(&format!(
        "remote add far --url {} --bucket bucket --access-key {id} --secret-key {secret}",
        remote.url()
    ));
    node.cli("master-key rotate");
    node.kill_and_restart();
    node.cli("remote test far");
    remote.expect_empty();
    assert_eq!(node.cli("remote list")[0], added);
    assert!(!format!("{added}{}", node.log()).contains(secret));
    assert_eq!(node.drive().find(secret.as_bytes()), [0; 0]);
}

#[test]
fn settings_that_cannot_take_effect_are_refused() {
    let node = Node::start();
    std::fs::write(node.scratch("text"), "no certificate").unwrap();
    let (plain, secure) = ("http://127.0.0.1:1", "https://127.0.0.1:1");
    node.cli(&Node::remote_add_line("far", plain, ""));
    for (name, url, flags, cause) in [
        ("far", plain, "", "exists already"),
        ("a/b", plain, "", "no name"),
        ("new", "127.0.0.1:1", "", "--url"),
        ("new", "http://user:password@127.0.0.1:1", "", "--url"),
        ("new", plain, "--tenant nobody", "no tenant"),
        ("new", plain, "--kind azure", "base64"),
        ("new", plain, "--kind grid --storage-class GLACIER", "for a grid"),
        ("new", plain, "--bandwidth 1", "at least"),
        ("new", plain, "--timeout 0", "--timeout"),
        ("new", plain, "--part-size 1MiB", "--part-size"),
        ("new", plain, "--addressing virtual", "host's name"),
        ("new", plain, "--ca text", "https"),
        ("new", secure, "--ca text", "no pem certificate"),
    ] {
        node.expect_refusal(&mut node.cli_command(&Node::remote_add_line(name, url, flags)), cause);
    }
    node.expect_refusal(&mut node.cli_command("remote add new --bucket b --access-key a"), "--url");
    node.expect_refusal(&mut node.cli_command("remote change far"), "required");
    assert_eq!(node.cli("remote list").as_array().unwrap().len(), 1);
}

#[test]
fn remote_test_names_what_is_wrong() {
    let node = Node::start();
    let remote = node.start_another();
    let refusal = |cause| node.expect_refusal(&mut node.cli_command("remote test far"), cause);
    node.add_remote(&remote, "--kind grid");
    refusal("allow-replica");
    remote.allow_replicas();
    refusal("versioning");
    remote.set_versioning("Enabled");
    node.cli("remote test far");
    node.cli(&format!("remote change far --secret-key not{SECRET_KEY}"));
    refusal("signaturedoesnotmatch");
    node.cli("remote change far --url http://127.0.0.1:1");
    refusal("cannot connect");
}

#[test]
fn a_virtual_hosted_remote_names_its_bucket_in_the_host_also_after_a_restart() {
    let mut node = Node::start();
    let remote = node.start_another();
    let url = format!("http://localhost:{}", remote.port);
    node.cli(&Node::remote_add_line("far", &url, "--tenant default --addressing virtual"));
    node.cli("remote change far --timeout 30");
    node.kill_and_restart();
    assert_eq!(node.cli("remote list")[0]["addressing"], "virtual");
    [&node, &remote].iter().for_each(|node| node.set_versioning("Enabled"));
    node.cli("remote test far");
    node.replicate_all();
    node.put("a key", b"data");
    node.delete("a key");
    node.await_empty_backlog();
    let listed = remote.list("versions");
    assert_eq!([listed.elements("Version/Key"), listed.elements("DeleteMarker/Key")], [["a key"]; 2]);

    let to_an_address = format!("remote change far --url {}", remote.url());
    node.expect_refusal(&mut node.cli_command(&to_an_address), "host's name");
    assert_eq!(node.cli(&format!("{to_an_address} --addressing path"))["addressing"], "path");
    node.cli("remote test far");
}

#[test]
fn a_certificate_is_verified_against_the_authority_that_is_given() {
    let node = Node::start();
    let mut remote = node.another();
    remote.issue_certificate(&rcgen::PKCS_ECDSA_P256_SHA256);
    remote.first_start(&TLS_FLAGS);
    node.cli(&Node::remote_add_line("far", &format!("https://127.0.0.1:{}", remote.tls().port), ""));
    node.expect_refusal(&mut node.cli_command("remote test far"), "certificate");
    node.write_ca_certificate("ca.pem");
    node.cli("remote change far --ca ca.pem");
    node.cli("remote test far");
    node.cli(&format!("remote change far --url https://localhost:{}", remote.tls().port));
    node.expect_refusal(&mut node.cli_command("remote test far"), "not valid for name");
}

#[test]
fn a_remote_can_be_removed_with_its_backlog_only_once_no_rule_names_it() {
    let mut node = Node::start();
    node.cli(&Node::remote_add_line("far", "http://127.0.0.1:1", "--tenant default"));
    node.replicate_all();
    node.put("key", b"data");
    node.expect_refusal(&mut node.cli_command("remote remove far"), "replicates to it");
    node.new_tenant("other");
    node.expect_refusal(&mut node.cli_command("remote change far --tenant other"), "replicates to it");
    node.call("DELETE", "/bucket?replication").expect(204);
    node.cli("remote remove far");
    node.send(replication(&replication_rule("far", ""))).expect_error(400, "InvalidRequest");
    crate::harness::eventually("the status is gone", || {
        node.head("key").find_header("x-amz-replication-status").is_none()
    });
    node.stop_and_verify();
}
