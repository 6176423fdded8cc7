"""Gives a node work for the remote `far`, and waits for it."""

import random

from harness.node import BUCKET
from harness.wait import eventually

MIB = 1 << 20
ENABLED = {"Status": "Enabled"}


def content(seed: int, size: int) -> bytes:
    return random.Random(seed).randbytes(size)


def await_empty_backlog(node):
    """Waits until nothing is queued. Each poll also retries at once, since back-off would slow the test."""

    def is_empty():
        now = status(node)
        assert now["failed"] == 0, node.cli("remote", "failures", "far")
        node.cli("remote", "retry", "far")
        return now["pending"] == now["pool_backlog"] == 0

    eventually(is_empty)


def place(node, placement: str, tiered: int):
    policy = f"[[rule]]\nname = 'all'\ningest = 'dual-commit'\nplacement = [{{ from_day = 0, {placement} }}]"
    node.cli("ilm", "apply", "-", stdin=policy)
    eventually(lambda: status(node)["pooled_objects"] == tiered)


def replicate(node, store):
    node.boto3().put_bucket_versioning(Bucket=BUCKET, VersioningConfiguration=ENABLED)
    store.client.put_bucket_versioning(Bucket=store.name, VersioningConfiguration=ENABLED)
    rule = {**ENABLED, "Filter": {}, "Destination": {"Bucket": "arn:aws:s3:::far"}}
    node.boto3().put_bucket_replication(Bucket=BUCKET, ReplicationConfiguration={"Role": "", "Rules": [rule]})


def status(node) -> dict:
    return node.cli("remote", "status")[0]
