"""Starts a node for the console's tests, and sets up and inspects its buckets through S3."""

import json
import shutil
from contextlib import contextmanager

from harness.node import Node


@contextmanager
def running_node(directory, *flags):
    node = Node(directory / "data", "--capacity", "512MiB", *flags)
    try:
        yield node
    finally:
        node.kill()
        shutil.rmtree(directory)


def set_versioning(s3, bucket: str, status: str):
    s3.put_bucket_versioning(Bucket=bucket, VersioningConfiguration={"Status": status})


def deny(s3, bucket: str, action: str, resource=""):
    """Sets a bucket policy that denies `action`. `resource` follows the bucket's ARN, such as `/*`."""
    arn = f"arn:aws:s3:::{bucket}{resource}"
    statement = {"Effect": "Deny", "Principal": "*", "Action": action, "Resource": arn}
    s3.put_bucket_policy(Bucket=bucket, Policy=json.dumps({"Statement": [statement]}))


def keys(s3, bucket: str) -> list[str]:
    return [entry["Key"] for entry in s3.list_objects_v2(Bucket=bucket).get("Contents", [])]
