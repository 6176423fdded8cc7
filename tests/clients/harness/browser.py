"""Headless Chromium, and the actions that an operator takes in the console."""

import shutil
import time
from contextlib import contextmanager, suppress
from pathlib import Path
from urllib.parse import urlencode

from playwright.sync_api import Browser, Error, Locator, expect, sync_playwright

from harness.node import Node

FLAGS = [
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
# Only a test that fails waits this long.
TIMEOUT_MILLISECONDS = 60_000


@contextmanager
def chromium(home: Path):
    program = shutil.which("chromium")
    assert program, "there is no chromium on PATH; tests/clients/install installs it"
    expect.set_options(timeout=TIMEOUT_MILLISECONDS)
    with sync_playwright() as playwright:
        environment = {"HOME": str(home), "PATH": "/usr/bin:/bin", "LANG": "C.UTF-8"}
        yield playwright.chromium.launch(executable_path=program, args=FLAGS, env=environment)


class Console:
    """A tab with a node's console."""

    def __init__(self, browser: Browser, node: Node, **options):
        login = node.cli("console")
        self.origin, self.token = login["url"].rstrip("/"), login["token"]
        self.context = browser.new_context(**options)
        self.context.set_default_timeout(TIMEOUT_MILLISECONDS)
        self.page = self.context.new_page()
        self.errors, self.urls, self.tolerated = [], [], []
        self.page.on("console", lambda message: message.type == "error" and self.errors.append(message.text))
        self.page.on("pageerror", lambda error: self.errors.append(str(error)))
        self.page.on("request", lambda request: self.urls.append(request.url))
        self.alert = self.page.get_by_role("alert").filter(visible=True)
        self.notices = self.page.locator("#notices")
        self.dialog = self.page.get_by_role("dialog")
        self.page.goto(self.origin)

    def __enter__(self):
        return self

    def __exit__(self, failure, *_):
        self.context.close()
        if not failure:
            self.check()

    def check(self):
        """Since the last check, the page must have logged no error and contacted no other origin."""
        foreign = [url for url in self.urls if not url.startswith(f"{self.origin}/")]
        errors = [error for error in self.errors if not any(text in error for text in self.tolerated)]
        self.errors, self.urls, self.tolerated = [], [], []
        assert not foreign, foreign
        assert not errors, errors

    def tolerate(self, *texts: str):
        """Allows logged errors with these texts. Chromium logs even failures that the page handles."""
        self.tolerated += texts

    def log_in(self, token=None):
        self.page.get_by_label("Operator's token").fill(token or self.token)
        self.page.keyboard.press("Enter")

    def session(self) -> str:
        return self.page.evaluate("sessionStorage.session")

    def visit(self, section: str, *links: str):
        self.page.get_by_role("navigation", name="Sections").get_by_role("link", name=section).click()
        expect(self.heading(section)).to_be_visible()
        for name in links:
            self.page.get_by_role("table").get_by_role("link", name=name, exact=True).click()
            expect(self.heading(name.removesuffix("/"))).to_be_visible()

    def open(self, view: str, **parameters: str):
        """Opens a view by its address, as typing it or following a bookmark would."""
        self.page.goto(f"{self.origin}/#/{view}?{urlencode(parameters)}")

    def heading(self, title: str) -> Locator:
        return self.page.get_by_role("heading", name=title, exact=True, level=1)

    def region(self, name: str) -> Locator:
        return self.page.get_by_role("region", name=name, exact=True)

    def rows(self, table: str) -> Locator:
        return self.page.get_by_role("table", name=table).locator("tbody tr")

    def button(self, name: str) -> Locator:
        return self.page.get_by_role("button", name=name, exact=True)

    def press(self, name: str):
        self.button(name).click()

    def answer(self, name: str):
        """Presses a dialog's button, and waits until that dialog has closed."""
        title = self.dialog.get_attribute("aria-labelledby")
        self.dialog.get_by_role("button", name=name, exact=True).click()
        expect(self.page.locator(f"#{title}")).to_have_count(0)

    def field(self, label: str) -> Locator:
        return self.dialog.get_by_label(label, exact=True)

    def reading(self, chart: str, series: str) -> Locator:
        legend = self.region(chart).locator("dl > div")
        return legend.filter(has_text=series).first.get_by_role("definition")

    def upload(self, *files: Path):
        with self.page.expect_file_chooser() as chooser:
            self.press("Upload")
        chooser.value.set_files(files)

    def uploads(self) -> Locator:
        return self.region("Uploads").get_by_role("listitem")

    def expect_uploads(self, counts: str):
        expect(self.region("Uploads").get_by_role("status")).to_have_text(counts)

    @contextmanager
    def holding_uploads(self, count: int):
        """Holds uploads back until the block ends. Yields a function that waits until `count` are held."""
        held = []
        self.page.route("**/api/s3", lambda route: held.append(route))
        yield lambda: self.until_collected(held, count)
        for route in held:
            # The page may have aborted the request meanwhile.
            with suppress(Error):
                route.continue_()
        self.page.unroute("**/api/s3")

    @contextmanager
    def failing_command(self, name: str):
        """Breaks the connection of each command of this name. Yields a function that waits for the first."""
        failed = []

        def answer(route):
            is_chosen = route.request.post_data_json["command"] == name
            if is_chosen:
                failed.append(route)
            # The end of the block may have released the request meanwhile.
            with suppress(Error):
                route.abort() if is_chosen else route.continue_()

        self.page.route("**/api/command", answer)
        yield lambda: self.until_collected(failed, 1)
        self.page.unroute("**/api/command")

    def until_collected(self, requests: list, count: int):
        deadline = time.monotonic() + TIMEOUT_MILLISECONDS / 1000
        while len(requests) < count:
            assert time.monotonic() < deadline, f"only {len(requests)} requests came"
            self.page.wait_for_timeout(10)

    def restart(self, node: Node):
        """Brings the node back at the console's address, and waits for the login page."""
        node.flags[node.flags.index("--admin-listen") + 1] = self.origin.removeprefix("http://")
        node.kill_and_restart()
        expect(self.page.locator("#login-error")).to_contain_text("The node has been restarted")

    def download(self, button: str) -> tuple[str, bytes]:
        with self.page.expect_download() as download:
            self.press(button)
        return download.value.suggested_filename, download.value.path().read_bytes()
