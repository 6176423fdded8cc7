"""A node that starts with its clock far ahead of the time at which it last ran."""

import subprocess
from urllib.request import urlopen

from harness.node import BUCKET
from harness.wait import eventually

RULE = {"Status": "Enabled", "Filter": {"Prefix": ""}, "Expiration": {"Date": "2020-01-01T00:00:00Z"}}


def seconds_ahead(node) -> int:
    with urlopen(node.cli("status")["endpoints"]["admin"] + "/metrics") as response:
        lines = response.read().decode().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith("penstock_clock_jump_seconds"))


def test_a_jump_across_a_restart_holds_back_deletions_until_the_operator_confirms_it(node, capfd):
    node.boto3().put_object(Bucket=BUCKET, Key="key", Body=b"data")
    node.kill()
    long_ago = ["faketime", "--exclude-monotonic", "-m", "2019-01-01 00:00:00"]
    subprocess.run([*long_ago, *node.command("ilm"), "run", "--trust-clock"], check=True, timeout=300)
    node.start()
    node.boto3().put_bucket_lifecycle_configuration(Bucket=BUCKET, LifecycleConfiguration={"Rules": [RULE]})
    node.kill_and_restart()

    [problem] = node.cli("status")["problems"]
    assert "The clock has jumped" in problem
    assert seconds_ahead(node) > 365 * 86400
    assert "The clock has jumped" in capfd.readouterr().err
    assert "The clock has jumped" in node.cli("ilm", "run")["clock"]
    assert node.keys() == ["key"]

    node.cli("ilm", "run", "--trust-clock")
    eventually(lambda: node.keys() == [])
    node.kill_and_restart()
    assert node.cli("status")["problems"] == []
    assert seconds_ahead(node) == 0
