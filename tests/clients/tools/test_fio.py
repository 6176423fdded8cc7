import json
import subprocess

from harness.node import ACCESS_KEY, BUCKET, SECRET_KEY

BLOCK, BLOCKS = 256 << 10, 16


def fio(node, directory, **options) -> subprocess.CompletedProcess:
    """Runs fio with one object for each block. Without `verify`, fio would count a 404 as a good read."""
    options = {
        "name": "job",
        "ioengine": "http",
        "http_mode": "s3",
        "http_host": node.address,
        "http_s3_keyid": ACCESS_KEY,
        "http_s3_key": SECRET_KEY,
        "http_s3_region": "us-east-1",
        "filename": f"/{BUCKET}/block",
        "direct": 1,
        "bs": BLOCK,
        "size": BLOCK * BLOCKS,
        "verify": "crc32c",
        "output-format": "json",
    } | options
    command = ["fio", *(f"--{name}={value}" for name, value in options.items())]
    return subprocess.run(command, cwd=directory, stdout=subprocess.PIPE, text=True, timeout=300)


def test_blocks_are_verified_after_a_crash_and_trimmed(node, tmp_path):
    assert fio(node, tmp_path, rw="randwrite").returncode == 0
    assert len(node.keys()) == BLOCKS
    node.kill_and_restart()
    [job] = json.loads(fio(node, tmp_path, rw="read").stdout)["jobs"]
    assert (job["error"], job["read"]["io_bytes"]) == (0, BLOCK * BLOCKS)

    assert fio(node, tmp_path, rw="trim", verify="0").returncode == 0
    assert node.keys() == []
    assert fio(node, tmp_path, rw="read").returncode != 0
