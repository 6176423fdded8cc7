"""Parquet's lists and maps."""

import json
import random

import pyarrow as pa
import pytest

from harness.queries import PARQUET, SelectSource, parquet

ALL = "SELECT * FROM S3Object"
ITEM = pa.struct({"name": pa.string(), "sizes": pa.list_(pa.int32())})
SCHEMA = pa.schema(
    {
        "numbers": pa.list_(pa.int64()),
        "required": pa.list_(pa.field("element", pa.bool_(), nullable=False)),
        "deep": pa.list_(pa.list_(pa.list_(pa.list_(pa.list_(pa.string()))))),
        "items": pa.list_(ITEM),
        "by_name": pa.map_(pa.string(), pa.map_(pa.int32(), ITEM)),
        "within": pa.struct({"first": pa.list_(pa.float64()), "inner": pa.struct({"item": ITEM})}),
    }
)
DELTAS = {"items.list.element.name": "DELTA_BYTE_ARRAY", "numbers.list.element": "DELTA_BINARY_PACKED"}


def random_value(choose, kind, nullable=True):
    if nullable and choose.random() < 0.15:
        return None
    if pa.types.is_map(kind):
        keys = [random_value(choose, kind.key_type, False) for _ in range(choose.randrange(3))]
        return {key: random_value(choose, kind.item_type) for key in keys}
    if pa.types.is_list(kind):
        element = kind.value_field
        return [random_value(choose, element.type, element.nullable) for _ in range(choose.randrange(4))]
    if pa.types.is_struct(kind):
        return {field.name: random_value(choose, field.type) for field in kind}
    number = choose.randrange(-50, 50)
    return {pa.string(): f'é "{number}"', pa.bool_(): number > 0, pa.float64(): number / 4}.get(kind, number)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"use_compliant_nested_type": False, "row_group_size": 700},
        {"data_page_size": 200, "write_batch_size": 50, "use_dictionary": False, "column_encoding": DELTAS},
        {
            "data_page_version": "2.0",
            "data_page_size": 200,
            "use_dictionary": False,
            "column_encoding": DELTAS,
        },
    ],
)
def test_random_lists_and_maps_come_back_as_json(node, options):
    choose = random.Random(1)
    rows = [{"id": n} | random_value(choose, pa.struct(SCHEMA), False) for n in range(2500)]
    table = pa.Table.from_pylist(rows, SCHEMA.insert(0, pa.field("id", pa.int64())))
    source = SelectSource(node.boto3(), parquet(table, **options), PARQUET)
    # In JSON, the keys that are numbers become strings.
    expected = json.loads(json.dumps(rows))
    assert source.rows(ALL) == expected
    assert source.rows(f"{ALL} WHERE id >= 2100 AND id <> 2200") == expected[2100:2200] + expected[2201:]


def test_paths_reach_into_lists_and_maps(node):
    items = [[{"name": "a", "sizes": [1, 2]}, {"name": "b", "sizes": [3]}], [], None]
    prices = pa.array([{"EUR": 5, "USD": 6}, {"USD": 7}, None], pa.map_(pa.string(), pa.int32()))
    source = SelectSource(node.boto3(), parquet(pa.table({"items": items, "prices": prices})), PARQUET)
    for sql, expected in [
        ("SELECT s.items[1].name, s.items[0].sizes FROM S3Object s WHERE s.prices['EUR'] = 5", 'b,"[1,2]"'),
        ("SELECT SUM(s.prices.usd), COUNT(items), COUNT(s.items[0]) FROM S3Object s", "13,2,1"),
        ("SELECT COUNT(*) FROM S3Object WHERE items IS NULL", "1"),
    ]:
        assert source.text(sql) == f"{expected}\n"


def test_a_list_above_1_mib_is_refused_only_in_a_row_that_is_wanted(node):
    lengths = [0, 2, 3_000_002, 3_000_003]
    lists = pa.ListArray.from_arrays(lengths, pa.repeat(7, lengths[-1]))
    source = SelectSource(node.boto3(), parquet(pa.table({"id": [1, 2, 3], "sevens": lists})), PARQUET)
    assert source.refusal(ALL) == "OverMaxRecordSize: A list or map has more than 1 MiB as JSON, in record 2."
    assert source.rows("SELECT sevens FROM S3Object WHERE id <> 2") == [{"sevens": [7, 7]}, {"sevens": [7]}]
