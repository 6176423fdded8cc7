"""The fixtures of the console's tests.

Each of these tests also fails if the page logs an error or sends a request to another origin.
"""

import uuid

import pytest
from playwright.sync_api import expect

from harness.browser import Console, chromium
from harness.console import running_node


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    with chromium(tmp_path_factory.mktemp("chromium")) as browser:
        yield browser


@pytest.fixture(scope="module")
def node(tmp_path_factory):
    """A node that a file's tests share, so each test must keep to a bucket or a tenant of its own."""
    with running_node(tmp_path_factory.mktemp("console")) as node:
        yield node


@pytest.fixture
def s3(node):
    return node.boto3()


@pytest.fixture
def bucket(s3):
    s3.create_bucket(Bucket=(name := uuid.uuid4().hex))
    return name


@pytest.fixture(scope="module")
def tab(browser, node):
    """A logged-in tab that a file's tests share, because opening one takes longer than most tests."""
    with Console(browser, node) as console:
        console.log_in()
        expect(console.heading("Overview")).to_be_visible()
        yield console


@pytest.fixture
def console(tab):
    yield tab
    # Leave the test's page first, so that none of its requests fails during the next test.
    tab.page.goto(tab.origin)
    expect(tab.heading("Overview")).to_be_visible()
    tab.check()
