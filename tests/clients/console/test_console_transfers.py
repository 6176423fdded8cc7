"""Uploads and downloads in the console."""

import mmap
import os
import signal
from pathlib import Path

import pytest
from playwright.sync_api import expect

from harness.browser import Console
from harness.console import deny, keys, running_node, set_versioning
from harness.node import data_ranges


def make_files(directory: Path, names, content=b"mine") -> list[Path]:
    files = [directory / name for name in names]
    for file in files:
        file.write_bytes(content)
    return files


def test_a_file_is_uploaded_and_downloaded_unchanged(console, node, tmp_path):
    file = tmp_path / "año 100% +#.bin"
    file.write_bytes(first := os.urandom(3_000_000))
    key = f"reports/{file.name}"
    console.visit("Buckets")
    console.press("New bucket")
    console.field("Name").fill("files")
    console.answer("Create")
    console.press("New folder")
    console.field("Name").fill("reports")
    console.answer("Open")
    expect(console.heading("reports")).to_be_visible()

    console.upload(file)
    assert console.download(f"Download {key}") == (file.name, first)
    assert node.read(key, "files") == first

    file.write_bytes(b"second")
    console.upload(file)
    expect(console.dialog).to_contain_text("Replace 1 object?")
    assert node.read(key, "files") == first
    console.answer("Replace")
    expect(console.region("Uploads")).to_contain_text("Uploaded, 6 B")
    assert node.read(key, "files") == b"second"
    console.press("Clear finished")

    console.tolerate("409")
    console.visit("Buckets")
    console.press("Delete files")
    console.press("Delete")
    expect(console.dialog.get_by_role("alert")).to_contain_text("still holds objects")
    console.answer("Cancel")
    console.visit("Buckets", "files", "reports/")
    console.press(f"Delete {key}")
    console.answer("Delete")
    console.visit("Buckets")
    console.press("Delete files")
    console.answer("Delete")
    assert "files" not in [bucket["Name"] for bucket in node.boto3().list_buckets()["Buckets"]]


def test_an_open_folder_asks_before_it_overwrites_once_versioning_is_suspended(console, s3, bucket, tmp_path):
    s3.put_object(Bucket=bucket, Key="a", Body=b"theirs")
    set_versioning(s3, bucket, "Enabled")
    console.visit("Buckets", bucket)
    set_versioning(s3, bucket, "Suspended")
    console.upload(*make_files(tmp_path, "a"))
    expect(console.dialog).to_contain_text("Replace 1 object?")


@pytest.mark.parametrize("earlier_keys", [0, 200], ids=["short folder", "long folder"])
def test_a_name_conflict_is_found_also_under_a_delete_marker(console, s3, bucket, tmp_path, earlier_keys):
    for key in [*map(str, range(earlier_keys)), "hidden", "shown"]:
        s3.put_object(Bucket=bucket, Key=key, Body=b"theirs")
    set_versioning(s3, bucket, "Enabled")
    s3.put_object(Bucket=bucket, Key="versioned", Body=b"theirs")
    for key in ["hidden", "versioned"]:
        s3.delete_object(Bucket=bucket, Key=key)
    set_versioning(s3, bucket, "Suspended")
    console.visit("Buckets", bucket)
    console.upload(*make_files(tmp_path, ["hidden", "shown", "versioned"]))
    expect(console.dialog.get_by_role("listitem")).to_have_text(["hidden", "shown"])
    assert s3.get_object(Bucket=bucket, Key="hidden", VersionId="null")["Body"].read() == b"theirs"
    console.answer("Replace")
    console.expect_uploads("3 of 3 uploaded")


def test_a_queued_upload_destroys_nothing_that_was_not_agreed_to(console, node, s3, bucket, tmp_path):
    def write(body: bytes):
        s3.put_object(Bucket=bucket, Key="a", Body=body)

    def expect_refusal(cause: str, body: bytes):
        expect(console.uploads()).to_contain_text([cause])
        assert node.read("a", bucket) == body

    console.tolerate("412")
    console.visit("Buckets", bucket)
    # The file is so large that the refusal comes while the browser is still sending.
    [file] = make_files(tmp_path, "a", bytes(20_000_000))
    with console.holding_uploads(1) as until_held:
        console.upload(file)
        until_held()
        write(b"appeared")
    expect_refusal("has appeared meanwhile", b"appeared")

    console.press("Retry a")
    console.dialog.wait_for()
    write(b"changed")
    console.answer("Replace")
    expect_refusal("The object has changed", b"changed")

    set_versioning(s3, bucket, "Enabled")
    with console.holding_uploads(1) as until_held:
        console.press("Retry a")
        until_held()
        set_versioning(s3, bucket, "Suspended")
    expect_refusal("versioning has changed", b"changed")

    console.press("Retry a")
    console.answer("Replace")
    console.expect_uploads("1 of 1 uploaded")
    assert node.read("a", bucket) == file.read_bytes()


def test_files_whose_names_are_taken_can_be_skipped(console, node, s3, bucket, tmp_path):
    s3.put_object(Bucket=bucket, Key="b", Body=b"theirs")
    console.visit("Buckets", bucket)
    console.upload(*make_files(tmp_path, "abc"))
    console.answer("Skip existing")
    console.expect_uploads("2 of 3 uploaded, 1 skipped")
    assert [node.read(key, bucket) for key in "abc"] == [b"mine", b"theirs", b"mine"]


def test_a_name_conflict_is_found_also_where_listing_is_denied(console, node, s3, bucket, tmp_path):
    s3.put_object(Bucket=bucket, Key="b", Body=b"theirs")
    deny(s3, bucket, "s3:ListBucket")
    console.tolerate("403", "412")
    console.visit("Buckets", bucket)
    console.upload(*make_files(tmp_path, "ab"))
    console.expect_uploads("1 of 2 uploaded, 1 failed")
    assert node.read("b", bucket) == b"theirs"
    console.press("Retry failed")
    console.answer("Replace")
    console.expect_uploads("2 of 2 uploaded")
    assert node.read("b", bucket) == b"mine"


def test_failed_uploads_are_counted_in_view_and_can_be_retried(console, s3, bucket, tmp_path):
    names = [f"{'good' if number < 23 else 'refused'}-{number:02}" for number in range(40)]
    deny(s3, bucket, "s3:PutObject", "/refused-*")
    console.tolerate("403")
    console.visit("Buckets", bucket)
    console.upload(*make_files(tmp_path, names))
    console.expect_uploads("23 of 40 uploaded, 17 failed")
    expect(console.uploads().filter(has_text="denied").first).to_be_in_viewport()
    console.press("Clear finished")
    expect(console.uploads()).to_have_count(17)

    s3.delete_bucket_policy(Bucket=bucket)
    console.press("Retry failed")
    console.expect_uploads("17 of 17 uploaded")
    assert keys(s3, bucket) == names


def test_an_upload_is_shown_as_cancelled_only_if_it_is_not_stored(console, node, s3, bucket, tmp_path):
    console.visit("Buckets", bucket)
    try:
        with console.holding_uploads(1) as until_held:
            console.upload(*make_files(tmp_path, "a"))
            until_held()
            node.process.send_signal(signal.SIGSTOP)
        # The whole request now waits in the node's socket.
        expect(console.uploads()).to_contain_text("4 B of 4 B")
        console.press("Cancel a")
        expect(console.uploads()).to_contain_text("Cancelling…")
    finally:
        node.process.send_signal(signal.SIGCONT)
    expect(console.uploads()).not_to_contain_text("Cancelling…")
    outcome = (console.uploads().locator("small").inner_text(), keys(s3, bucket))
    assert outcome in [("Uploaded before it could be cancelled", ["a"]), ("Cancelled", [])]


def test_a_double_click_on_retry_does_not_cancel_the_upload(console, s3, bucket, tmp_path):
    deny(s3, bucket, "s3:PutObject", "/*")
    console.tolerate("403")
    console.visit("Buckets", bucket)
    console.upload(*make_files(tmp_path, "a"))
    console.expect_uploads("0 of 1 uploaded, 1 failed")
    s3.delete_bucket_policy(Bucket=bucket)
    with console.holding_uploads(1) as until_held:
        console.press("Retry a")
        until_held()
        console.button("Cancel a").hover()
        console.page.mouse.down(click_count=2)
        console.page.mouse.up(click_count=2)
    expect(console.uploads()).to_contain_text("Uploaded, 4 B")


def test_uploads_that_a_logout_or_a_new_token_stops_can_be_retried(browser, tmp_path):
    with running_node(tmp_path) as node, Console(browser, node) as console:
        s3, form = node.boto3(), console.page.locator("#login")
        s3.create_bucket(Bucket="bucket")
        console.tolerate("401")
        console.log_in()
        console.visit("Buckets", "bucket")
        with console.holding_uploads(3) as until_held:
            console.upload(*make_files(tmp_path, "abcde"))
            until_held()
            console.press("Log out")
            console.answer("Stop and log out")
        expect(form).to_contain_text("5 uploads did not finish")
        expect(console.page.locator("#uploads li")).to_have_count(0)
        console.log_in()
        expect(console.uploads()).to_contain_text(["you logged out"] * 5)

        with console.holding_uploads(3) as until_held:
            console.press("Retry failed")
            until_held()
            token = node.cli("console", "--rotate")["token"]
            expect(form).to_contain_text("2 uploads did not finish. Log in to retry. Still sending 3 files.")
        expect(form).to_contain_text("5 uploads did not finish")
        assert keys(s3, "bucket") == []
        console.log_in(token)
        console.press("Retry failed")
        console.expect_uploads("5 of 5 uploaded")
        assert keys(s3, "bucket") == list("abcde")


def test_uploads_are_counted_while_the_console_asks_about_them(browser, tmp_path):
    with running_node(tmp_path) as node, Console(browser, node) as console:
        s3 = node.boto3()
        s3.create_bucket(Bucket="bucket")
        s3.put_object(Bucket="bucket", Key="a", Body=b"theirs")
        console.tolerate("401")
        console.log_in()
        console.visit("Buckets", "bucket")
        console.upload(*make_files(tmp_path, "ab"))
        console.answer("Cancel")
        console.expect_uploads("0 of 2 uploaded, 2 cancelled")

        console.press("Retry a")
        console.dialog.wait_for()
        token = node.cli("console", "--rotate")["token"]
        expect(console.page.locator("#login")).to_contain_text("1 upload did not finish")
        console.log_in(token)
        console.expect_uploads("0 of 2 uploaded, 1 cancelled, 1 failed")
        assert (keys(s3, "bucket"), node.read("a")) == (["a"], b"theirs")


def test_a_download_that_fails_at_once_or_halfway_says_so(browser, tmp_path):
    with running_node(tmp_path) as node, Console(browser, node) as console:
        s3, needle = node.boto3(), os.urandom(32)
        s3.create_bucket(Bucket="bucket")
        s3.put_object(Bucket="bucket", Key="damaged", Body=bytes(3 << 20) + needle)
        s3.put_object(Bucket="bucket", Key="gone")
        with open(node.data / "drive", "r+b") as file, mmap.mmap(file.fileno(), 0) as drive:
            at = max(drive.find(needle, start, end) for start, end in data_ranges(file.fileno()))
            drive[at] ^= 1
        console.log_in()
        console.visit("Buckets", "bucket")
        expect(console.rows("Objects")).to_have_count(2)
        s3.delete_object(Bucket="bucket", Key="gone")

        console.press("Download gone")
        expect(console.notices).to_contain_text("The download of gone failed. The key does not exist.")
        expect(console.rows("Objects")).to_have_count(1)
        console.tolerate("net::ERR_")
        with console.failing_command("transfer") as until_failed:
            console.press("Download damaged")
            until_failed()
        expect(console.notices).to_contain_text("The download of damaged failed. It was cut off after")


def test_a_download_that_a_restart_may_have_cut_off_is_named_after_the_login(browser, tmp_path):
    with running_node(tmp_path) as node, Console(browser, node) as console:
        node.boto3().create_bucket(Bucket="bucket")
        node.boto3().put_object(Bucket="bucket", Key="key")
        console.tolerate("401", "net::ERR_")
        console.log_in()
        console.visit("Buckets", "bucket")
        with console.failing_command("transfer"):
            console.download("Download key")
            console.restart(node)
        console.log_in()
        expect(console.notices).to_contain_text("The download of key may be incomplete")
