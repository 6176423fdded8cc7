"""The console's plots, and what it says of drives and healing."""

import os
import re
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

from playwright.sync_api import expect

from harness.browser import Console
from harness.console import running_node
from harness.node import ACCESS_KEY, SECRET_KEY

NOT_ZERO = re.compile("[1-9]")


@contextmanager
def repeating(action):
    stop = threading.Event()

    def repeat():
        while not stop.is_set():
            action()

    with ThreadPoolExecutor() as pool:
        work = pool.submit(repeat)
        try:
            yield
        finally:
            stop.set()
        work.result()


def test_the_plots_move_under_load(console, node, s3, bucket):
    def work():
        s3.put_object(Bucket=bucket, Key="load", Body=bytes(1 << 20))
        s3.get_object(Bucket=bucket, Key="load")["Body"].read()

    expect(console.reading("Requests", "All")).to_have_text("0/s")
    with repeating(work):
        for chart, series in [
            ("Throughput", "Sent"),
            ("Throughput", "Received"),
            ("Requests", "All"),
            ("Latency", "Median"),
            ("Latency", "99th percentile"),
        ]:
            expect(console.reading(chart, series)).to_have_text(NOT_ZERO)
        loads = console.region("Load of each core").get_by_role("definition")
        expect(loads).to_have_count(node.cli("status")["cores"])
        expect(loads.filter(has_text=NOT_ZERO).first).to_be_visible()
    assert console.region("Throughput").locator(".line").first.evaluate("line => line.getBBox().height") > 0


def test_a_missing_drive_a_remote_and_an_outage_are_shown(browser, node, tmp_path):
    drives = [tmp_path / "a", tmp_path / "b"]
    with running_node(tmp_path, "--drive", drives[0], "--drive", drives[1]) as damaged:
        keys = ["--access-key", ACCESS_KEY, "--secret-key", SECRET_KEY]
        damaged.cli("remote", "add", "offsite", "--url", node.endpoint, "--bucket", "copies", *keys)
        damaged.boto3().create_bucket(Bucket="bucket")
        damaged.boto3().put_object(Bucket="bucket", Key="key", Body=bytes(100_000))
        damaged.kill()
        drives[1].unlink()
        damaged.start()

        with Console(browser, damaged, viewport={"width": 1100, "height": 700}) as console:
            console.log_in()
            expect(console.region("Health")).to_contain_text("At risk")
            console.visit("Storage")
            expect(console.rows("Drives")).to_contain_text(["Working", "Missing"])
            expect(console.page.get_by_role("columnheader", name="Bad blocks")).to_be_in_viewport(ratio=0.9)
            expect(console.rows("Jobs")).to_contain_text(["Placement and healing", "Scrub"])
            expect(console.rows("Remotes")).to_contain_text([f"offsiteS3 at {node.endpoint}"])

            console.tolerate("net::ERR_")
            damaged.process.kill()
            expect(console.page.get_by_role("alert")).to_contain_text("The node can't be reached")


def test_one_slow_request_does_not_flatten_the_rest_of_the_latency_plot(console):
    heights = """async latencies => {
        const { samples } = await import("/page/polling.js");
        const idle = { requests: 0, errors: 0, sent: 0, received: 0, cores: [] };
        const real = samples.value;
        samples.publish(latencies.map((median, time) => ({ ...idle, time, median, tail: median })));
        const path = document.querySelector("[aria-label=Latency] .line.first").getAttribute("d");
        samples.publish(real);
        return [...path.matchAll(/,([\\d.]+)/g)].map(([, y]) => 100 - y);
    }"""
    quick, usual, slow = console.page.evaluate(heights, [0.0002, 0.002, 8])
    assert 10 < quick < usual - 10 < slow <= 100


def test_the_end_of_healing_is_shown_with_a_command_that_can_be_pasted(browser, tmp_path):
    drives = [tmp_path / "a", tmp_path / "b", tmp_path / "it's  `c` $HOME"]
    with running_node(tmp_path, *[word for drive in drives for word in ["--drive", drive]]) as node:
        s3 = node.boto3()
        s3.create_bucket(Bucket="bucket")
        for number in range(12):
            s3.put_object(Bucket="bucket", Key=str(number), Body=bytes(200_000))
        node.kill()
        drives[2].unlink()
        node.start()

        with Console(browser, node, permissions=["clipboard-read", "clipboard-write"]) as console:
            console.log_in()
            health = console.region("Health")
            expect(health).to_contain_text("Healing has ended")
            console.press("Copy")
            expect(console.button("Copied")).to_be_visible()
            command = console.page.evaluate("navigator.clipboard.readText()")
            assert command == health.locator("code").inner_text()
            programs = {"PATH": str(Path(os.environ["PENSTOCK_BINARY"]).parent)}
            subprocess.run(["/bin/sh", "-c", command], cwd="/", env=programs, check=True)
            assert drives[2].exists()
            expect(health).not_to_contain_text("out of service")
            expect(health).to_contain_text("Healing has ended")
