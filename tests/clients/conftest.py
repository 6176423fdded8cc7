import os
import shutil
import subprocess

import pytest

from node import ACCESS_KEY, BUCKET, SECRET_KEY, Node
from trees import make_source_tree


@pytest.fixture(autouse=True)
def environment(monkeypatch, tmp_path):
    """Keeps the clients away from the user's settings, credentials and proxies."""
    for name in set(os.environ) - {"PATH", "PENSTOCK_BINARY", "PYTEST_CURRENT_TEST"}:
        monkeypatch.delenv(name)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", ACCESS_KEY)
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", SECRET_KEY)
    monkeypatch.setenv("AWS_REGION", "us-east-1")
    monkeypatch.setenv("AWS_DEFAULT_REGION", "us-east-1")


@pytest.fixture
def node(environment, tmp_path):
    """A node with one bucket. Whatever the test did, `penstock check` must pass afterwards."""
    node = Node(tmp_path / "data")
    try:
        node.boto3().create_bucket(Bucket=BUCKET)
        yield node
        node.kill()
        subprocess.run(node.command("check"), check=True, timeout=300)
    finally:
        node.process.kill()
        shutil.rmtree(node.data)


@pytest.fixture
def tree(tmp_path):
    make_source_tree(tmp_path / "tree")
    return tmp_path / "tree"
