//! Health checks, metrics and `penstock status`.

use std::path::Path;
use std::process::Command;
use std::time::Duration;

use rustix::process::Signal;
use serde_json::json;

use crate::harness::{
    KIB, MIB, Node, Payload, Request, content, eventually, placement_rule, two_cores_or_skip, usable_cores,
};

#[test]
fn the_admin_port_reports_health_and_serves_no_objects() {
    let node = Node::start();
    node.put("key", b"data");
    assert_eq!([node.probe("/health/live"), node.probe("/health/ready")], [200, 200]);
    node.admin().get("key").expect(404);
}

#[test]
fn after_sigterm_a_node_is_unready_finishes_its_requests_and_exits_with_0() {
    let mut node = Node::start_with(&["--stop-timeout", "600"]);
    let body = content(1, MIB);
    let (mut upload, rest) = node.send_half(Request::put("key", &body).payload(Payload::Unsigned));
    node.signal(Signal::TERM);
    eventually("the node is unready", || node.probe("/health/ready") == 503);
    assert_eq!(node.probe("/health/live"), 200);
    upload.write(rest);
    upload.read_response().expect(200);
    node.expect_clean_exit();
    node.restart();
    node.get("key").expect_body(&body);
}

#[test]
fn a_request_that_never_ends_is_cut_off_by_a_stop_and_logged() {
    let flags = ["--stop-timeout", "1", "--idle-timeout", "600", "--audit-log", "audit.jsonl"];
    let mut node = Node::start_with(&flags);
    let (mut stalled, _) = node.send_half(Request::put("key", &content(1, MIB)));
    node.expect_metric("core_requests_in_progress", 1);
    eventually("its bytes count before it ends", || node.metric("core_received_bytes_total") > 0.0);
    node.stop_and_verify();
    stalled.read_response().expect(503);
    assert!(node.log().contains("1 request(s) are cut off"));
    let lines = node.audit_lines("audit.jsonl");
    assert_eq!(lines.iter().find(|line| line["operation"] == "PutObject").unwrap()["status"], 503);
}

#[test]
fn every_request_that_is_answered_during_a_stop_is_logged() {
    let mut node = Node::start_with(&["--audit-log", "audit.jsonl"]);
    let mut idle: Vec<_> = (0..200).map(|_| node.connect()).collect();
    node.expect_metric("core_connections", idle.len());
    node.signal(Signal::TERM);
    let answered = idle.iter_mut().filter_map(|idle| idle.try_send(Request::head("key")).ok()).count();
    node.expect_clean_exit();
    assert!(node.audit_lines("audit.jsonl").len() > answered);
}

#[test]
fn the_admin_port_can_be_off() {
    let mut node = Node::unstarted();
    node.serve(&["--admin-listen", "off"]);
    assert_eq!(node.cli("status")["endpoints"]["admin"], json!(null));
}

#[test]
fn requests_of_all_cores_are_counted_by_operation_and_status() {
    // The assertions also hold on one core, so the test goes on.
    two_cores_or_skip();
    let node = Node::start();
    // The connections are open together, so that the acceptor spreads them over every core.
    let mut connections: Vec<_> = (0..4).map(|_| node.connect()).collect();
    for connection in &mut connections {
        connection.send(Request::put("key", &content(1, 300 * KIB))).expect(200);
        connection.send(Request::get("key")).expect(200);
    }
    node.get("absent").expect(404);
    node.send(Request::put("key", b"data").keys("nobody", "wrong secret")).expect(403);
    node.call("GET", "/bucket?torrent").expect(501);
    for (operation, status, count) in [
        ("PutObject", 200, 4),
        ("PutObject", 403, 1),
        ("GetObject", 200, 4),
        ("GetObject", 404, 1),
        ("Unknown", 501, 1),
    ] {
        node.expect_metric(&format!(r#"requests_total{{operation="{operation}",status="{status}""#), count);
    }
    node.expect_metric(r#"request_duration_seconds_bucket{operation="GetObject",le="+Inf""#, 5);
    node.expect_metric(r#"received_bytes_total{operation="PutObject""#, 4 * 300 * KIB);
    assert!(node.metric(r#"sent_bytes_total{operation="GetObject""#) > (4 * 300 * KIB) as f64);
    assert!(node.metric(r#"request_duration_seconds_sum{operation="PutObject""#) > 0.0);
    for core in usable_cores() {
        assert!(node.metric(&format!(r#"core_requests_total{{core="{core}""#)) > 0.0);
        assert!(node.metric(&format!(r#"core_cpu_seconds_total{{core="{core}""#)) > 0.0);
    }
    node.expect_metric("core_connections", 4);
}

#[test]
fn a_slow_client_adds_to_the_duration_of_its_request_but_not_to_the_latency() {
    const PAUSE: Duration = Duration::from_millis(300);
    let node = Node::start();
    // The body is larger than the sockets' buffers, so that the node has to wait for the reader.
    let body = content(1, 32 * MIB);
    let (mut upload, rest) = node.send_half(Request::put("key", &body).payload(Payload::Unsigned));
    node.expect_metric("core_requests_in_progress", 1);
    std::thread::sleep(PAUSE);
    upload.write(rest);
    upload.read_response().expect(200);
    let mut download = node.begin_get("key");
    std::thread::sleep(PAUSE);
    download.read_bytes(body.len());
    for operation in ["PutObject", "GetObject"] {
        let series = |name| format!(r#"request_{name}{{operation="{operation}""#);
        node.expect_metric(&series("latency_seconds_count"), 1);
        let [duration, latency] =
            ["duration_seconds_sum", "latency_seconds_sum"].map(|name| node.metric(&series(name)));
        assert!(latency > 0.0 && duration - latency > 0.9 * PAUSE.as_secs_f64(), "{duration} {latency}");
    }
}

#[test]
fn space_and_io_follow_what_is_stored() {
    let node = Node::start_with(&["--capacity", "256MiB"]);
    node.cli("tenant change default --quota 1GiB");
    let [used, free] = ["drive_used_bytes", "drive_free_bytes"].map(|name| node.metric(name) as usize);
    node.put("key", &content(1, 8 * MIB));
    node.get("key").expect(200);
    for (metric, value) in [
        ("drive_used_bytes", used + 8 * MIB),
        ("drive_free_bytes", free - 8 * MIB),
        ("drive_object_bytes", 8 * MIB),
        (r#"tenant_used_bytes{tenant="default""#, 8 * MIB),
        ("tenant_objects", 1),
        ("tenant_quota_bytes", 1024 * MIB),
    ] {
        node.expect_metric(metric, value);
    }
    for metric in ["drive_read_bytes_total", "drive_written_bytes_total"] {
        assert!(node.metric(metric) >= (8 * MIB) as f64, "{metric}");
    }
    assert!(node.metric(r#"drive_io_duration_seconds_count{drive="0",kind="flush""#) > 0.0);
    assert!(node.metric("index_memtable_bytes") > 0.0);
    node.delete("key");
    node.expect_metric("drive_used_bytes", used);
}

#[test]
fn status_says_that_one_drive_is_no_protection_and_warns_before_it_is_full() {
    let mut node = Node::start_with(&["--capacity", "128MiB"]);
    let status = node.cli("status");
    assert_eq!(
        [&status["verdict"], &status["running"], &status["problems"]],
        [&json!("unprotected"), &json!(true), &json!([])]
    );
    let body = content(1, MIB);
    let stored =
        (0..160).filter(|number| node.send(Request::put(&number.to_string(), &body)).status == 200).count();
    assert!(node.log().contains("lack of space"));
    let status = node.cli("status");
    assert_eq!([&status["objects"], &status["objects_bytes"]], [stored, stored * MIB]);
    assert!(status["problems"][0].as_str().unwrap().ends_with("% full."), "{status:#}");
    node.stop();
    let printed = node.run(&mut node.cli_command("status")).stdout;
    assert!(
        printed.contains("UNPROTECTED") && printed.contains("stopped") && printed.contains("% full."),
        "{printed}"
    );
}

#[test]
fn status_counts_the_objects_at_risk_and_those_that_are_lost() {
    let mut node = Node::with_drives(2);
    node.apply_placement_policy(
        &(placement_rule("once", "match = { key_prefix = \"once\" }", "copies = 1")
            + &placement_rule("rest", "", "copies = 2")),
    );
    (0..3).for_each(|number| _ = node.put(&format!("twice-{number}"), &content(1, 5 * MIB)));
    node.put("once", &content(1, 100 * KIB));
    node.cli("ilm run");
    let status = node.cli("status");
    assert_eq!(
        [&status["verdict"], &status["problems"]],
        [&json!("unprotected"), &json!(["The rule \"once\" keeps only one copy."])]
    );

    let drive = node.explain("once")["pieces"][0]["drive"].as_u64().unwrap() as usize;
    node.stop();
    node.lose_drive(drive);
    node.restart();
    for (metric, value) in [("objects_at_risk", 3), ("objects_lost", 1), ("drive_up", 1), ("index_copies", 1)]
    {
        node.expect_metric(metric, value);
    }
    assert_eq!(node.cli("status")["verdict"], "lost");
    node.delete("once");
    eventually("nothing is lost", || node.cli("status")["verdict"] == "at_risk");
    node.cli(&format!("drive replace {drive} new --wait"));
    node.apply_placement_policy(&placement_rule("all", "", "copies = 2"));
    node.cli("ilm run");
    let status = node.cli("status");
    assert_eq!([&status["verdict"], &status["problems"]], [&json!("safe"), &json!([])]);
}

#[test]
fn status_follows_healing_to_its_end_and_quotes_a_command_that_a_shell_runs() {
    let (mut node, awkward) = (Node::unstarted(), "it's $HOME; `a` drive");
    node.data = node.scratch("the \"data\" *");
    node.first_start(&["--drive", "d0", "--drive", "d1", "--drive", awkward, "--capacity", "256MiB"]);
    node.apply_placement_policy(&placement_rule("all", "", "copies = 3"));
    (0..60).for_each(|number| _ = node.put(&number.to_string(), &content(number, 100 * KIB)));
    assert_eq!(node.cli("status")["healing"], json!(null));
    node.stop();
    std::fs::remove_file(node.scratch(awkward)).unwrap();
    node.restart();
    eventually("healing waits", || node.cli("status")["healing"]["state"] == "waiting");

    let status = node.cli("status");
    assert!(status["healing"]["bytes_left"].as_u64().unwrap() >= 6000 * KIB as u64, "{status:#}");
    let command = status["commands"][0].as_str().unwrap();
    assert!(
        status["problems"].as_array().unwrap().iter().any(|line| line.as_str().unwrap().contains(command))
    );
    let programs = Path::new(env!("CARGO_BIN_EXE_penstock")).parent().unwrap();
    let exit = node.run(Command::new("/bin/sh").args(["-c", command]).env_clear().env("PATH", programs));
    assert!(exit.status.success(), "{command}: {exit:?}");

    eventually("the lost drive has left", || node.drives_where("state", "missing").is_empty());
    eventually("healing has ended", || node.cli("status")["healing"]["ended"].is_string());
    assert!(node.run(&mut node.cli_command("status")).stdout.contains("Healing has ended."));
}

#[test]
fn a_backlog_shows_while_its_remote_is_away() {
    let node = Node::start();
    let mut remote = node.start_another();
    node.add_remote(&remote, "--tenant default");
    node.replicate_all();
    node.disconnect_remote(&mut remote);
    node.put("key", b"12345");
    node.expect_metric(r#"remote_pending_changes{remote="far""#, 1);
    node.expect_metric("remote_pending_bytes", 5);
    eventually("status names it", || node.cli("status")["problems"].to_string().contains("remote far"));
}

#[test]
fn an_idle_node_uses_under_a_hundredth_of_a_core() {
    let node = Node::start_with(&["--audit-log", "audit.jsonl"]);
    node.put("key", b"data");
    let _idle: Vec<_> = (0..100).map(|_| node.connect()).collect();
    eventually("the node is at rest", || node.cpu_load() < 0.01);
}
