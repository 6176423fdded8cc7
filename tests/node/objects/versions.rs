//! Versions, null versions and delete markers.

use std::thread;

use serde_json::json;

use crate::harness::{
    DELETE_MARKER, KIB, MIB, Node, Request, Upload, VERSION_ID, assert_same, content, etag, statement,
    versioning,
};

const UNKNOWN: &str = "0123456789abcdef0123456789abcdef";

#[test]
fn versioning_has_no_status_until_it_is_set_and_keeps_it_across_a_kill() {
    let mut node = Node::start();
    node.list("versioning").expect_containing("<VersioningConfiguration").expect_no_element("Status");
    for status in ["Suspended", "Enabled", "Enabled", "Suspended"] {
        node.set_versioning(status);
        node.list("versioning").expect_element("Status", status);
    }
    node.kill_and_restart();
    node.list("versioning").expect_element("Status", "Suspended");
    node.call("DELETE", "/bucket").expect(204);
    node.call("PUT", "/bucket").expect(200);
    node.list("versioning").expect_no_element("Status");
}

#[test]
fn an_unknown_status_and_mfa_delete_are_refused() {
    let node = Node::start();
    for status in ["enabled", "Disabled"] {
        node.send(versioning(&format!("<Status>{status}</Status>"))).expect(400);
    }
    let with_mfa = |state| versioning(&format!("<Status>Enabled</Status><MfaDelete>{state}</MfaDelete>"));
    node.send(with_mfa("Enabled")).expect_error(501, "NotImplemented");
    node.list("versioning").expect_no_element("Status");
    node.send(with_mfa("Disabled")).expect(200);
}

#[test]
fn a_bucket_that_never_had_versioning_returns_no_version_ids() {
    let node = Node::start();
    let completed = Upload::create(&node, "key").finish(&node, &[b"data".into()]);
    let copied = node.send(Request::copy("key", "copy")).expect(200);
    for response in
        [completed, copied, node.put("key", b"data"), node.get("key"), node.delete("key"), node.head("key")]
    {
        assert_ne!(response.expect_no_header(VERSION_ID).find_header(DELETE_MARKER), Some("true"));
    }
}

#[test]
fn every_write_makes_a_version_that_outlives_later_ones_and_a_kill() {
    let mut node = Node::start_versioned();
    let mut versions = Vec::new();
    for size in [0, KIB, 40 * KIB, MIB] {
        let bodies = [content(1, size), content(2, size)];
        versions.push((node.put_version("key", &bodies[0]), bodies[0].clone()));
        node.put("source", &bodies[1]);
        versions.push((node.send(Request::copy("source", "key")).version_id(), bodies[1].clone()));
        versions
            .push((Upload::create(&node, "key").finish(&node, &bodies[..1]).version_id(), bodies[0].clone()));
    }
    node.kill_and_restart();
    for (id, body) in &versions {
        assert!(id.len() == 32 && id.bytes().all(|digit| digit.is_ascii_hexdigit()), "{id}");
        node.get_version("key", id).expect_body(body).expect_header(VERSION_ID, id);
        node.send(Request::head("key").version(id)).expect_header("content-length", body.len());
    }
    let (id, body) = versions.last().unwrap();
    node.get("key").expect_body(body).expect_header(VERSION_ID, id);
    node.stop_and_verify();
}

#[test]
fn an_old_version_has_its_own_headers_ranges_and_conditions() {
    let node = Node::start_versioned();
    let old = node.send(Request::put("key", b"earlier").header("x-amz-meta-a", "old")).version_id();
    node.put("key", b"later");
    let get = || Request::get("key").version(&old);
    node.send(get().header("Range", "bytes=4-")).expect_body(b"ier").expect_header("x-amz-meta-a", "old");
    node.send(get().query("partNumber=1")).expect_body(b"earlier");
    node.send(get().header("If-None-Match", etag(b"earlier"))).expect(304);
    node.send(get().header("If-Match", etag(b"later"))).expect(412);
    node.get("key").expect_no_header("x-amz-meta-a");
}

#[test]
fn a_marker_hides_the_key_until_the_last_one_is_removed() {
    let node = Node::start_versioned();
    let version = node.put_version("key", b"data");
    let markers = [node.put_marker("key"), node.put_marker("key")];
    assert_eq!(node.version_ids(), [&*markers[1], &markers[0], &version]);
    for marker in &markers {
        node.get("key").expect_error(404, "NoSuchKey").expect_header(DELETE_MARKER, true);
        node.head("key").expect(404).expect_header(DELETE_MARKER, true);
        node.expect_empty();
        node.get_version("key", &version).expect_body(b"data");
        node.get_version("key", marker)
            .expect_error(405, "MethodNotAllowed")
            .expect_header(DELETE_MARKER, true);
        node.send(Request::head("key").version(marker)).expect(405);
        node.delete_version("key", marker)
            .expect(204)
            .expect_header(DELETE_MARKER, true)
            .expect_header(VERSION_ID, marker);
    }
    node.get("key").expect_body(b"data").expect_header(VERSION_ID, version);
    assert_eq!(node.keys(), ["key"]);
}

#[test]
fn deleting_versions_in_any_order_leaves_the_newest_of_the_rest_current() {
    let mut node = Node::start_versioned();
    let mut random = fastrand::Rng::with_seed(1);
    let write = |seed: u64| {
        let body = (seed % 4 != 3).then(|| content(seed, [10, 3 * KIB, 300 * KIB][seed as usize % 3]));
        (body.as_ref().map_or_else(|| node.put_marker("key"), |body| node.put_version("key", body)), body)
    };
    let mut versions: Vec<_> = (0..20).map(write).collect();
    while !versions.is_empty() {
        let at = if random.bool() { versions.len() - 1 } else { random.usize(..versions.len()) };
        let (id, body) = versions.remove(at);
        let response = node.delete_version("key", &id).expect(204).expect_header(VERSION_ID, &id);
        assert_eq!(response.find_header(DELETE_MARKER) == Some("true"), body.is_none());
        node.get_version("key", &id).expect_error(404, "NoSuchVersion");
        if let Some((id, Some(body))) = versions.last() {
            node.get("key").expect_body(body).expect_header(VERSION_ID, id);
            node.list("list-type=2").expect_element("Contents/ETag", etag(body));
        } else {
            node.get("key").expect(404);
            node.expect_empty();
        }
    }
    node.call("DELETE", "/bucket").expect(204);
    node.stop_and_verify();
}

#[test]
fn an_id_that_is_malformed_unknown_or_another_keys_reaches_nothing() {
    let node = Node::start_versioned();
    let (ours, theirs) = (node.put_version("key", b"data"), node.put_version("other", b"data"));
    for id in ["3", "NULL", &UNKNOWN[1..], &UNKNOWN.replace('a', "x")] {
        node.get_version("key", id).expect_error(400, "InvalidArgument");
        node.delete_version("key", id).expect_error(400, "InvalidArgument");
    }
    for id in [UNKNOWN, "null", &theirs] {
        node.get_version("key", id).expect_error(404, "NoSuchVersion");
        node.delete_version("key", id).expect(204);
    }
    assert_eq!(node.version_ids(), [ours, theirs]);
}

#[test]
fn an_object_from_before_versioning_is_the_null_version() {
    let node = Node::start();
    node.put("key", b"before");
    node.set_versioning("Enabled");
    let later = node.put_version("key", b"after");
    assert_eq!(node.version_ids(), [&later, "null"]);
    node.get_version("key", "null").expect_body(b"before").expect_header(VERSION_ID, "null");
    node.delete_version("key", &later).expect(204);
    node.get("key").expect_body(b"before");
    node.delete_version("key", "null").expect(204);
    assert_eq!(node.version_ids(), [""; 0]);
}

#[test]
fn a_write_while_suspended_replaces_the_null_version_wherever_it_lies() {
    let mut node = Node::start();
    node.put("key", &content(1, 300 * KIB));
    node.set_versioning("Enabled");
    let kept = node.put_version("key", b"kept");
    node.set_versioning("Suspended");
    let expect_null = |body: &[u8]| {
        assert_eq!(node.version_ids(), ["null", &kept]);
        node.get("key").expect_body(body);
        node.get_version("key", "null").expect_body(body);
    };
    node.put("key", b"put").expect_no_header(VERSION_ID);
    expect_null(b"put");
    Upload::create(&node, "key").finish(&node, &[b"completed".into()]).expect_no_header(VERSION_ID);
    expect_null(b"completed");
    node.send(Request::copy(&format!("key?versionId={kept}"), "key"))
        .expect(200)
        .expect_header(VERSION_ID, "null");
    expect_null(b"kept");

    node.set_versioning("Enabled");
    let newest = node.put_version("key", b"newest");
    node.kill_and_restart();
    assert_eq!(node.version_ids(), [&newest, "null", &kept]);
    node.stop_and_verify();
}

#[test]
fn a_delete_while_suspended_puts_a_null_marker_in_place_of_the_null_version() {
    let mut node = Node::start_versioned();
    let kept = node.put_version("key", b"kept");
    node.set_versioning("Suspended");
    node.put("key", &content(1, 300 * KIB));
    for _ in 0..2 {
        node.delete("key").expect_header(DELETE_MARKER, true);
        node.list("versions")
            .expect_element("DeleteMarker/VersionId", "null")
            .expect_element("Version/VersionId", &kept);
        node.get("key").expect(404).expect_header(DELETE_MARKER, true);
    }
    node.put("key", b"again");
    node.list("versions").expect_no_element("DeleteMarker");
    node.delete("key");
    node.delete_version("key", "null").expect(204).expect_header(DELETE_MARKER, true);
    node.get("key").expect_body(b"kept");
    node.stop_and_verify();
}

#[test]
fn delete_objects_adds_markers_and_removes_versions_and_says_which() {
    let node = Node::start_versioned();
    let delete =
        |more: &str| node.delete_objects(&format!("<Object><Key>key</Key>{more}</Object>")).expect(200);
    let by_id = |id: &str| delete(&format!("<VersionId>{id}</VersionId>"));
    let version = node.put_version("key", b"data");
    let marker =
        delete("").expect_element("Deleted/DeleteMarker", true).element("Deleted/DeleteMarkerVersionId");
    by_id("3").expect_no_element("Deleted").expect_element("Error/Key", "key");
    assert_eq!(node.version_ids(), [&*marker, &version]);
    by_id(&marker)
        .expect_element("Deleted/VersionId", &marker)
        .expect_element("Deleted/DeleteMarker", true)
        .expect_element("Deleted/DeleteMarkerVersionId", &marker);
    for _ in 0..2 {
        by_id(&version)
            .expect_element("Deleted/VersionId", &version)
            .expect_no_element("Deleted/DeleteMarkerVersionId");
    }
    assert_eq!(node.version_ids(), [""; 0]);
}

#[test]
fn one_delete_objects_may_name_many_versions_of_a_key() {
    let node = Node::start_versioned();
    let ids: Vec<_> = (0..6).map(|number| node.put_version("key", &[number])).collect();
    let objects = [5, 0, 3, 4, 2]
        .map(|at| format!("<Object><Key>key</Key><VersionId>{}</VersionId></Object>", ids[at]));
    assert_eq!(node.delete_objects(&objects.concat()).elements("Deleted/Key").len(), 5);
    assert_eq!(node.version_ids(), ids[1..2]);
    node.get("key").expect_body(&[1]);
}

#[test]
fn a_bucket_with_only_an_old_version_or_a_marker_cannot_be_deleted() {
    let mut node = Node::start_versioned();
    let leftovers = [
        ("key", node.put_version("key", b"data")),
        ("key", node.put_marker("key")),
        ("never written", node.put_marker("never written")),
    ];
    for (key, id) in leftovers {
        node.call("DELETE", "/bucket").expect_error(409, "BucketNotEmpty");
        node.delete_version(key, &id).expect(204);
    }
    node.call("DELETE", "/bucket").expect(204);
    node.stop_and_verify();
}

#[test]
fn the_version_that_completes_last_is_the_newest() {
    let node = Node::start_versioned();
    let completion = Upload::create(&node, "key").prepare_completion(&node, b"begun first");
    let (mut connection, rest) = node.send_half(Request::put("key", &content(1, MIB)));
    let quick = node.put_version("key", b"quick");
    connection.write(rest);
    let slow = connection.read_response().version_id();
    let completed = node.send(completion).version_id();
    assert_eq!(node.version_ids(), [completed, slow, quick]);
}

#[test]
fn a_put_under_way_when_versioning_is_enabled_replaces_no_version() {
    let node = Node::start();
    let (mut connection, rest) = node.send_half(Request::put("key", b"slow"));
    node.set_versioning("Enabled");
    let quick = node.put_version("key", b"quick");
    connection.write(rest);
    connection.read_response().expect(200);
    node.get("key").expect_body(b"slow");
    node.get_version("key", &quick).expect_body(b"quick");
}

#[test]
fn a_repeated_completion_names_the_same_version_and_adds_none() {
    let node = Node::start_versioned();
    let completion = Upload::create(&node, "key").prepare_completion(&node, b"data");
    let first = node.send(completion.clone()).version_id();
    let later = node.put_version("key", b"later");
    assert_eq!(node.send(completion).version_id(), first);
    assert_eq!(node.version_ids(), [later, first]);
}

#[test]
fn racing_writers_lose_no_version_and_racing_deleters_leave_none() {
    let mut node = Node::start_versioned();
    let client = *node;
    let mut ids: Vec<_> = thread::scope(|scope| {
        let write = move || {
            [client.put_version("key", &[7; 5000]), client.put_marker("key"), client.put_version("key", b"")]
        };
        [(); 8].map(|()| scope.spawn(write)).into_iter().flat_map(|writer| writer.join().unwrap()).collect()
    });
    let mut listed = node.version_ids();
    listed.sort();
    ids.sort();
    assert_eq!(listed, ids);
    thread::scope(|scope| {
        for id in ids.iter().chain(&ids) {
            scope.spawn(move || client.delete_version("key", id).expect(204));
        }
    });
    assert_eq!(node.version_ids(), [""; 0]);
    node.stop_and_verify();
}

#[test]
fn a_version_deleted_during_its_download_arrives_whole() {
    let mut node = Node::start_versioned();
    let body = content(1, 24 * MIB);
    let id = node.put_version("key", &body);
    let mut slow = node.begin_get("key");
    node.put_marker("key");
    node.delete_version("key", &id).expect(204);
    // This write would reuse the old version's space if the download didn't pin it.
    node.put("filler", &content(2, 24 * MIB));
    assert_same(&slow.read_bytes(body.len()), &body);
    node.stop_and_verify();
}

#[test]
fn another_tenant_may_add_a_marker_but_never_remove_a_version() {
    let node = Node::start_versioned();
    let other = node.new_tenant("other");
    node.set_bucket_policy(&[statement("Allow", "s3:*", "/*", json!({}))]);
    let version = node.put_version("key", b"data");
    let marker = node.send(other.sign(Request::delete("key"))).version_id();
    for id in [&version, &marker] {
        node.send(other.sign(Request::delete("key").version(id))).expect_error(403, "AccessDenied");
        node.send(Request::delete("key").version(id).anonymous()).expect_error(403, "AccessDenied");
    }
    assert_eq!(node.version_ids(), [marker, version]);
}

#[test]
fn the_right_to_read_or_delete_an_object_does_not_reach_its_versions() {
    let node = Node::start_versioned();
    let user = node.new_user("default", "ann");
    let old = node.put_version("key", b"old");
    node.put("key", b"new");
    let statuses = || {
        [Request::get("key"), Request::delete("key")]
            .map(|request| node.send(user.sign(request.version(&old))).status)
    };
    node.set_bucket_policy(&[statement("Allow", "s3:*Object", "/*", json!({}))]);
    assert_eq!(statuses(), [403, 403]);
    node.set_bucket_policy(&[statement("Allow", "s3:*", "/*", json!({}))]);
    assert_eq!(statuses(), [200, 204]);
}
