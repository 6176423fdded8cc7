import os
import subprocess

from harness.trees import digests


def restic(node, directory, *arguments):
    # A bucket that doesn't exist yet, so that restic has to create it.
    settings = {"RESTIC_REPOSITORY": f"s3:{node.endpoint}/backups", "RESTIC_PASSWORD": "guards nothing"}
    command = ["restic", "--no-cache", *arguments]
    subprocess.run(command, cwd=directory, env=os.environ | settings, check=True, timeout=300)


def test_a_backup_is_verified_pruned_and_restored(node, tree, tmp_path):
    restic(node, tree, "init")
    restic(node, tree, "backup", ".")
    node.kill_and_restart()
    restic(node, tree, "check", "--read-data")

    (tree / "large").unlink()
    restic(node, tree, "backup", ".")
    restic(node, tree, "forget", "--keep-last", "1", "--prune")
    restic(node, tree, "check", "--read-data")
    restic(node, tree, "restore", "latest", "--target", tmp_path / "copy")
    assert digests(tmp_path / "copy") == digests(tree)
