"""Buckets, folders and versions in the console."""

import re
import urllib.request
from concurrent.futures import ThreadPoolExecutor

from playwright.sync_api import expect

from harness.console import deny, keys, set_versioning


def test_an_old_version_is_downloaded_shared_and_made_current_again(console, node, s3, bucket):
    console.visit("Buckets")
    console.press(f"Change the versioning of {bucket}")
    console.answer("Enable")
    old, new = (s3.put_object(Bucket=bucket, Key="a b", Body=body)["VersionId"] for body in [b"old", b"new"])
    s3.put_object(Bucket=bucket, Key="a b, and more")

    console.visit("Buckets", bucket, "a b")
    expect(console.rows("Versions")).to_contain_text([f"{new}Current", old])
    assert console.download(f"Download version {old} of a b") == ("a b", b"old")

    console.press(f"Share version {old} of a b")
    expect(console.field("S3 endpoint")).to_have_value(node.endpoint)
    console.field("Valid for").select_option("1 hour")
    console.answer("Create link")
    link = console.field("Link").input_value()
    console.answer("Done")
    assert "X-Amz-Expires=3600" in link
    with urllib.request.urlopen(link) as response:
        assert response.read() == b"old"

    console.press(f"Delete version {new} of a b")
    console.answer("Delete")
    expect(console.rows("Versions")).to_contain_text([f"{old}Current"])
    assert node.read("a b", bucket) == b"old"

    console.press("Delete")
    console.answer("Delete")
    expect(console.rows("Objects")).to_have_count(1)
    console.page.get_by_label("Show versions").check()
    expect(console.rows("Objects")).to_contain_text(["Delete marker", old, "a b, and more"])


def test_back_and_reload_keep_the_page_the_search_the_scroll_position_and_the_versions(console, s3, bucket):
    set_versioning(s3, bucket, "Enabled")
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda number: s3.put_object(Bucket=bucket, Key=f"{number:03}"), range(250)))
    console.visit("Buckets", bucket)
    names = console.rows("Objects").locator("a")
    expect(names).to_have_count(200)
    page, search = console.page, console.page.get_by_label("Find by prefix")

    def expect_kept(link: str, shown: list[str]):
        expect(names).to_have_text(shown)
        names.filter(has_text=link).scroll_into_view_if_needed()
        scrolled = page.evaluate("scrollY")
        assert scrolled > 0
        names.filter(has_text=link).click()
        expect(console.heading(link)).to_be_visible()
        for come_back in [page.go_back, page.reload]:
            come_back()
            expect(names).to_have_text(shown)
            expect(names.filter(has_text=link)).to_be_in_viewport()
            assert page.evaluate("scrollY") == scrolled

    console.press("Next")
    expect_kept("240", [str(number) for number in range(200, 250)])
    expect(console.button("Next")).to_be_disabled()

    # The page learns of Back a moment after the history has moved. A listing that arrives in that moment
    # belongs to the old view.
    names.filter(has_text="240").click()
    expect(console.rows("Versions")).to_have_count(1)
    page.evaluate("addEventListener('hashchange', event => event.stopImmediatePropagation(), true)")
    page.go_back()
    page.evaluate("dispatchEvent(new Event('focus'))")
    expect(page.locator("[aria-busy=true]")).to_have_count(0)
    page.reload()
    expect(names).to_have_count(50)
    console.press("Previous")
    expect(names).to_have_count(200)

    page.get_by_label("Show versions").check()
    search.fill("1")
    expect_kept("170", [str(number) for number in range(100, 200)])
    expect(search).to_have_value("1")
    expect(console.rows("Objects").first).to_contain_text("Current")


def test_no_name_of_a_new_bucket_reaches_an_object_or_a_setting(console, node, s3, bucket):
    s3.put_object(Bucket=bucket, Key="db.dump", Body=b"data")
    console.tolerate("400")
    console.visit("Buckets")
    console.press("New bucket")
    for name, complaint in [
        (f"{bucket}/db.dump", "slash"),
        (f"{bucket}?versioning", "lower-case letters"),
        ("fresh/", "slash"),
        (f"{bucket}%2Fdb.dump", "lower-case letters"),
        (f"../{bucket}/db.dump", "slash"),
        ("fresh#x", "lower-case letters"),
        ("   ", "needs a name"),
        (bucket, "exists already"),
    ]:
        console.field("Name").fill(name)
        console.press("Create")
        expect(console.alert).to_contain_text(complaint)
    assert node.read("db.dump", bucket) == b"data"
    assert "fresh" not in [each["Name"] for each in s3.list_buckets()["Buckets"]]


def test_a_folder_of_any_name_holds_its_objects_under_that_name(console, s3, bucket, tmp_path):
    (file := tmp_path / "?acl#%41").write_bytes(b"data")
    for folder in ["..", "./.", "/", "a//b", "?versioning", "%2F#&versionId=null"]:
        console.open("objects", bucket=bucket)
        expect(console.heading(bucket)).to_be_visible()
        console.press("New folder")
        console.field("Name").fill(folder)
        console.answer("Open")
        expect(console.heading(bucket)).to_have_count(0)
        console.upload(file)
        key = f"{folder.rstrip('/')}/{file.name}"
        assert console.download(f"Download {key}")[1] == b"data"
        assert keys(s3, bucket) == [key]
        console.press(f"Delete {key}")
        console.answer("Delete")
        assert keys(s3, bucket) == []


def test_an_edited_address_names_no_other_operation_or_key(console, s3, bucket, tmp_path):
    s3.put_object(Bucket=bucket, Key="key")
    for address in [{"key": ""}, {"key": "", "version": "null"}, {"key": "key", "version": "null&tagging"}]:
        console.visit("Buckets")
        console.open("object", bucket=bucket, **address)
        expect(console.region("Details")).to_contain_text("There is no such")
        expect(console.button("Delete")).to_have_count(0)
    console.open("objects", bucket=f"{bucket}/key")
    expect(console.alert).to_contain_text("There is no bucket")

    (file := tmp_path / "file").touch()
    console.open("objects", bucket=bucket, folder="no-slash")
    console.upload(file)
    console.expect_uploads("1 of 1 uploaded")
    assert keys(s3, bucket) == ["key", "no-slash/file"]


def test_delete_says_what_it_will_do_under_the_versioning_of_that_moment(console, s3, bucket):
    s3.put_object(Bucket=bucket, Key="key")
    set_versioning(s3, bucket, "Enabled")
    console.visit("Buckets", bucket)
    set_versioning(s3, bucket, "Suspended")
    console.press("Delete key")
    expect(console.dialog).to_contain_text("deleted for good")
    console.answer("Cancel")

    set_versioning(s3, bucket, "Enabled")
    console.press("Delete key")
    expect(console.dialog).to_contain_text("Its versions stay")
    set_versioning(s3, bucket, "Suspended")
    console.tolerate("412")
    console.press("Delete")
    expect(console.alert).to_contain_text("Nothing was deleted")
    expect(console.dialog).to_contain_text("deleted for good")
    assert keys(s3, bucket) == ["key"]
    console.answer("Delete")
    assert keys(s3, bucket) == []


def test_delete_spares_an_object_that_has_replaced_the_one_shown(console, node, s3, bucket):
    s3.put_object(Bucket=bucket, Key="key", Body=b"old")
    console.visit("Buckets", bucket)
    console.press("Delete key")
    s3.put_object(Bucket=bucket, Key="key", Body=b"newer")
    console.tolerate("412", "403")
    console.answer("Delete")
    expect(console.notices).to_contain_text("Nothing was deleted")
    expect(console.rows("Objects")).to_contain_text("5 B")
    assert node.read("key", bucket) == b"newer"

    deny(s3, bucket, "s3:GetObject", "/*")
    console.press("Delete key")
    console.answer("Delete")
    assert keys(s3, bucket) == []


def test_a_deleted_version_is_neither_offered_nor_shared(console, s3, bucket):
    set_versioning(s3, bucket, "Enabled")
    old, _ = (s3.put_object(Bucket=bucket, Key="key")["VersionId"] for _ in range(2))
    console.open("object", bucket=bucket, key="key", version=old)
    console.press("Share")
    s3.delete_object(Bucket=bucket, Key="key", VersionId=old)
    console.tolerate("400")
    console.press("Create link")
    expect(console.alert).to_have_text("The link would not work. The version does not exist.")
    console.answer("Cancel")

    for look_again in [
        lambda: console.page.evaluate("dispatchEvent(new Event('focus'))"),
        console.page.reload,
    ]:
        look_again()
        expect(console.region("Details")).to_contain_text("There is no such version")
        for name in ["Download", "Share", "Delete"]:
            expect(console.button(name)).to_have_count(0)


def test_a_policy_that_denies_listing_or_reading_holds_for_the_console(console, s3, bucket):
    s3.put_object(Bucket=bucket, Key="secret", Body=b"data")
    console.tolerate("403", "400")
    deny(s3, bucket, "s3:ListBucket*")
    console.visit("Buckets", bucket)
    expect(console.alert).to_contain_text("policy denies listing")
    expect(console.rows("Objects")).to_have_count(0)
    console.open("object", bucket=bucket, key="secret")
    assert console.download("Download")[1] == b"data"

    deny(s3, bucket, "s3:GetObject", "/*")
    console.visit("Buckets", bucket)
    console.press("Share secret")
    console.press("Create link")
    expect(console.alert).to_have_text("The link would not work. The bucket's policy denies it.")


def test_a_path_in_the_endpoint_of_a_link_is_refused_and_not_dropped(console, s3, bucket):
    s3.put_object(Bucket=bucket, Key="key")
    console.tolerate("400")
    console.visit("Buckets", bucket)
    console.press("Share key")
    console.field("S3 endpoint").fill("https://proxy.example.com/s3")
    console.press("Create link")
    expect(console.alert).to_contain_text("The endpoint must look like")


def test_a_deleted_object_is_restored_from_its_folder_or_its_page(console, node, s3, bucket):
    set_versioning(s3, bucket, "Enabled")
    for body in [b"old", b"new"]:
        s3.put_object(Bucket=bucket, Key="key", Body=body)
    for _ in range(2):
        s3.delete_object(Bucket=bucket, Key="key")
    console.visit("Buckets", bucket)
    console.page.get_by_label("Show versions").check()
    expect(console.rows("Objects")).to_contain_text([re.compile(r"\d:\d\d:\d\d")] * 4)
    console.press("Restore key")
    console.answer("Restore")
    expect(console.rows("Objects")).to_have_count(2)
    assert node.read("key", bucket) == b"new"

    s3.delete_object(Bucket=bucket, Key="key")
    console.open("object", bucket=bucket, key="key")
    console.press("Restore")
    console.answer("Restore")
    assert console.download("Download")[1] == b"new"


def test_restore_spares_an_object_that_has_taken_the_markers_id(console, node, s3, bucket):
    set_versioning(s3, bucket, "Enabled")
    s3.put_object(Bucket=bucket, Key="key", Body=b"old")
    set_versioning(s3, bucket, "Suspended")
    s3.delete_object(Bucket=bucket, Key="key")
    console.open("object", bucket=bucket, key="key")
    console.press("Restore")
    console.dialog.wait_for()
    s3.put_object(Bucket=bucket, Key="key", Body=b"new")
    console.dialog.get_by_role("button", name="Restore").click()
    expect(console.alert).to_contain_text("left alone")
    assert node.read("key", bucket) == b"new"
