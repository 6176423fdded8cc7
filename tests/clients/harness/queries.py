"""SelectObjectContent through boto3."""

import io
import json

import pyarrow.parquet as pq
import pytest
from botocore.exceptions import ClientError

from harness.node import BUCKET

CSV = {"CSV": {"FileHeaderInfo": "USE"}}
LINES = {"JSON": {"Type": "LINES"}}
PARQUET = {"Parquet": {}}


def parquet(table, **options) -> bytes:
    file = io.BytesIO()
    pq.write_table(table, file, **options)
    return file.getvalue()


class SelectSource:
    def __init__(self, client, body, serialization, key="key"):
        self.client, self.serialization, self.key = client, serialization, key
        client.put_object(Bucket=BUCKET, Key=key, Body=body)

    def text(self, sql, output=None, **more) -> str:
        response = self.client.select_object_content(
            Bucket=BUCKET,
            Key=self.key,
            Expression=sql,
            ExpressionType="SQL",
            InputSerialization=self.serialization,
            OutputSerialization=output or {"CSV": {}},
            **more,
        )
        *events, stats, end = response["Payload"]
        assert "End" in end
        self.scanned = stats["Stats"]["Details"]["BytesScanned"]
        return "".join(event["Records"]["Payload"].decode() for event in events if "Records" in event)

    def rows(self, sql, **more) -> list[dict]:
        return [json.loads(line) for line in self.text(sql, {"JSON": {}}, **more).splitlines()]

    def refusal(self, sql) -> str:
        with pytest.raises(ClientError) as caught:
            self.text(sql)
        return "{Code}: {Message}".format(**caught.value.response["Error"])
