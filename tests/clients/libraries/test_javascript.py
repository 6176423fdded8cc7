import shutil
import subprocess
from pathlib import Path

import pytest

from harness.node import BUCKET


@pytest.mark.parametrize("client", ["sdk", "minio"])
def test_a_client_passes_its_tests(node, javascript_project, monkeypatch, client):
    script = shutil.copy(Path(__file__).parents[1] / f"javascript/{client}.test.mjs", javascript_project)
    monkeypatch.setenv("ENDPOINT", node.endpoint)
    monkeypatch.setenv("BUCKET", BUCKET)
    result = subprocess.run(["node", script], timeout=300)
    assert result.returncode == 0
    assert node.read("forms/a b.txt") == b"data"
