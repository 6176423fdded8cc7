"""The other stores that a node sends to: moto, Azurite and a second Penstock, each on loopback."""

import base64
import re
import subprocess
import sys
from contextlib import contextmanager

import boto3
from azure.storage.blob import ContainerClient

from harness.node import ACCESS_KEY, SECRET_KEY
from harness.trees import REPOSITORY
from harness.wait import eventually

ACCOUNT, ACCOUNT_KEY = "account", base64.b64encode(b"a key that guards nothing").decode()


@contextmanager
def serving(command, directory, environment):
    """Runs a server until the block ends, and yields the address that it prints."""
    log = directory / "server.log"
    with log.open("w") as output:
        process = subprocess.Popen(command, cwd=directory, env=environment, stdout=output, stderr=output)
    try:
        yield eventually(lambda: re.search(r"http://(127\.0\.0\.1:[1-9]\d*)\s", log.read_text()))[1]
    finally:
        process.kill()
        process.wait()


def serve_moto(directory):
    return serving([sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", "0"], directory, {})


def serve_azurite(directory):
    program = REPOSITORY / "target/clients-javascript/node_modules/.bin/azurite-blob"
    flags = "--blobHost 127.0.0.1 --blobPort 0 --disableTelemetry"
    flags += " --inMemoryPersistence --skipApiVersionCheck --silent"
    command = [REPOSITORY / "target/clients-venv/bin/node", program, *flags.split()]
    return serving(command, directory, {"AZURITE_ACCOUNTS": f"{ACCOUNT}:{ACCOUNT_KEY}"})


class S3Bucket:
    def __init__(self, address: str, name: str):
        self.address, self.name = address, name
        self.client.create_bucket(Bucket=name)

    @property
    def client(self):
        return boto3.client("s3", endpoint_url=f"http://{self.address}")

    def flags(self, endpoint: str) -> list[str]:
        return [
            "--url",
            endpoint,
            "--bucket",
            self.name,
            "--access-key",
            ACCESS_KEY,
            "--secret-key",
            SECRET_KEY,
        ]

    def keys(self) -> list[str]:
        """The key of each object, and of each unfinished upload."""
        objects = self.client.list_objects_v2(Bucket=self.name).get("Contents", [])
        uploads = self.client.list_multipart_uploads(Bucket=self.name).get("Uploads", [])
        return [entry["Key"] for entry in objects + uploads]

    def archive(self, key: str):
        source = {"Bucket": self.name, "Key": key}
        self.client.copy_object(**source, CopySource=source, StorageClass="GLACIER")


class AzureContainer:
    def __init__(self, address: str, name: str):
        self.address, self.name = address, name
        credential = {"account_name": ACCOUNT, "account_key": ACCOUNT_KEY}
        self.client = ContainerClient(f"http://{address}/{ACCOUNT}", name, credential)
        self.client.create_container()

    def flags(self, endpoint: str) -> list[str]:
        keys = ["--access-key", ACCOUNT, "--secret-key", ACCOUNT_KEY]
        return ["--kind", "azure", "--url", f"{endpoint}/{ACCOUNT}", "--bucket", self.name, *keys]

    def keys(self) -> list[str]:
        return [blob.name for blob in self.client.list_blobs(include=["uncommittedblobs"])]

    def archive(self, key: str):
        self.client.get_blob_client(key).set_standard_blob_tier("Archive")
