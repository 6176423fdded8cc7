"""The console's login and tenants, and its defences against injected markup and other sites."""

import re
import subprocess
import threading
from contextlib import contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import boto3
import pytest
from botocore.exceptions import ClientError
from playwright.sync_api import expect

from harness.browser import Console
from harness.console import running_node

MARKUP = "<img src=x onerror=alert(1)><b>&amp;\"'"


@contextmanager
def another_site(directory):
    handler = partial(SimpleHTTPRequestHandler, directory=directory)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


def test_only_the_token_logs_in_and_logging_out_ends_the_session(browser, node):
    with Console(browser, node) as console:
        console.tolerate("401")
        console.log_in("not the token")
        expect(console.page.get_by_role("alert")).to_contain_text("token")
        expect(console.page.get_by_role("navigation")).to_have_count(0)

        console.log_in()
        expect(console.heading("Overview")).to_be_visible()
        console.page.reload()
        expect(console.region("Health")).to_contain_text("Unprotected")
        assert console.context.cookies() == []

        session = console.session()
        with console.page.expect_response("**/api/logout"):
            console.press("Log out")
        expect(console.button("Log in")).to_be_visible()
        console.page.evaluate("session => sessionStorage.session = session", session)
        console.page.reload()
        expect(console.alert).to_have_text("Your session has ended. You have logged out.")


def test_the_login_says_why_a_session_ended_and_leads_back_to_its_view(browser, tmp_path):
    with running_node(tmp_path) as node, Console(browser, node) as console:
        console.tolerate("401", "net::ERR_")
        console.log_in()
        console.visit("Tenants")
        token = node.cli("console", "--rotate")["token"]
        expect(console.alert).to_contain_text("The token has been replaced")
        console.page.reload()
        expect(console.alert).to_contain_text("The token has been replaced")
        console.log_in(token)
        expect(console.heading("Tenants")).to_be_visible()

        console.restart(node)
        expect(console.alert).to_contain_text("The node has been restarted")


def test_a_double_click_or_escape_does_not_dismiss_a_secret(console):
    console.visit("Tenants")
    console.press("New tenant")
    console.field("Name").fill("hasty")
    console.answer("Create")
    mouse, done = console.page.mouse, console.button("Done")
    done.hover()
    mouse.down(click_count=2)
    mouse.up(click_count=2)
    expect(done).to_be_enabled()
    mouse.down(click_count=2)
    mouse.up(click_count=2)
    for _ in range(2):
        console.page.keyboard.press("Escape")
    expect(console.field("Secret key")).to_be_visible()
    console.answer("Done")


def test_changing_one_setting_of_a_tenant_keeps_what_a_command_did_to_the_other(console, node):
    node.cli("tenant", "create", "shared")
    console.visit("Tenants")
    console.press("Change shared")
    node.cli("tenant", "change", "shared", "--quota", "1GiB")
    console.field("Allow S3 Select").check()
    console.answer("Save")
    [tenant] = [each for each in node.cli("tenant", "list") if each["name"] == "shared"]
    assert (tenant["quota_bytes"], tenant["allow_select"]) == (1 << 30, True)


def test_a_tenant_and_its_keys_work_until_they_are_revoked(console, node):
    def shown_key():
        key = [console.field(label).input_value() for label in ["Access key", "Secret key"]]
        console.answer("Done")
        return key[0], boto3.Session(*key).client("s3", endpoint_url=node.endpoint)

    def settings():
        tenants = node.cli("tenant", "list")
        return [(each["quota_bytes"], each["allow_select"]) for each in tenants if each["name"] == "acme"]

    console.visit("Tenants")
    console.press("New tenant")
    console.field("Name").fill("acme")
    console.field("Quota").fill("lots")
    console.press("Create")
    expect(console.dialog.get_by_role("alert")).to_contain_text("is no size")
    console.field("Quota").fill("1.5 GiB")
    console.answer("Create")
    first_key, first = shown_key()
    assert settings() == [(3 << 29, False)]

    console.press("Change acme")
    console.field("Allow S3 Select").check()
    console.answer("Save")
    assert settings() == [(3 << 29, True)]

    console.visit("Tenants", "acme")
    console.press("New key")
    console.answer("Create")
    second_key, second = shown_key()
    console.press(f"Revoke {first_key}")
    console.answer("Cancel")
    assert first.list_buckets()["Buckets"] == second.list_buckets()["Buckets"] == []

    console.press(f"Revoke {first_key}")
    console.answer("Revoke")
    expect(console.rows("Access keys")).to_have_text([re.compile(second_key)])
    with pytest.raises(ClientError, match="InvalidAccessKeyId"):
        first.list_buckets()
    assert second.list_buckets()["Buckets"] == []

    console.visit("Tenants")
    console.press("Remove acme")
    console.answer("Remove")
    assert settings() == []


def test_markup_stays_text_and_a_page_is_only_downloaded(console, s3, bucket):
    content = b"<script>sessionStorage.clear()</script><b>rendered</b>"
    headers = {"ContentType": "text/html", "ContentDisposition": "inline", "Metadata": {"note": MARKUP}}
    s3.put_object(Bucket=bucket, Key=f"{MARKUP}/{MARKUP}.html", Body=content, **headers)
    injected = console.page.locator("b, img[src=x]")

    console.visit("Buckets", bucket, f"{MARKUP}/", f"{MARKUP}.html")
    expect(console.page.get_by_role("navigation", name="Breadcrumb")).to_contain_text(MARKUP)
    expect(console.region("Details")).to_contain_text(f"x-amz-meta-note{MARKUP}")
    console.press("Delete")
    expect(console.dialog).to_contain_text(MARKUP)
    expect(injected).to_have_count(0)
    console.answer("Cancel")
    assert console.download("Download")[1] == content

    # Without the `download` attribute of the console's link, only the node's headers decide.
    request = {"bucket": bucket, "key": f"{MARKUP}/{MARKUP}.html", "version": None}
    follow = """async object => {
        const { command } = await import("/page/api.js");
        location.href = (await command("download", object)).url;
    }"""
    with console.page.expect_download() as download:
        console.page.evaluate(follow, request)
    assert download.value.path().read_bytes() == content
    expect(injected).to_have_count(0)
    assert console.session()


def test_another_origin_can_neither_act_nor_frame_the_console(console, node, tmp_path):
    target = f"{console.origin}/api/command"
    command = '{"command": "create_tenant", "name": "intruder", "allow_select": false, "quota_bytes": null}'
    (tmp_path / "index.html").write_text(
        f"""<iframe src="{console.origin}"></iframe>
        <form method="post" enctype="text/plain" action="{target}">
          <input name='{command[:-1]}, "padding": "' value='"}}'><button>Send</button>
        </form>"""
    )
    send = "([url, request]) => fetch(url, request).then(response => response.type, () => 'blocked')"
    plain = {"method": "POST", "body": command, "mode": "no-cors", "credentials": "include"}
    headers = {"Authorization": f"Bearer {console.session()}", "Content-Type": "application/json"}

    with another_site(tmp_path) as site, console.context.new_page() as page:
        with page.expect_event("requestfailed") as frame:
            page.goto(site)
        assert "BLOCKED_BY_RESPONSE" in frame.value.failure
        assert page.evaluate(send, [target, plain]) in ["opaque", "blocked"]
        assert (
            page.evaluate(send, [target, {"method": "POST", "body": command, "headers": headers}])
            == "blocked"
        )
        with page.expect_response(target) as response:
            page.get_by_role("button").click()
        assert response.value.status in range(400, 500)
    assert "intruder" not in [tenant["name"] for tenant in node.cli("tenant", "list")]

    # The same request from the console's own page shows that only its origin was at fault.
    console.page.evaluate(send, [target, {"method": "POST", "body": command, "headers": headers}])
    assert "intruder" in [tenant["name"] for tenant in node.cli("tenant", "list")]


def test_the_console_is_served_over_tls(browser, tmp_path):
    certificate, key = tmp_path / "cert.pem", tmp_path / "key.pem"
    request = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test"
    subprocess.run([*request.split(), "-keyout", key, "-out", certificate], check=True, capture_output=True)
    with (
        running_node(tmp_path, "--admin-tls", "--tls-cert", certificate, "--tls-key", key) as node,
        Console(browser, node, ignore_https_errors=True) as console,
    ):
        console.log_in()
        expect(console.region("Health")).to_contain_text("Unprotected")
        assert console.page.url.startswith("https://")
