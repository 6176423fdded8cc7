import json
import os
import subprocess
import urllib.request

from harness.node import BUCKET
from harness.trees import digests

REMOTE = f"s3://{BUCKET}"


def aws(node, *arguments) -> str:
    command = ["aws", "--endpoint-url", node.endpoint, *arguments]
    settings = os.environ | {"AWS_MAX_ATTEMPTS": "1"}
    return subprocess.check_output(command, env=settings, encoding="utf-8", timeout=300)


def test_a_tree_is_synced_once_moved_and_fetched(node, small_tree, tmp_path):
    # Listings have whole seconds, so a file from the second of its upload would look newer.
    for path in small_tree.rglob("*"):
        os.utime(path, (1_000_000_000, 1_000_000_000))
    aws(node, "s3", "sync", small_tree, f"{REMOTE}/old")
    assert aws(node, "s3", "sync", small_tree, f"{REMOTE}/old") == ""
    aws(node, "s3", "mv", "--recursive", f"{REMOTE}/old", f"{REMOTE}/new")
    assert node.keys() == sorted(f"new/{name}" for name in digests(small_tree))
    aws(node, "s3", "sync", f"{REMOTE}/new", tmp_path / "copy")
    assert digests(tmp_path / "copy") == digests(small_tree)


def test_a_deleted_object_is_brought_back_and_shared(node):
    bucket, key = ["--bucket", BUCKET], "a b+c"
    aws(node, "s3api", "put-bucket-versioning", *bucket, "--versioning-configuration", "Status=Enabled")
    node.boto3().put_object(Bucket=BUCKET, Key=key, Body=b"data")
    aws(node, "s3", "rm", f"{REMOTE}/{key}")
    [marker] = json.loads(aws(node, "s3api", "list-object-versions", *bucket))["DeleteMarkers"]
    aws(
        node, "s3api", "delete-object", *bucket, "--key", marker["Key"], f"--version-id={marker['VersionId']}"
    )
    with urllib.request.urlopen(
        aws(node, "s3", "presign", f"{REMOTE}/{key}").strip(), timeout=60
    ) as response:
        assert response.read() == b"data"
