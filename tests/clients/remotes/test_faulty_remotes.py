"""Tiering and replication through a proxy that misbehaves, and with either side killed in mid-transfer."""

import base64
import hashlib

import pytest
from botocore.exceptions import BotoCoreError, ClientError

from harness.node import BUCKET
from harness.proxy import FAULTS, Response
from harness.remotes import MIB, await_empty_backlog, content, place, replicate
from harness.wait import eventually


def try_to_read(node, key: str) -> list[bytes]:
    """The object's body in a list, or an empty list: faults may fail a read, but must never corrupt it."""
    try:
        return [node.read(key)]
    except (BotoCoreError, ClientError):
        return []


def history(client, bucket: str):
    """Each key's versions from the newest, and the key of each delete marker."""
    listed, found = client.list_object_versions(Bucket=bucket), []
    for version in listed.get("Versions", []):
        name = {"Bucket": bucket, "Key": version["Key"], "VersionId": version["VersionId"]}
        got = client.get_object(**name)
        tags = client.get_object_tagging(**name)["TagSet"]
        found.append((version["Key"], version["IsLatest"], hash(got["Body"].read()), got["Metadata"], tags))
    return sorted(found, key=lambda entry: entry[0]), sorted(
        marker["Key"] for marker in listed.get("DeleteMarkers", [])
    )


def expect_agreement(node, store):
    assert history(store.client, store.name) == history(node.boto3(), BUCKET)
    assert "Uploads" not in store.client.list_multipart_uploads(Bucket=store.name)


def check_content_md5(request, forward):
    """S3 refuses a body that doesn't match its Content-MD5, but moto stores it."""
    actual = base64.b64encode(hashlib.md5(request.body).digest()).decode()
    if request.headers.get("Content-MD5", actual) != actual:
        return Response.error(400, "BadDigest")
    return forward()


@pytest.mark.parametrize(("service", "kind"), [("penstock", "grid"), ("penstock", "s3"), ("moto", "s3")])
def test_replication_through_every_fault_loses_and_duplicates_nothing(node, connect, request, service, kind):
    store = request.getfixturevalue(service)
    proxy = connect(store, "--kind", kind, "--tenant", "default", "--timeout", "1")
    if service == "moto":
        # Otherwise the node must delete each altered version, and further faults can make it give that up.
        proxy.behaviour = check_content_md5
    replicate(node, store)
    proxy.fault_rate, client = 0.25, node.boto3()
    for seed in range(60):
        name = {"Bucket": BUCKET, "Key": f"key {seed % 12}"}
        size = 11 * MIB if seed % 25 == 0 else 100 + seed % 3 * 300_000
        client.put_object(**name, Body=content(seed, size), Metadata={"seed": str(seed)})
        if seed % 7 == 0:
            client.put_object_tagging(**name, Tagging={"TagSet": [{"Key": "seed", "Value": str(seed)}]})
        if seed % 5 == 0:
            client.delete_object(**name)
    await_empty_backlog(node)
    assert set(proxy.faults) == set(FAULTS[:6])
    expect_agreement(node, store)


@pytest.mark.parametrize("service", ["penstock", "moto", "azurite"])
def test_tiering_through_every_fault_loses_nothing_and_leaks_nothing(node, connect, request, service):
    store = request.getfixturevalue(service)
    proxy = connect(store, "--timeout", "1")
    bodies = {str(seed): content(seed, 11 * MIB if seed < 2 else seed % 4 * 200_000) for seed in range(24)}
    client, proxy.fault_rate = node.boto3(), 0.1
    for key, body in bodies.items():
        client.put_object(Bucket=BUCKET, Key=key, Body=body, ServerSideEncryption="AES256")
    place(node, "cloud_pool = 'far'", len(bodies))
    await_empty_backlog(node)
    assert len(store.keys()) == len(bodies)
    assert {key: eventually(lambda key=key: try_to_read(node, key))[0] for key in bodies} == bodies
    place(node, "copies = 1", 0)
    await_empty_backlog(node)
    assert set(proxy.faults) == set(FAULTS)
    assert store.keys() == []
    assert {key: node.read(key) for key in bodies} == bodies


MOMENTS = {
    "creation": lambda line: line.startswith("POST") and "uploads" in line,
    "a part": lambda line: "partNumber=3" in line or "comp=block" in line,
    "completion": lambda line: line.startswith("POST") and "uploadId" in line,
}


@pytest.mark.parametrize("kind", ["grid", "s3"])
def test_either_side_can_be_killed_at_each_moment_of_a_replication(
    node, remote_node, penstock, connect, kind
):
    proxy = connect(penstock, "--kind", kind, "--tenant", "default")
    replicate(node, penstock)

    def kill_the_target():
        proxy.upstream = "127.0.0.1:1"
        remote_node.kill_and_restart()
        proxy.upstream = penstock.address = remote_node.address

    for seed, (kill, moment) in enumerate(
        (k, m) for k in (node.kill_and_restart, kill_the_target) for m in MOMENTS
    ):
        proxy.set_trap(MOMENTS[moment])
        proxy.requests.clear()
        node.boto3().put_object(Bucket=BUCKET, Key="key", Body=content(seed, 16 * MIB))
        proxy.when_trapped(kill)
        await_empty_backlog(node)
        if kill != kill_the_target:
            assert sum("partNumber=3" in line for line in proxy.requests) == 1, "a part was sent again"
    expect_agreement(node, penstock)


@pytest.mark.parametrize("service", ["penstock", "azurite"])
def test_the_node_can_be_killed_on_the_way_to_a_pool_and_back(node, connect, request, service):
    store = request.getfixturevalue(service)
    proxy, body = connect(store), content(1, 16 * MIB)
    for key in ("deleted", "kept"):
        proxy.set_trap(MOMENTS["a part"])
        node.boto3().put_object(Bucket=BUCKET, Key=key, Body=body)
        place(node, "cloud_pool = 'far'", 1)
        proxy.when_trapped(
            lambda: (node.boto3().delete_object(Bucket=BUCKET, Key="deleted"), node.kill_and_restart())
        )
        await_empty_backlog(node)
    assert len(store.keys()) == 1
    proxy.set_trap(lambda line: line.startswith("GET"))
    place(node, "copies = 1", 1)
    proxy.when_trapped(node.kill_and_restart)
    await_empty_backlog(node)
    assert (store.keys(), node.keys(), node.read("kept") == body) == ([], ["kept"], True)


def test_a_grid_remote_that_is_not_a_penstock_gets_no_replica(node, connect, moto):
    connect(moto, "--kind", "grid")
    replicate(node, moto)
    node.boto3().put_object(Bucket=BUCKET, Key="key", Body=b"data")
    [failure] = eventually(lambda: node.cli("remote", "failures", "far"))
    assert "not a Penstock" in failure["reason"]
    assert moto.keys() == []


def test_a_target_whose_etags_are_not_md5s_gets_a_changed_object_of_the_same_size(node, connect, moto):
    moto.client.put_object(Bucket=moto.name, Key="key", Body=b"old", ContentType="binary/octet-stream")
    node.boto3().put_object(Bucket=BUCKET, Key="key", Body=b"new")
    connect(moto, "--tenant", "default").rewritten_headers = {"x-amz-server-side-encryption": "aws:kms"}
    replicate(node, moto)
    node.cli("remote", "backfill", BUCKET)
    await_empty_backlog(node)
    assert moto.client.get_object(Bucket=moto.name, Key="key")["Body"].read() == b"new"
