"""Parquet files as other writers lay them out. Each is written by pyarrow, and its bytes are then edited."""

import io

import pyarrow as pa
import pyarrow.parquet as pq

from harness.queries import PARQUET, SelectSource, parquet

ALL = "SELECT * FROM S3Object"
PLAIN = {"compression": "none", "write_statistics": False, "store_schema": False}
WORDS = pa.table({"word": ["one", "two", "one", None]})


def number(value: int) -> bytes:
    """A positive integer in Thrift's compact protocol."""
    value, encoded = 2 * value, b""
    while value >= 0x80:
        value, encoded = value >> 7, encoded + bytes([value & 0x7F | 0x80])
    return encoded + bytes([value])


def edit_footer(body: bytes, old: bytes, new: bytes) -> bytes:
    start = len(body) - 8 - int.from_bytes(body[-8:-4], "little")
    assert body[start:-8].count(old) == 1
    footer = body[start:-8].replace(old, new)
    return body[:start] + footer + len(footer).to_bytes(4, "little") + b"PAR1"


def first_chunk(body: bytes):
    return pq.read_metadata(io.BytesIO(body)).row_group(0).column(0)


def resize_first_chunk(body: bytes, change: int) -> bytes:
    """Changes the first column's stored size, which the footer has just before its first page's offset."""
    size, offset = first_chunk(body).total_compressed_size, first_chunk(body).data_page_offset
    following = b"\x26" + number(offset)
    return edit_footer(body, number(size) + following, number(size + change) + following)


def test_a_column_size_may_leave_out_the_header_of_its_dictionary(node):
    body = parquet(WORDS, **PLAIN)
    header_length = body.index(b"\x03\0\0\0one") - len(b"PAR1")
    assert (
        SelectSource(node.boto3(), resize_first_chunk(body, -header_length), PARQUET).rows(ALL)
        == WORDS.to_pylist()
    )
    too_short = SelectSource(node.boto3(), resize_first_chunk(body, -header_length - 1), PARQUET)
    assert "runs past its column's end" in too_short.refusal(ALL)


def test_a_page_without_values_is_skipped(node):
    # A data page of four bytes with no values, in the plain encoding, whose levels have the length zero.
    empty = bytes.fromhex("1500 1508 1508 2c 1500 1500 1506 1506 00 00 00000000")
    body = resize_first_chunk(parquet(WORDS, use_dictionary=False, **PLAIN), len(empty))
    assert SelectSource(node.boto3(), body[:4] + empty + body[4:], PARQUET).rows(ALL) == WORDS.to_pylist()


def test_an_unknown_field_in_the_footer_is_skipped(node):
    body = parquet(WORDS, use_dictionary=False, **PLAIN)
    # After field 9 come a dictionary's offset of zero, and a list where the format has a number.
    offset, own = b"\x26" + number(4), bytes.fromhex("2600 49 1c 1502 00")
    # Field 13 follows, whose header must then give its id in full.
    body = edit_footer(body, offset + b"\x49", offset + own + b"\x09" + number(13))
    assert SelectSource(node.boto3(), body, PARQUET).rows(ALL) == WORDS.to_pylist()
