import random

import pyarrow as pa
import pyarrow.parquet as pq
from pyarrow.fs import S3FileSystem

from harness.node import ACCESS_KEY, BUCKET, SECRET_KEY


def file_system(node):
    return S3FileSystem(
        endpoint_override=node.endpoint, access_key=ACCESS_KEY, secret_key=SECRET_KEY, region="us-east-1"
    )


def make_table(rows):
    numbers = random.Random(1)
    return pa.table(
        {
            "id": range(rows),
            "noise": [numbers.random() for _ in range(rows)],
            "colour": [numbers.choice(["red", "sky blue"]) for _ in range(rows)],
        }
    )


def test_a_parquet_file_of_several_parts_is_written_and_read(node):
    table, path = make_table(1_500_000), f"{BUCKET}/table.parquet"
    pq.write_table(table, path, filesystem=file_system(node), row_group_size=100_000)
    assert pq.read_table(path, filesystem=file_system(node)).equals(table)
    node.kill_and_restart()
    tail = pq.read_table(
        path, filesystem=file_system(node), columns=["noise"], filters=[("id", ">=", 1_234_567)]
    )
    assert tail.equals(table.select(["noise"]).slice(1_234_567))


def test_a_partitioned_dataset_is_written_found_and_deleted(node):
    table, path = make_table(10_000), f"{BUCKET}/dataset"
    pq.write_to_dataset(table, path, partition_cols=["colour"], filesystem=file_system(node))
    node.kill_and_restart()
    assert pq.read_table(path, filesystem=file_system(node)).sort_by("id").to_pydict() == table.to_pydict()
    file_system(node).delete_dir(path)
    assert node.keys() == []
