import subprocess

from harness.node import BUCKET
from harness.trees import digests


def s5cmd(node, *arguments):
    options = ["--endpoint-url", node.endpoint, "--retry-count", "0", "--log", "error"]
    subprocess.run(["s5cmd", *options, *arguments], check=True, timeout=300)


def test_a_tree_is_copied_both_ways_and_removed(node, tree, tmp_path):
    everything = f"s3://{BUCKET}/*"
    s5cmd(node, "cp", "--part-size", "5", f"{tree}/", f"s3://{BUCKET}/")
    node.kill_and_restart()
    s5cmd(node, "cp", "--part-size", "5", everything, f"{tmp_path}/copy/")
    assert digests(tmp_path / "copy") == digests(tree)
    s5cmd(node, "rm", everything)
    assert node.keys() == []
