"""RestoreObject and the states of a tiered object, with moto as Glacier and Azurite as Azure."""

import random
import subprocess
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime

import pytest
from botocore.exceptions import ClientError

from harness.node import BUCKET
from harness.wait import eventually

KEY = {"Bucket": BUCKET, "Key": "key"}
BODY = random.Random(1).randbytes(6 << 20)
IN_POOL = "cloud_pool = 'far'"


def place(node, placement: str):
    policy = f"[[rule]]\nname = 'all'\ningest = 'dual-commit'\nplacement = [{{ from_day = 0, {placement} }}]"
    node.cli("ilm", "apply", "-", stdin=policy)
    return node.cli("ilm", "run")


def pool(node, store, storage_class="none", placement=IN_POOL):
    flags = store.flags(f"http://{store.address}")
    node.cli("remote", "add", "far", *flags, "--storage-class", storage_class, "--part-size", "5MiB")
    node.cli("remote", "test", "far")
    node.boto3().put_object(**KEY, Body=BODY)
    place(node, placement)


def outcome(call, **arguments):
    try:
        return call(**KEY, **arguments)["ResponseMetadata"]["HTTPStatusCode"]
    except ClientError as error:
        return error.response["ResponseMetadata"]["HTTPStatusCode"], error.response["Error"]["Code"]


def restore(node, days=2, tier="Standard", **more):
    request = {"Days": days, "GlacierJobParameters": {"Tier": tier}}
    return outcome(node.boto3().restore_object, RestoreRequest=request, **more)


def restore_header(node):
    head = node.boto3().head_object(**KEY)
    assert (head["StorageClass"], head["ContentLength"]) == ("GLACIER", len(BODY))
    return head.get("Restore")


def listed_restore_status(node):
    listing = node.boto3().list_objects_v2(Bucket=BUCKET, OptionalObjectAttributes=["RestoreStatus"])
    return listing["Contents"][0].get("RestoreStatus")


def days_left(node) -> float:
    state, _, date = restore_header(node).partition(", expiry-date=")
    assert state == 'ongoing-request="false"'
    expiry = parsedate_to_datetime(date.strip('"'))
    assert listed_restore_status(node) == {"IsRestoreInProgress": False, "RestoreExpiryDate": expiry}
    return (expiry - datetime.now(UTC)).total_seconds() / 86400


def expect_unreadable(node):
    client, refusal = node.boto3(), (403, "InvalidObjectState")
    query = {"Expression": "SELECT * FROM S3Object", "ExpressionType": "SQL"}
    formats = {"InputSerialization": {"CSV": {}}, "OutputSerialization": {"CSV": {}}}
    assert outcome(client.get_object) == outcome(client.get_object, Range="bytes=0-0") == refusal
    assert outcome(client.copy_object, CopySource=KEY, MetadataDirective="REPLACE") == refusal
    assert outcome(client.select_object_content, **query, **formats) == refusal


@pytest.mark.parametrize(
    ("service", "storage_class"), [("moto", "GLACIER"), ("moto", "DEEP_ARCHIVE"), ("azurite", "Archive")]
)
def test_an_archived_object_is_readable_once_it_is_restored(node, request, service, storage_class):
    store = request.getfixturevalue(service)
    pool(node, store, storage_class)
    assert restore_header(node) is None
    assert listed_restore_status(node) is None
    expect_unreadable(node)
    if storage_class != "GLACIER":
        assert restore(node, tier="Expedited") == (403, "InvalidTier")
    assert restore(node, days=0) == (400, "InvalidArgument")

    assert restore(node, days=9, tier="Expedited" if storage_class == "GLACIER" else "Bulk") == 202
    assert 8.9 < days_left(node) <= 10
    assert restore(node, days=3) == 200
    node.kill_and_restart()
    node.cli("ilm", "run")
    assert 2.9 < days_left(node) <= 4
    assert node.read("key") == BODY
    node.boto3().delete_object(**KEY)
    eventually(lambda: store.keys() == [])


@pytest.mark.parametrize(
    ("service", "storage_class", "in_progress"),
    [
        ("moto", "GLACIER", {"x-amz-restore": 'ongoing-request="true"'}),
        (
            "azurite",
            "Archive",
            {"x-ms-access-tier": "Archive", "x-ms-archive-status": "rehydrate-pending-to-hot"},
        ),
    ],
)
def test_a_restore_in_progress_is_not_begun_twice(
    node, connect, request, service, storage_class, in_progress
):
    """Both emulators restore at once, so the proxy adds the headers of a restore in progress."""
    proxy = connect(request.getfixturevalue(service), "--storage-class", storage_class)
    node.boto3().put_object(**KEY, Body=BODY)
    place(node, IN_POOL)
    assert restore(node) == 202
    proxy.rewritten_headers = in_progress
    assert restore_header(node) == 'ongoing-request="true"'
    assert listed_restore_status(node) == {"IsRestoreInProgress": True}
    expect_unreadable(node)
    assert restore(node) == (409, "RestoreAlreadyInProgress")
    proxy.rewritten_headers = {}
    assert node.read("key") == BODY


@pytest.mark.parametrize("service", ["moto", "azurite"])
def test_an_object_that_the_pool_archives_by_itself_shows_as_archived_at_once(node, request, service):
    store = request.getfixturevalue(service)
    node.boto3().put_bucket_versioning(Bucket=BUCKET, VersioningConfiguration={"Status": "Enabled"})
    pool(node, store)
    assert days_left(node) > 10_000
    assert restore(node, tier="Expedited") == 200
    assert days_left(node) > 10_000
    store.archive(*store.keys())
    assert restore_header(node) is None
    expect_unreadable(node)

    version = node.boto3().head_object(**KEY)["VersionId"]
    node.boto3().delete_object(**KEY)
    assert restore(node, VersionId=version) == 202
    assert node.boto3().get_object(**KEY, VersionId=version)["Body"].read() == BODY


@pytest.mark.parametrize(("service", "storage_class"), [("moto", "GLACIER"), ("azurite", "Archive")])
def test_a_local_copy_serves_beside_an_archive_and_comes_back_from_it(node, request, service, storage_class):
    store = request.getfixturevalue(service)
    pool(node, store, storage_class, f"copies = 1, {IN_POOL}")
    assert (node.read("key") == BODY, days_left(node) > 10_000, restore(node)) == (True, True, 200)
    place(node, IN_POOL)
    expect_unreadable(node)
    place(node, "copies = 1")
    eventually(lambda: store.keys() == [])
    assert "StorageClass" not in node.boto3().head_object(**KEY)
    assert node.read("key") == BODY
    assert restore(node) == (403, "InvalidObjectState")


def test_azure_archives_again_once_the_days_have_passed(node, azurite):
    def tier_after(days: int) -> str:
        node.kill()
        clock = ["faketime", "--exclude-monotonic", "-m", "-f", f"+{days}d"]
        subprocess.run([*clock, *node.command("ilm"), "run"], check=True, timeout=300)
        node.start()
        return azurite.client.get_blob_client(*azurite.keys()).get_blob_properties().blob_tier

    pool(node, azurite, "Archive")
    assert restore(node, days=3) == 202
    assert [tier_after(days) for days in (2, 5)] == ["Hot", "Archive"]
    assert restore_header(node) is None
    assert node.cli("remote", "status")[0]["pool_backlog"] == 0
