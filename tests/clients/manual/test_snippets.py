"""Runs the snippets of docs/clients.md, with nothing changed but the address and the keys."""

import io
import json
import re
import subprocess
import sys
from pathlib import Path

import pyarrow.parquet as pq
import pytest

from harness.node import ACCESS_KEY, SECRET_KEY
from harness.trees import REPOSITORY

ADDRESS = "127.0.0.1:9000"
GREETING = "Hello from a snippet"
FILE_CLIENTS = ["aws-cli", "boto3", "JavaScript SDK", "minio-js", "mc", "s3cmd", "rclone", "s5cmd", "s3fs"]
RUNNERS = {
    "sh": ["bash", "-euo", "pipefail", "snippet.sh"],
    "python": [sys.executable, "snippet.py"],
    "js": ["node", "snippet.mjs"],
}
_, *SECTIONS = (REPOSITORY / "docs/clients.md").read_text(encoding="utf-8").split("\n## ")
SNIPPETS = {
    section.partition("\n")[0]: re.findall(r"^```(\w+)\n(.*?)^```$", section, re.MULTILINE | re.DOTALL)
    for section in SECTIONS
}


@pytest.fixture(autouse=True)
def setup_from_the_manual(node, javascript_project, monkeypatch):
    """Sets up what the page assumes that its reader has. That includes no region."""
    node.boto3().create_bucket(Bucket="demo")
    monkeypatch.delenv("AWS_REGION")
    monkeypatch.delenv("AWS_DEFAULT_REGION")
    monkeypatch.chdir(javascript_project)
    (javascript_project / "notes").mkdir()
    (javascript_project / "notes/hello.txt").write_text(GREETING)


def snippet(node, client) -> tuple[str, str]:
    [(language, code)] = SNIPPETS[client]
    assert ADDRESS in code, "the snippet would go to AWS"
    code = code.replace("'ACCESS_KEY'", f"'{ACCESS_KEY}'").replace("'SECRET_KEY'", f"'{SECRET_KEY}'")
    return language, code.replace(ADDRESS, node.address)


def last_line_printed(node, client) -> str:
    language, code = snippet(node, client)
    command = RUNNERS[language]
    with open(command[-1], "w", encoding="utf-8") as script:
        script.write(code)
    result = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, timeout=300)
    return result.stdout.splitlines()[-1]


def stored_numbers(node) -> list[int]:
    return pq.read_table(io.BytesIO(node.read("numbers.parquet", "demo")))["n"].to_pylist()


def test_no_section_goes_untested():
    tested = [*FILE_CLIENTS, "restic", "fio", "pyarrow", "DuckDB", "OpenTofu's state"]
    # The provider is a download of 300 MB, and the page says that it is left out.
    assert sorted(SNIPPETS) == sorted([*tested, "OpenTofu's AWS provider"])


@pytest.mark.parametrize("client", FILE_CLIENTS)
def test_a_file_is_stored_and_printed(node, client):
    assert last_line_printed(node, client) == GREETING
    assert node.read("notes/hello.txt", "demo").decode() == GREETING


def test_restic_prints_a_file_from_its_backup(node):
    assert last_line_printed(node, "restic") == GREETING
    assert node.boto3().list_objects_v2(Bucket="demo", Prefix="backups/snapshots/")["KeyCount"] == 1


def test_fio_writes_and_verifies_objects(node):
    last_line_printed(node, "fio")
    assert node.boto3().list_objects_v2(Bucket="demo", Prefix="fio/")["KeyCount"] == 16


def test_pyarrow_stores_and_counts_rows(node):
    assert last_line_printed(node, "pyarrow") == "1000"
    assert stored_numbers(node) == list(range(1000))


def test_duckdb_stores_and_counts_rows(node, database):
    _, code = snippet(node, "DuckDB")
    assert database.execute(code).fetchall() == [(1000,)]
    assert stored_numbers(node) == list(range(1000))


def test_opentofu_stores_its_state_and_respects_the_lock(node, monkeypatch):
    def tofu(*arguments):
        return subprocess.run(["tofu", *arguments, "-no-color"], capture_output=True, text=True, timeout=300)

    # If the snippet ever lets OpenTofu look up the account, that request must not go to AWS.
    monkeypatch.setenv("AWS_ENDPOINT_URL_STS", node.endpoint)
    monkeypatch.setenv("AWS_ENDPOINT_URL_IAM", node.endpoint)
    _, code = snippet(node, "OpenTofu's state")
    Path("main.tf").write_text(f'{code}output "greeting" {{ value = "{GREETING}" }}\n')
    for result in [tofu("init"), tofu("apply", "-auto-approve")]:
        assert result.returncode == 0, result.stderr
    assert json.loads(node.read("site.tfstate", "demo"))["outputs"]["greeting"]["value"] == GREETING

    lock = {"Bucket": "demo", "Key": "site.tfstate.tflock", "Body": '{"Who": "someone else"}'}
    node.boto3().put_object(**lock, IfNoneMatch="*")
    refused = tofu("apply", "-auto-approve")
    assert refused.returncode != 0
    assert "someone else" in refused.stderr
