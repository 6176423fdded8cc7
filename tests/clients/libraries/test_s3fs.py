import random

import pytest
from s3fs import S3FileSystem

from harness.node import BUCKET
from harness.trees import digests


def file_system(node, **options):
    return S3FileSystem(endpoint_url=node.endpoint, skip_instance_cache=True, **options)


def test_a_tree_is_put_searched_fetched_and_removed(node, small_tree, tmp_path):
    fs, root = file_system(node), f"{BUCKET}/tree"
    fs.put(str(small_tree), root, recursive=True)
    assert fs.glob(f"{root}/*/*.txt") == sorted(
        f"{root}/{name}" for name in digests(small_tree) if "/" in name
    )
    fs.get(root, str(tmp_path / "copy"), recursive=True)
    assert digests(tmp_path / "copy") == digests(small_tree)
    fs.rm(root, recursive=True)
    assert node.keys() == []


def test_a_file_is_written_in_parts_appended_to_and_read_from_the_middle(node):
    fs, path, body = file_system(node), f"{BUCKET}/a log", random.Random(1).randbytes(11_000_000)
    with fs.open(path, "wb", block_size=5 << 20) as file:
        file.write(body)
    with fs.open(path, "ab") as file:
        file.write(b"the end")
    with fs.open(path) as file:
        file.seek(5_000_000)
        assert file.read() == body[5_000_000:] + b"the end"


def test_an_exclusive_write_fails_and_an_old_version_is_read(node):
    fs, path = file_system(node, version_aware=True), f"{BUCKET}/key"
    fs.make_bucket_versioned(BUCKET)
    fs.pipe(path, b"first")
    fs.pipe(path, b"second")
    with pytest.raises(FileExistsError):
        fs.pipe_file(path, b"third", mode="create")
    versions = [version["VersionId"] for version in fs.object_version_info(path)]
    assert [fs.cat_file(path, version_id=version) for version in versions] == [b"second", b"first"]
