"""A running node, and the ways in which clients reach it."""

import json
import mmap
import os
import subprocess
from pathlib import Path

import boto3
from botocore.config import Config

ACCESS_KEY = "TESTACCESSKEY0000001"
SECRET_KEY = "test-secret-that-guards-nothing"
BUCKET = "bucket"
BANNER = "Penstock is serving S3 at "


class Node:
    def __init__(self, data: Path, *flags):
        self.data = data
        self.flags = ["--listen", "127.0.0.1:0", "--admin-listen", "127.0.0.1:0", *flags]
        self.start()

    def start(self, **variables):
        self.process = subprocess.Popen(
            [*self.command("serve"), *self.flags],
            env={"PENSTOCK_ACCESS_KEY": ACCESS_KEY, "PENSTOCK_SECRET_KEY": SECRET_KEY, **variables},
            stdout=subprocess.PIPE,
            text=True,
        )
        banner = self.process.stdout.readline()
        if not banner.startswith(BANNER):
            self.kill()
            raise RuntimeError(f"the node did not start: {banner!r}")
        self.endpoint = banner.removeprefix(BANNER).strip()
        self.address = self.endpoint.removeprefix("http://")

    def kill(self):
        self.process.kill()
        self.process.communicate()

    def kill_and_restart(self):
        """The node comes back on another port, so clients must be made anew."""
        assert self.process.poll() is None, "the node had died already"
        self.kill()
        self.start()

    def restart_with_clock(self, offset: str):
        """Restarts the node with its clock shifted by `offset`, such as `-10m`."""
        # Preload the library directly, because `kill` would not reach a node under the `faketime` program.
        library = subprocess.check_output(["faketime", "-m", "now", "printenv", "LD_PRELOAD"], text=True)
        self.kill()
        self.start(LD_PRELOAD=library.strip(), FAKETIME=offset, FAKETIME_DONT_FAKE_MONOTONIC="1")

    def command(self, subcommand: str) -> list[str]:
        return [os.environ["PENSTOCK_BINARY"], subcommand, "--data", str(self.data)]

    def cli(self, subcommand: str, *arguments, stdin=None):
        command = [*self.command(subcommand), *arguments, "--json"]
        return json.loads(
            subprocess.run(command, input=stdin, check=True, stdout=subprocess.PIPE, text=True).stdout
        )

    def boto3(self, signature_version="s3v4"):
        # A retry would hide a failure.
        config = Config(signature_version=signature_version, retries={"total_max_attempts": 1})
        return boto3.Session().client("s3", endpoint_url=self.endpoint, config=config)

    def keys(self) -> list[str]:
        pages = self.boto3().get_paginator("list_objects_v2").paginate(Bucket=BUCKET)
        return [entry["Key"] for page in pages for entry in page.get("Contents", [])]

    def read(self, key: str, bucket=BUCKET) -> bytes:
        return self.boto3().get_object(Bucket=bucket, Key=key)["Body"].read()

    def drive_holds(self, needle: bytes) -> bool:
        with (
            open(self.data / "drive", "rb") as file,
            mmap.mmap(file.fileno(), 0, prot=mmap.PROT_READ) as drive,
        ):
            return any(drive.find(needle, start, end) >= 0 for start, end in data_ranges(file.fileno()))


def data_ranges(descriptor: int):
    """Yields the ranges of a drive's file that are not holes. It may be as large as its file system."""
    end = 0
    while True:
        try:
            start = os.lseek(descriptor, end, os.SEEK_DATA)
        except OSError:
            return
        end = os.lseek(descriptor, start, os.SEEK_HOLE)
        yield start, end
