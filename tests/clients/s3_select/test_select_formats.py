"""S3 Select through boto3: CSV, decimals, and Parquet's types, encodings and statistics."""

import datetime
import decimal
import io
import random
import re
import subprocess

import pyarrow as pa
import pyarrow.csv
import pytest

from harness.queries import CSV, PARQUET, SelectSource, parquet
from harness.trees import REPOSITORY

ALL = "SELECT * FROM S3Object"
CENSUS = b"""NAME,STNAME,CENSUS2010POP,POPESTIMATE2015
Alabama,Alabama,4779736,4854803
Some town,Alabama,2688,2620
Arkansas,Arkansas,2915918,2979732
"""


def test_decimal_arithmetic_on_census_data_is_exact_to_the_last_digit(node):
    sql = (
        "SELECT STNAME, CAST((POPESTIMATE2015 - CENSUS2010POP) AS DECIMAL) / CENSUS2010POP * 100.0 "
        "FROM S3Object WHERE NAME = STNAME"
    )
    for body, kind in [(CENSUS, CSV), (parquet(pyarrow.csv.read_csv(io.BytesIO(CENSUS))), PARQUET)]:
        assert SelectSource(node.boto3(), body, kind).text(sql).splitlines() == [
            "Alabama,1.5705260708959658022953568983726297854",
            "Arkansas,2.1884703204959810255295244928012378949",
        ]


def test_delimiters_arrive_as_they_were_given(node):
    source = SelectSource(
        node.boto3(), b"a\tb\r\nc\td\r\n", {"CSV": {"FieldDelimiter": "\t", "RecordDelimiter": "\r\n"}}
    )
    assert source.text(ALL, {"CSV": {"FieldDelimiter": " ", "RecordDelimiter": "\r\n"}}) == "a b\r\nc d\r\n"


def test_an_error_in_mid_stream_is_raised(node):
    source = SelectSource(node.boto3(), b"n\n" + b"1\n" * 100_000 + b"x\n", CSV)
    assert source.refusal("SELECT CAST(n AS INT) FROM S3Object").startswith("CastFailed")


def test_decimals_agree_with_pythons(node):
    choose, context = random.Random(1), decimal.Context(prec=38)

    def number():
        digits = choose.randrange(1, 10 ** choose.randint(1, 38)) * choose.choice([1, -1])
        return context.scaleb(digits, -choose.randint(0, 20))

    pairs = [(number(), number()) for _ in range(3000)]
    source = SelectSource(node.boto3(), "a,b\n" + "".join(f"{a:f},{b:f}\n" for a, b in pairs), CSV)
    operations = {"+": context.add, "-": context.subtract, "*": context.multiply, "/": context.divide}
    for symbol, operation in operations.items():
        results = source.text(f"SELECT CAST(a AS DECIMAL) {symbol} b FROM S3Object").split()
        assert [decimal.Decimal(result) for result in results] == [operation(a, b) for a, b in pairs]


@pytest.mark.parametrize(
    "options", [{}, {"use_deprecated_int96_timestamps": True, "store_decimal_as_integer": True}]
)
def test_each_parquet_type_prints_in_its_usual_text_form(node, options):
    moment = datetime.datetime(1969, 12, 31, 23, 59, 59, 250_000)
    cases = [
        (pa.date32(), datetime.date(9999, 12, 31), "9999-12-31"),
        (pa.timestamp("ms"), moment, "1969-12-31T23:59:59.250Z"),
        (pa.timestamp("us", "UTC"), moment.replace(microsecond=0), "1969-12-31T23:59:59Z"),
        (pa.timestamp("ns"), 1, "1970-01-01T00:00:00.000000001Z"),
        (pa.decimal128(5, 2), decimal.Decimal("-0.05"), "-0.05"),
        (pa.decimal256(50, 3), decimal.Decimal("-12345678901234567890.100"), "-12345678901234567890.100"),
        (pa.uint32(), 2**32 - 1, "4294967295"),
        (pa.uint64(), 2**64 - 1, "18446744073709551615"),
        (pa.int8(), -3, "-3"),
        (pa.float32(), 0.1, "0.1"),
        (pa.bool_(), True, "true"),
        (pa.binary(), "é".encode(), "é"),
        (pa.null(), None, ""),
        (pa.binary(), b"\xff\0", r"\xff00"),
        (pa.binary(2), b"\x80a", r"\x8061"),
        (pa.float16(), -1.5, "-1.5"),
        (pa.time32("ms"), datetime.time(10), "10:00:00"),
        (pa.time64("us"), datetime.time(23, 59, 59, 250_000), "23:59:59.250"),
        (pa.time64("ns"), 1, "00:00:00.000000001"),
        (pa.uuid(), bytes(range(16)), "00010203-0405-0607-0809-0a0b0c0d0e0f"),
        (pa.date32(), -719_163, "+000000-12-31"),
        (pa.date32(), -719_529, "-000001-12-31"),
        (pa.timestamp("ms"), 253_402_300_800_001, "+010000-01-01T00:00:00.001Z"),
    ]
    table = pa.table({f"c{at}": pa.array([None, value], kind) for at, (kind, value, _) in enumerate(cases)})
    source = SelectSource(node.boto3(), parquet(table, **options), PARQUET)
    assert source.text(ALL).splitlines() == ["," * (len(cases) - 1), ",".join(text for *_, text in cases)]
    assert source.rows("SELECT c0 FROM S3Object WHERE c1 IS NULL") == [{"c0": None}]
    assert source.text("SELECT c8 FROM S3Object WHERE c9 = 0.1 AND c1 < '1970-01-01' AND c4 < 0") == "-3\n"


def test_what_parquet_prints_as_text_is_filtered_as_text(node):
    columns = {
        "bytes": [b"a", b"b\xff", b"c", b"\x80", b"\xc3\xa9", b"\xff"],
        "time": [datetime.time(hour) for hour in range(6)],
        "id": pa.array([bytes([40 * n] * 16) for n in range(6)], pa.uuid()),
        "half": pa.array([-2.0, -1.0, 0.0, 1.0, 2.0, float("nan")], pa.float16()),
    }
    # The statistics of each row group must not hide any of its rows.
    source = SelectSource(node.boto3(), parquet(pa.table(columns), row_group_size=3), PARQUET)
    for condition, count in [
        (r"bytes = '\x62ff'", 1),
        ("bytes = 'é'", 1),
        ("bytes < 'a'", 3),
        ("\"time\" BETWEEN '02:00:00' AND '03:30'", 2),
        ("id = 'a0a0a0a0-a0a0-a0a0-a0a0-a0a0a0a0a0a0'", 1),
        ("half < -1.5 OR half = 2", 2),
    ]:
        assert source.text(f"SELECT COUNT(*) FROM S3Object WHERE {condition}") == f"{count}\n", condition
    assert source.text("SELECT MIN(bytes), MAX(s.time) FROM S3Object s") == "\\x62ff,05:00:00\n"


def test_a_batch_of_long_binary_values_is_not_too_long_for_one_row(node):
    source = SelectSource(node.boto3(), parquet(pa.table({"image": [b"\xff" * 20_000] * 1000})), PARQUET)
    assert source.text("SELECT COUNT(image) FROM S3Object WHERE image <> ''") == "1000\n"


def test_duckdbs_intervals_and_end_of_day_are_read(node, database, tmp_path):
    values = "SELECT INTERVAL '14 months 3 days 4.5 seconds' AS span, TIME '24:00:00' AS midnight"
    database.execute(f"COPY ({values}) TO '{tmp_path}/file.parquet'")
    assert SelectSource(node.boto3(), (tmp_path / "file.parquet").read_bytes(), PARQUET).rows(ALL) == [
        {"span": {"months": 14, "days": 3, "milliseconds": 4500}, "midnight": "24:00:00"}
    ]


def test_parquet_structs_are_objects(node):
    points = [{"x": 1, "tag": {"a": "b"}}, {"x": None, "tag": None}, None]
    table = pa.table({"p": points})
    source = SelectSource(node.boto3(), parquet(table), PARQUET)
    assert [row["p"] for row in source.rows("SELECT p FROM S3Object")] == points
    assert source.text("SELECT s.p.tag.a FROM S3Object s WHERE s.P.x = 1") == "b\n"


def test_every_codec_encoding_and_page_version_is_read(node):
    rows = [
        {"n": n, "f": n / 4, "s": None if n % 7 == 0 else f"prefix {n * n}", "t": str(n)} for n in range(5000)
    ]
    encodings = {
        "n": "DELTA_BINARY_PACKED",
        "f": "BYTE_STREAM_SPLIT",
        "s": "DELTA_BYTE_ARRAY",
        "t": "DELTA_LENGTH_BYTE_ARRAY",
    }
    layouts = [{"dictionary_pagesize_limit": 9000}, {"use_dictionary": False, "column_encoding": encodings}]
    for codec in ["none", "snappy", "gzip", "zstd", "lz4", "brotli"]:
        for options in [
            layout | {"data_page_version": version} for layout in layouts for version in ["1.0", "2.0"]
        ]:
            body = parquet(
                pa.Table.from_pylist(rows),
                compression=codec,
                data_page_size=3000,
                write_batch_size=300,
                write_page_checksum=True,
                **options,
            )
            assert SelectSource(node.boto3(), body, PARQUET).rows(ALL) == rows, (codec, options)


@pytest.mark.parametrize("options", [{}, {"use_dictionary": False}, {"data_page_version": "2.0"}])
def test_a_page_that_does_not_match_its_crc_is_refused(node, options):
    table, plain = pa.table({"s": ["intact"]}), {"compression": "none", "write_statistics": False}
    body = parquet(table, write_page_checksum=True, **plain, **options).replace(b"intact", b"broken")
    assert "does not match its CRC" in SelectSource(node.boto3(), body, PARQUET).refusal(ALL)


def test_parquet_reads_only_the_columns_and_row_groups_that_it_needs(node):
    noise = random.Random(1)
    table = pa.table({"n": range(100_000), "wide": [noise.randbytes(50).hex() for _ in range(100_000)]})
    body = parquet(table, row_group_size=5000)
    source = SelectSource(node.boto3(), body, PARQUET)
    for sql, expected in [
        ("SELECT SUM(n) FROM S3Object", f"{sum(range(100_000))}\n"),
        (
            "SELECT COUNT(wide) FROM S3Object WHERE n BETWEEN 6000 AND 6009 OR n IN (-1, 7000) OR n IS NULL",
            "11\n",
        ),
        ("SELECT CHAR_LENGTH(wide) FROM S3Object LIMIT 1", "100\n"),
    ]:
        assert source.text(sql) == expected
        assert source.scanned < len(body) / 10
    step = len(body) // 7 + 1
    ranges = [{"Start": start, "End": start + step - 1} for start in range(0, len(body), step)]
    counts = [int(source.text("SELECT COUNT(*) FROM S3Object", ScanRange=scan)) for scan in ranges]
    assert sum(counts) == 100_000
    assert max(counts) <= 20_000


def test_parquet_floats_and_columns_of_nulls_compare_as_in_sql(node):
    columns = {"f": [1.0, float("nan")], "single": pa.array([2**24, 0], pa.float32()), "n": [None, None]}
    source = SelectSource(node.boto3(), parquet(pa.table(columns)), PARQUET)
    for condition, count in [("f <> 1", 1), (f"single = {2**24 + 1}", 0), ("UPPER(n) LIKE 'X%'", 0)]:
        assert source.text(f"SELECT COUNT(*) FROM S3Object WHERE {condition}") == f"{count}\n", condition


def test_thousands_of_short_columns_need_little_memory(node):
    source = SelectSource(node.boto3(), parquet(pa.table({f"c{n}": [1, 2] for n in range(2500)})), PARQUET)
    assert source.text(f"{ALL} LIMIT 1") == ",".join(["1"] * 2500) + "\n"


def test_a_row_group_above_512_mib_is_refused(node):
    column = pa.chunked_array([pa.array(["x" * 100_000] * 100)] * 54)
    body = parquet(pa.table({"s": column}), use_dictionary=False, compression="zstd", write_batch_size=100)
    assert SelectSource(node.boto3(), body, PARQUET).refusal(ALL).startswith("OverMaxParquetBlockSize")


def test_the_examples_of_the_manual_print_what_it_says(node, tmp_path):
    page = (REPOSITORY / "docs/select.md").read_text(encoding="utf-8")
    examples = re.findall(r"^```sh\n(.*?)^```\n\n```text\n(.*?)^```$", page, re.MULTILINE | re.DOTALL)
    node.boto3().create_bucket(Bucket="demo")
    assert examples
    for script, printed in examples:
        script = f"export AWS_ENDPOINT_URL={node.endpoint}\n{script}"
        assert (
            subprocess.check_output(["bash", "-euc", script], cwd=tmp_path, text=True, timeout=300) == printed
        )
