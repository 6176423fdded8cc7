"""Runs the examples of the pages on remotes, with nothing changed but the addresses and the directories."""

import os
import re
import subprocess
from pathlib import Path

import pytest

from harness.trees import REPOSITORY


@pytest.mark.parametrize(("page", "printed"), [("cloud-pools", "GLACIER"), ("replication", "REPLICA")])
def test_the_example_runs(node, remote_node, tmp_path, monkeypatch, page, printed):
    text = (REPOSITORY / f"docs/{page}.md").read_text(encoding="utf-8")
    _starts_the_nodes, example, *_ = re.findall(r"^```sh\n(.*?)^```$", text, re.MULTILINE | re.DOTALL)
    addresses = {"127.0.0.1:9000": node.address, "127.0.0.1:9100": remote_node.address}
    example = re.sub("|".join(addresses), lambda found: addresses[found[0]], example)
    example = example.replace("--data near", f"--data {node.data}")
    monkeypatch.setenv("PATH", str(Path(os.environ["PENSTOCK_BINARY"]).parent), prepend=os.pathsep)
    command = ["bash", "-euo", "pipefail", "-c", example]
    result = subprocess.run(command, cwd=tmp_path, check=True, stdout=subprocess.PIPE, text=True, timeout=300)
    assert printed in result.stdout
    assert result.stdout.splitlines()[-1] == "hello"
