"""The metrics and the alert rules, checked with Prometheus's own promtool."""

import json
import re
import subprocess
from urllib.request import urlopen

import pytest

from harness.node import BUCKET
from harness.trees import REPOSITORY

RULES = REPOSITORY / "tuning/alerts.yml"

# For each alert, series under which it fires and series under which it doesn't.
DRIVE = 'penstock_drive_{}{{drive="0"}}'.format
REQUESTS = 'penstock_requests_total{{operation="GetObject",status="{}"}}'.format
CASES = {
    "Down": ({'up{job="penstock"}': "0+0"}, {'up{job="penstock"}': "1+0"}),
    "ObjectsLost": ({"penstock_objects_lost": "1+0"}, {"penstock_objects_lost": "0+0"}),
    "ObjectsAtRisk": ({"penstock_objects_at_risk": "5+0"}, {"penstock_objects_at_risk": "0+0"}),
    "ClockJumped": ({"penstock_clock_jump_seconds": "86400+0"}, {"penstock_clock_jump_seconds": "0+0"}),
    "DriveErrors": (
        {DRIVE("errors_total"): "0+0", DRIVE("bad_blocks_total"): "0+1"},
        {DRIVE("errors_total"): "3+0", DRIVE("bad_blocks_total"): "3+0"},
    ),
    "DriveNearlyFull": (
        {DRIVE("used_bytes"): "95+0", DRIVE("free_bytes"): "5+0"},
        {DRIVE("used_bytes"): "85+0", DRIVE("free_bytes"): "15+0"},
    ),
    "ServerErrors": (
        {REQUESTS(200): "0+100", REQUESTS(503): "0+5"},
        {REQUESTS(200): "0+100", REQUESTS(501): "0+5"},
    ),
    "RemoteBehind": (
        {"penstock_remote_pending_changes": "9+1"},
        {"penstock_remote_pending_changes": "900-1"},
    ),
}


@pytest.fixture
def metrics(node, remote_node, tmp_path):
    """The metrics of a node with an audit log, a quota, two drives and a remote, so that all are present."""
    node.flags += ["--audit-log", str(tmp_path / "audit.jsonl")]
    node.kill_and_restart()
    node.cli("tenant", "create", "a+b@c", "--quota", "1GB")
    node.cli("drive", "add", str(node.data / 'a "quoted"\\\ndrive'), "--capacity", "256MiB")
    keys = ["--access-key", "KEY", "--secret-key", "never-used"]
    node.cli("remote", "add", "far", "--url", remote_node.endpoint, "--bucket", BUCKET, *keys)
    node.boto3().put_object(Bucket=BUCKET, Key="key", Body=bytes(100_000))
    with urlopen(node.cli("status")["endpoints"]["admin"] + "/metrics") as response:
        return response.read().decode()


def test_metrics_pass_promtool_and_are_those_that_the_rules_and_the_manual_name(metrics):
    subprocess.run(["promtool", "check", "metrics"], input=metrics, text=True, check=True)
    served = set(re.findall(r"^# TYPE penstock_(\w+)", metrics, re.MULTILINE))
    assert set(re.findall(r"penstock_(\w+)", RULES.read_text())) <= served
    manual = (REPOSITORY / "docs/monitoring.md").read_text().split("## Metrics")[1].split("\n## ")[0]
    first_cells = " ".join(re.findall(r"^\| (`.*?) \|", manual, re.MULTILINE))
    assert set(re.findall(r"`(\w+)`", first_cells)) == served


def test_alerts_fire_when_they_should_and_only_then(tmp_path):
    def case(alert, series, count):
        firing = f'count(ALERTS{{alertname="Penstock{alert}",alertstate="firing"}}) or vector(0)'
        return {
            "interval": "1m",
            "input_series": [{"series": name, "values": f"{values}x130"} for name, values in series.items()],
            "promql_expr_test": [
                {"expr": firing, "eval_time": "125m", "exp_samples": [{"labels": "{}", "value": count}]}
            ],
        }

    tests = [case(alert, pair[1 - count], count) for alert, pair in CASES.items() for count in (0, 1)]
    (tmp_path / "tests.json").write_text(json.dumps({"rule_files": [str(RULES)], "tests": tests}))
    subprocess.run(["promtool", "check", "rules", "--lint-fatal", RULES], check=True)
    subprocess.run(["promtool", "test", "rules", tmp_path / "tests.json"], check=True)
