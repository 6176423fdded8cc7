"""The fixtures that all client tests can use."""

import os
import shutil
import subprocess
import uuid
from contextlib import contextmanager
from importlib.resources import files

import duckdb
import pytest

from harness.node import ACCESS_KEY, BUCKET, SECRET_KEY, Node
from harness.proxy import Proxy
from harness.stores import AzureContainer, S3Bucket, serve_azurite, serve_moto
from harness.trees import REPOSITORY, make_awkward_tree, make_source_tree


@pytest.fixture(autouse=True)
def environment(monkeypatch, tmp_path):
    """Keeps the clients away from the user's settings, credentials and proxies."""
    for name in set(os.environ) - {"PATH", "PENSTOCK_BINARY", "PYTEST_CURRENT_TEST"}:
        monkeypatch.delenv(name)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    # mc looks for updates unless both are off.
    monkeypatch.setenv("MC_UPDATE", "off")
    monkeypatch.setenv("MINIO_UPDATE", "off")
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", ACCESS_KEY)
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", SECRET_KEY)
    monkeypatch.setenv("AWS_REGION", "us-east-1")
    monkeypatch.setenv("AWS_DEFAULT_REGION", "us-east-1")


@contextmanager
def checked_node(data):
    """A node with one bucket. Whatever the test did, `penstock check` must pass afterwards."""
    node = Node(data)
    try:
        node.boto3().create_bucket(Bucket=BUCKET)
        yield node
        node.kill()
        subprocess.run(node.command("check"), check=True, timeout=300)
    finally:
        node.process.kill()
        shutil.rmtree(node.data)


@pytest.fixture
def node(environment, tmp_path):
    with checked_node(tmp_path / "data") as node:
        yield node


@pytest.fixture
def remote_node(environment, tmp_path):
    with checked_node(tmp_path / "far") as node:
        yield node


@pytest.fixture(scope="session")
def moto_address(tmp_path_factory):
    with serve_moto(tmp_path_factory.mktemp("moto")) as address:
        yield address


@pytest.fixture(scope="session")
def azurite_address(tmp_path_factory):
    with serve_azurite(tmp_path_factory.mktemp("azurite")) as address:
        yield address


@pytest.fixture
def moto(environment, moto_address):
    return S3Bucket(moto_address, uuid.uuid4().hex)


@pytest.fixture
def penstock(remote_node):
    remote_node.cli("key", "allow-replica", ACCESS_KEY)
    return S3Bucket(remote_node.address, "target")


@pytest.fixture
def azurite(environment, azurite_address):
    return AzureContainer(azurite_address, uuid.uuid4().hex)


@pytest.fixture
def connect(node):
    """Yields a function that adds a store as the remote `far`, behind a proxy, and returns the proxy."""
    proxies = []

    def connect(store, *flags):
        proxies.append(proxy := Proxy(store.address))
        node.cli("remote", "add", "far", *store.flags(proxy.endpoint), "--part-size", "5MiB", *flags)
        return proxy

    yield connect
    for proxy in proxies:
        proxy.shutdown()
        proxy.server_close()


@pytest.fixture
def tree(tmp_path):
    make_source_tree(tmp_path / "tree")
    return tmp_path / "tree"


@pytest.fixture
def small_tree(tmp_path):
    """A tree of a few files, for the clients that are slow with many."""
    make_awkward_tree(tmp_path / "tree")
    return tmp_path / "tree"


@pytest.fixture
def javascript_project(tmp_path):
    """A directory for scripts, with `node_modules` in it: Node.js looks for packages beside the script."""
    (tmp_path / "node_modules").symlink_to(REPOSITORY / "target/clients-javascript/node_modules")
    return tmp_path


@pytest.fixture
def database(environment):
    """DuckDB with the pinned httpfs, so that it downloads nothing."""
    httpfs = files("duckdb_extension_httpfs") / f"extensions/v{duckdb.__version__}/httpfs.duckdb_extension"
    with duckdb.connect(config={"autoinstall_known_extensions": False}) as connection:
        connection.load_extension(str(httpfs))
        yield connection
