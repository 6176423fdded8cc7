"""Gives a node work for the remote `far`, and waits for it."""

import random

from harness.node import BUCKET
from harness.wait import eventually

MIB = 1 << 20
ENABLED = {"Status": "Enabled"}


def content(seed: int, size: int) -> bytes:
    return random.Random(seed).randbytes(size)


def drain(node):
    """Each look also ends the pause after a failure, which would only make the test slow."""

    def is_drained():
        now = status(node)
        assert now["failed"] == 0, node.operate("remote", "failures", "far")
        node.operate("remote", "retry", "far")
        return now["pending"] == now["pool_backlog"] == 0

    eventually(is_drained)


def place(node, placement: str, pooled: int):
    policy = f"[[rule]]\nname = 'all'\ningest = 'dual-commit'\nplacement = [{{ from_day = 0, {placement} }}]"
    node.operate("ilm", "apply", "-", stdin=policy)
    eventually(lambda: status(node)["pooled_objects"] == pooled)


def replicate(node, store):
    node.boto3().put_bucket_versioning(Bucket=BUCKET, VersioningConfiguration=ENABLED)
    store.client.put_bucket_versioning(Bucket=store.name, VersioningConfiguration=ENABLED)
    rule = {**ENABLED, "Filter": {}, "Destination": {"Bucket": "arn:aws:s3:::far"}}
    node.boto3().put_bucket_replication(Bucket=BUCKET, ReplicationConfiguration={"Role": "", "Rules": [rule]})


def status(node) -> dict:
    return node.operate("remote", "status")[0]
