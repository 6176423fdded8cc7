import subprocess
import urllib.request

import pytest

from harness.node import BUCKET
from harness.trees import digests

REMOTE = f"s3://{BUCKET}"


@pytest.fixture(params=["v4", "v2"])
def s3cmd(request, node, tmp_path):
    (tmp_path / ".s3cfg").write_text(
        f"[default]\nhost_base = {node.address}\nhost_bucket = {node.address}\nuse_https = False\n"
        f"signature_v2 = {request.param == 'v2'}\nmax_retries = 0\n"
    )
    return lambda *arguments: subprocess.check_output(["s3cmd", *arguments], encoding="utf-8", timeout=300)


def test_a_tree_is_synced_once_fetched_and_removed(node, s3cmd, small_tree, tmp_path):
    s3cmd("sync", f"{small_tree}/", f"{REMOTE}/")
    assert "upload:" not in s3cmd("sync", f"{small_tree}/", f"{REMOTE}/")
    s3cmd("sync", f"{REMOTE}/", f"{tmp_path}/copy/")
    assert digests(tmp_path / "copy") == digests(small_tree)
    s3cmd("rb", "--recursive", "--force", REMOTE)
    assert node.boto3().list_buckets()["Buckets"] == []


def test_an_object_is_moved_to_a_new_bucket_described_and_shared(node, s3cmd):
    moved = "s3://other/c+d é"
    node.boto3().put_object(Bucket=BUCKET, Key="a b", Body=b"data", Metadata={"colour": "red"})
    s3cmd("mb", "s3://other")
    s3cmd("mv", f"{REMOTE}/a b", moved)
    assert node.keys() == []
    assert "x-amz-meta-colour: red" in s3cmd("info", moved)
    with urllib.request.urlopen(s3cmd("signurl", moved, "+600").strip(), timeout=60) as response:
        assert response.read() == b"data"
