import os
import shutil
import subprocess

import pytest

from harness.node import ACCESS_KEY, BUCKET, SECRET_KEY
from harness.trees import digests

REMOTE = f"penstock/{BUCKET}"


def mc(node, *arguments, stdin=None) -> str:
    settings = {"MC_HOST_penstock": f"http://{ACCESS_KEY}:{SECRET_KEY}@{node.address}"}
    return subprocess.check_output(
        ["mc", "--quiet", *arguments], input=stdin, env=os.environ | settings, text=True, timeout=300
    )


def test_a_tree_is_mirrored_both_ways_with_its_deletions(node, small_tree, tmp_path):
    # A listing's times are whole seconds, so to mc a file of the same second would be newer than its copy.
    for path in small_tree.rglob("*"):
        os.utime(path, (1e9, 1e9))
    mc(node, "mirror", small_tree, REMOTE)
    assert mc(node, "diff", small_tree, REMOTE) == ""
    shutil.rmtree(small_tree / "100%")
    (small_tree / "empty").write_text("no longer")
    mc(node, "mirror", "--overwrite", "--remove", small_tree, REMOTE)
    node.kill_and_restart()
    mc(node, "mirror", REMOTE, tmp_path / "copy")
    assert digests(tmp_path / "copy") == digests(small_tree)


def test_objects_are_found_by_their_tags_and_metadata(node):
    mc(node, "pipe", "--tags", "colour=red", f"{REMOTE}/tagged", stdin="one")
    mc(node, "pipe", "--attr", "Shape=round", f"{REMOTE}/described", stdin="two")
    assert mc(node, "find", REMOTE, "--tags", "colour=red").split() == [f"{REMOTE}/tagged"]
    assert mc(node, "find", REMOTE, "--metadata", "Shape=round").split() == [f"{REMOTE}/described"]


def test_a_bucket_is_removed_with_all_its_versions(node):
    mc(node, "mb", "penstock/doomed")
    mc(node, "version", "enable", "penstock/doomed")
    for text in ["one", "two"]:
        mc(node, "pipe", "penstock/doomed/key", stdin=text)
    mc(node, "rm", "penstock/doomed/key")
    mc(node, "undo", "penstock/doomed/key")
    assert mc(node, "cat", "penstock/doomed/key") == "two"
    mc(node, "rb", "--force", "penstock/doomed")
    assert [bucket["Name"] for bucket in node.boto3().list_buckets()["Buckets"]] == [BUCKET]


def test_a_query_runs(node):
    mc(node, "pipe", f"{REMOTE}/table.csv", stdin="n\n1\n2\n")
    assert mc(node, "sql", "--query", "SELECT SUM(n) FROM S3Object", f"{REMOTE}/table.csv") == "3\n"


def test_mc_admin_is_refused_with_a_clear_message(node, capfd):
    with pytest.raises(subprocess.CalledProcessError):
        mc(node, "admin", "user", "list", "penstock")
    assert "does not serve MinIO's administration API" in capfd.readouterr().err
