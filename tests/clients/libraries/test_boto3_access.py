"""Sharing, TLS and customer keys, through boto3 and a certificate made by OpenSSL."""

import json
import os
import subprocess

import boto3
import pytest
from botocore.exceptions import ClientError

from harness.node import BUCKET, Node


def test_a_tenant_reads_what_a_policy_shares_and_no_more(node):
    created = subprocess.run(
        [*node.command("tenant"), "create", "partner", "--json"], check=True, capture_output=True
    )
    tenant = json.loads(created.stdout)
    session = boto3.Session(tenant["access_key"], tenant["secret_key"])
    owner, partner = node.boto3(), session.client("s3", endpoint_url=node.endpoint)
    for key in ["shared/a", "private"]:
        owner.put_object(Bucket=BUCKET, Key=key, Body=b"data")
    statement = {
        "Effect": "Allow",
        "Principal": {"AWS": f"arn:aws:iam::{tenant['id']}:root"},
        "Action": "s3:GetObject",
        "Resource": f"arn:aws:s3:::{BUCKET}/shared/*",
    }
    owner.put_bucket_policy(Bucket=BUCKET, Policy=json.dumps({"Statement": [statement]}))

    assert partner.get_object(Bucket=BUCKET, Key="shared/a")["Body"].read() == b"data"
    assert partner.list_buckets()["Buckets"] == []
    with pytest.raises(ClientError, match="AccessDenied"):
        partner.get_object(Bucket=BUCKET, Key="private")


def test_a_file_goes_in_parts_over_tls_under_a_customers_key(tmp_path):
    certificate, key = tmp_path / "cert.pem", tmp_path / "key.pem"
    request = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    subprocess.run([*request.split(), "-keyout", key, "-out", certificate], check=True, capture_output=True)
    original, copy = tmp_path / "original", tmp_path / "copy"
    original.write_bytes(os.urandom(20_000_000))
    customer = {"SSECustomerAlgorithm": "AES256", "SSECustomerKey": os.urandom(32)}

    node = Node(tmp_path / "data", "--tls-listen", "127.0.0.1:0", "--tls-cert", certificate, "--tls-key", key)
    try:
        endpoint = next(line.split()[1] for line in node.process.stdout if "TLS" in line)
        client = boto3.Session().client("s3", endpoint_url=endpoint, verify=str(certificate))
        client.create_bucket(Bucket=BUCKET)
        client.upload_file(original, BUCKET, "key", customer)
        client.download_file(BUCKET, "key", copy, customer)
        with pytest.raises(ClientError, match="InvalidRequest"):
            client.get_object(Bucket=BUCKET, Key="key")
    finally:
        node.kill()
    assert copy.read_bytes() == original.read_bytes()
