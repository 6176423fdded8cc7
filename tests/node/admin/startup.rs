//! Starting a node, and the starts that must be refused.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::Command;

use crate::harness::{Drive, MIB, Node, Request, SECRET_KEY, assert_same, content, root_or_skip};

fn serve_without_keys(node: &Node, flags: &[&str]) -> Command {
    let mut command = node.serve_command(flags);
    command.env_remove("PENSTOCK_ACCESS_KEY").env_remove("PENSTOCK_SECRET_KEY");
    command
}

fn generated_keys(data: &Path) -> [String; 2] {
    let file = fs::read_to_string(data.join("credentials.env")).unwrap();
    ["export AWS_ACCESS_KEY_ID=", "export AWS_SECRET_ACCESS_KEY="]
        .map(|start| file.lines().find_map(|line| line.strip_prefix(start)).unwrap().into())
}

fn mode(path: &Path) -> u32 {
    path.metadata().unwrap().permissions().mode() & 0o777
}

fn stopped_node_with_object() -> Node {
    let mut node = Node::start();
    node.put("key", b"data");
    node.stop();
    node
}

#[track_caller]
fn expect_object_after_start(node: &mut Node) {
    node.serve(&[]);
    node.get("key").expect_body(b"data");
}

#[test]
fn a_node_needs_no_configuration_and_keeps_its_data_in_the_working_directory() {
    let mut node = Node::unstarted();
    let mut command = node.command("serve");
    command.args(["--listen", "127.0.0.1:0", "--admin-listen", "127.0.0.1:0"]);
    node.launch(&mut command);
    node.call("PUT", "/bucket").expect(200);
    node.stop();
    assert!(node.scratch("penstock-data/drive").is_file());
    node.launch(&mut command);
    node.call("HEAD", "/bucket").expect(200);
}

#[test]
fn generated_keys_are_private_persistent_and_different_for_each_node() {
    let mut node = Node::unstarted();
    node.launch(&mut serve_without_keys(&node, &["--data", "other"]));
    node.stop();
    node.launch(&mut serve_without_keys(&node, &[]));
    let [access_key, secret_key] = generated_keys(&node.data);
    assert_ne!(secret_key, generated_keys(&node.scratch("other"))[1]);
    assert_eq!(mode(&node.data.join("credentials.env")), 0o600);
    assert!(node.stdout().contains("credentials.env"));
    assert!(!(node.stdout() + &node.log()).contains(&secret_key));

    node.stop();
    node.launch(&mut serve_without_keys(&node, &[]));
    node.send(Request::new("GET", "/").keys(&access_key, &secret_key)).expect(200);
    node.call("GET", "/").expect_error(403, "InvalidAccessKeyId");
}

#[test]
fn given_keys_are_remembered_and_never_shown() {
    let mut node = stopped_node_with_object();
    assert!(!(node.stdout() + &node.log()).contains(SECRET_KEY));
    assert_eq!(node.drive().find(SECRET_KEY.as_bytes()), [0; 0]);
    node.launch(&mut serve_without_keys(&node, &[]));
    node.get("key").expect_body(b"data");
}

#[test]
fn keys_that_differ_from_the_stored_ones_are_refused() {
    let mut node = stopped_node_with_object();
    for variable in ["PENSTOCK_ACCESS_KEY", "PENSTOCK_SECRET_KEY"] {
        node.expect_refusal(node.serve_command(&[]).env(variable, "SOMETHINGELSE"), "key");
    }
    expect_object_after_start(&mut node);
}

#[test]
fn a_short_or_missing_secret_is_refused_and_does_not_spoil_the_first_start() {
    let mut node = Node::unstarted();
    node.expect_refusal(node.serve_command(&[]).env("PENSTOCK_SECRET_KEY", "1234567"), "secret");
    node.expect_refusal(node.serve_command(&[]).env_remove("PENSTOCK_SECRET_KEY"), "secret");
    node.first_start(&[]);
}

#[test]
fn a_second_process_on_the_same_data_is_refused() {
    let node = Node::start();
    node.expect_refusal(&mut node.serve_command(&[]), "another");
    node.expect_refusal(&mut node.cli_command("check"), "stop it first");
    assert!(!node.check().status.success());
    node.put("key", b"data");
}

#[test]
fn a_missing_or_wrong_master_key_is_refused() {
    let mut node = stopped_node_with_object();
    node.serve(&["--data", "other"]);
    node.stop();
    let (key, kept) = (node.data.join("master.key"), node.scratch("kept.key"));
    assert_eq!(mode(&key), 0o600);

    fs::rename(&key, &kept).unwrap();
    node.expect_refusal(&mut node.serve_command(&[]), "master");
    assert!(!key.exists(), "a new master key was made");
    fs::copy(node.scratch("other/master.key"), &key).unwrap();
    node.expect_refusal(&mut node.serve_command(&[]), "master");

    fs::rename(&kept, &key).unwrap();
    expect_object_after_start(&mut node);
}

#[test]
fn a_missing_drive_is_not_replaced_by_an_empty_one() {
    let mut node = stopped_node_with_object();
    let (Drive(drive), kept) = (node.drive(), node.scratch("kept"));
    fs::rename(&drive, &kept).unwrap();
    node.expect_refusal(&mut node.serve_command(&[]), "drive");
    fs::rename(&kept, &drive).unwrap();
    expect_object_after_start(&mut node);
}

#[test]
fn the_number_of_shards_is_fixed_at_the_first_start() {
    let mut node = stopped_node_with_object();
    node.expect_refusal(&mut node.serve_command(&["--shards", "5"]), "shards");
    expect_object_after_start(&mut node);
}

#[test]
fn flags_that_cannot_be_honoured_are_refused() {
    let node = Node::unstarted();
    for (flags, word) in [
        (&["--tls-listen", "127.0.0.1:0", "--tls-cert", "cert.pem", "--tls-key", "key.pem"][..], "tls"),
        (&["--drive", "one", "--drive", "./one"], "twice"),
        (&["--capacity", "16MiB"], "capacity"),
        (&["--memory", "plenty"], "memory"),
        (&["--shards", "0"], "shards"),
        (&["--cores", "100000"], "core"),
        (&["--config", "absent.toml"], "absent.toml"),
    ] {
        node.expect_refusal(&mut node.serve_command(flags), word);
    }
}

#[test]
fn an_address_in_use_is_refused() {
    let node = Node::start();
    let address = format!("127.0.0.1:{}", node.port);
    node.expect_refusal(&mut node.serve_command(&["--data", "other", "--listen", &address]), &address);
}

#[test]
fn a_new_path_becomes_the_drive() {
    let mut node = Node::start_with(&["--drive", "elsewhere"]);
    let body = content(1, MIB);
    node.put("key", &body);
    node.kill_and_restart();
    node.get("key").expect_body(&body);
    assert_eq!(Drive(node.scratch("elsewhere")).find(&body[..64]).len(), 1);
    assert!(!node.drive().0.exists());
}

#[test]
fn a_file_that_holds_other_data_is_refused_and_left_untouched() {
    let node = Node::unstarted();
    for bytes in [content(1, 100), content(1, 3 * MIB)] {
        fs::write(node.scratch("precious"), &bytes).unwrap();
        node.expect_refusal(&mut node.serve_command(&["--drive", "precious"]), "precious");
        assert_same(&fs::read(node.scratch("precious")).unwrap(), &bytes);
    }
}

#[test]
fn settings_come_from_a_file_unless_a_flag_overrides_them() {
    let mut node = Node::unstarted();
    let settings =
        "listen = '127.0.0.1:0'\nadmin-listen = '127.0.0.1:0'\nmemory = '256MiB'\ndata = 'from-file'\n";
    fs::write(node.scratch("penstock.toml"), settings).unwrap();
    for (flags, data) in [(&["--data", "from-flag"][..], "from-flag"), (&[], "from-file")] {
        node.launch(node.command("serve").args(["--config", "penstock.toml"]).args(flags));
        assert_ne!(node.port, 9000);
        assert!(node.scratch(data).join("drive").is_file());
        node.stop();
    }
}

#[test]
fn a_misspelt_setting_is_refused() {
    let node = Node::unstarted();
    fs::write(node.scratch("penstock.toml"), "capacty = '1GiB'").unwrap();
    node.expect_refusal(&mut node.serve_command(&["--config", "penstock.toml"]), "capacty");
}

#[test]
fn a_capacity_that_is_refused_is_not_remembered() {
    let mut node = Node::start_with(&["--capacity", "512MiB"]);
    (0..5).for_each(|number| _ = node.put(&number.to_string(), &vec![1; 16 << 20]));
    node.stop();
    node.expect_refusal(&mut node.serve_command(&["--capacity", "100MiB"]), "--capacity");
    assert_eq!(node.cli("status")["objects"], 5);
    node.serve(&["--capacity", "400MiB"]);
    node.stop();
    assert_eq!(node.cli("drive list")[0]["capacity_bytes"], 400 << 20);
}

#[test]
fn a_drive_that_root_adds_to_a_stopped_node_belongs_to_the_nodes_user() {
    use std::os::unix::fs::{MetadataExt, chown};

    let node = stopped_node_with_object();
    if root_or_skip("give the data directory to another user") {
        chown(&node.data, Some(12345), None).unwrap();
    }
    node.cli("drive add added --capacity 256MiB");
    let owner = |path: &Path| fs::metadata(path).unwrap().uid();
    assert_eq!(owner(&node.scratch("added")), owner(&node.data));
}
