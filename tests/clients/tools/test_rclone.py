import os
import shutil
import subprocess

from harness.node import BUCKET
from harness.trees import digests

REMOTE = f":s3:{BUCKET}"


def rclone(node, *arguments):
    settings = {
        "RCLONE_S3_PROVIDER": "Other",
        "RCLONE_S3_ENDPOINT": node.endpoint,
        "RCLONE_S3_ACCESS_KEY_ID": os.environ["AWS_ACCESS_KEY_ID"],
        "RCLONE_S3_SECRET_ACCESS_KEY": os.environ["AWS_SECRET_ACCESS_KEY"],
        "RCLONE_S3_UPLOAD_CUTOFF": "8Mi",
        "RCLONE_RETRIES": "1",
        "RCLONE_LOW_LEVEL_RETRIES": "1",
    }
    subprocess.run(["rclone", *arguments], env=os.environ | settings, check=True, timeout=300)


def test_a_synced_tree_passes_a_check_by_download_and_by_hash(node, tree):
    rclone(node, "sync", tree, REMOTE)
    assert node.keys() == sorted(digests(tree))
    rclone(node, "check", "--download", tree, REMOTE)
    node.kill_and_restart()
    rclone(node, "check", "--download", tree, REMOTE)
    rclone(node, "check", tree, REMOTE)


def test_a_second_sync_carries_over_changes_and_deletions(node, tree, tmp_path):
    rclone(node, "sync", tree, REMOTE)
    shutil.rmtree(tree / "tests")
    (tree / "empty").write_text("no longer")
    rclone(node, "sync", tree, REMOTE)
    rclone(node, "sync", REMOTE, tmp_path / "copy")
    assert digests(tmp_path / "copy") == digests(tree)
