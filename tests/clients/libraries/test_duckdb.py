import pytest

from harness.node import ACCESS_KEY, BUCKET, SECRET_KEY


@pytest.fixture
def sql(node, database):
    database.execute(
        f"CREATE SECRET (TYPE s3, KEY_ID '{ACCESS_KEY}', SECRET '{SECRET_KEY}', "
        f"ENDPOINT '{node.address}', URL_STYLE 'path', USE_SSL false); SET http_retries = 0"
    )
    return lambda query: database.execute(query).fetchall()


def test_a_parquet_file_of_several_parts_is_written_and_queried(node, sql):
    path = f"'s3://{BUCKET}/a table.parquet'"
    # The size of a part follows from this limit.
    sql("SET s3_uploader_max_filesize = '50GB'")
    sql("CREATE TABLE numbers AS SELECT range AS id, hash(range) AS noise FROM range(1500000)")
    sql(f"COPY numbers TO {path}")
    assert node.boto3().head_object(Bucket=BUCKET, Key="a table.parquet", PartNumber=1)["PartsCount"] > 1
    query = "SELECT count(*), sum(noise) FROM {} WHERE id >= 1234567"
    assert sql(query.format(path)) == sql(query.format("numbers"))


def test_a_partitioned_dataset_is_written_and_found_by_a_pattern(sql):
    rows = "SELECT range AS id, ['red', 'sky blue', 'a+é'][range % 3 + 1] AS colour FROM range(300)"
    sql(f"COPY ({rows}) TO 's3://{BUCKET}/dataset' (FORMAT parquet, PARTITION_BY colour)")
    assert sql(f"SELECT id, colour FROM 's3://{BUCKET}/dataset/*/*.parquet' ORDER BY id") == sql(rows)
