//! Forms of Parquet that the tests in tests/clients can't cover, because pyarrow, which writes their files,
//! can't write them.

use std::sync::Arc;

use ::parquet::data_type::{DataType, Int32Type, Int96, Int96Type};
use ::parquet::file::writer::SerializedFileWriter;
use ::parquet::schema::parser::parse_message_type;

use super::*;

/// A column's values, its definition levels and its repetition levels.
type Entries<'a, Stored> = (&'a [Stored], &'a [i16], &'a [i16]);

fn file<Kind: DataType>(fields: &str, columns: &[Entries<'_, Kind::T>]) -> Vec<u8> {
    let schema = parse_message_type(&format!("message m {{ {fields} }}")).unwrap();
    let mut writer = SerializedFileWriter::new(Vec::new(), Arc::new(schema), Arc::default()).unwrap();
    let mut group = writer.next_row_group().unwrap();
    for (values, definitions, repetitions) in columns {
        let mut column = group.next_column().unwrap().unwrap();
        column.typed::<Kind>().write_batch(values, Some(definitions), Some(repetitions)).unwrap();
        column.close().unwrap();
    }
    group.close().unwrap();
    writer.into_inner().unwrap()
}

fn select_a() -> Request {
    json_request("SELECT a FROM S3Object", InputFormat::Parquet)
}

#[test]
fn the_lists_and_maps_of_older_writers_are_recognized() {
    let structs = r#"[{"x":1},{"x":2}]"#;
    for (fields, columns, first, empty) in [
        ("repeated int32 a;", 1, "[1,2]", "[]"),
        ("repeated group a { required int32 x; }", 1, structs, "[]"),
        ("required group a { repeated int32 x; }", 1, r#"{"x":[1,2]}"#, r#"{"x":[]}"#),
        ("required group a (LIST) { repeated int32 x; }", 1, "[1,2]", "[]"),
        ("required group a (LIST) { repeated group bag { required int32 x; } }", 1, "[1,2]", "[]"),
        ("required group a (LIST) { repeated group array { required int32 x; } }", 1, structs, "[]"),
        ("required group a (LIST) { repeated group a_tuple { required int32 x; } }", 1, structs, "[]"),
        (
            "required group a (LIST) { repeated group e { required int32 x; required int32 y; } }",
            2,
            r#"[{"x":1,"y":1},{"x":2,"y":2}]"#,
            "[]",
        ),
        (
            "required group a (MAP_KEY_VALUE) { repeated group map { required int32 x; required int32 y; } }",
            2,
            r#"{"1":1,"2":2}"#,
            "{}",
        ),
        ("required group a (MAP) { repeated group key_value { required int32 key; } }", 1, "[1,2]", "[]"),
    ] {
        let object = file::<Int32Type>(fields, &vec![(&[1, 2][..], &[1, 1, 0][..], &[0, 1, 0][..]); columns]);
        assert_eq!(select_a().over(object), format!("{{\"a\":{first}}}\n{{\"a\":{empty}}}\n"), "{fields}");
    }
    let fields = "required group a (LIST) { repeated group inner (LIST) { repeated int32 x; } }";
    let object = file::<Int32Type>(fields, &[(&[1, 2, 3], &[2, 2, 1, 2], &[0, 2, 1, 1])]);
    assert_eq!(select_a().over(object), "{\"a\":[[1,2],[],[3]]}\n");
}

#[test]
fn columns_that_disagree_about_a_lists_length_are_refused() {
    let fields = "repeated group a { required int32 x; required int32 y; }";
    let (short, long): (Entries<'_, i32>, Entries<'_, i32>) =
        ((&[1], &[1], &[0]), (&[1, 2], &[1, 1], &[0, 1]));
    for columns in [[short, long], [long, short]] {
        select_a().expect_error(file::<Int32Type>(fields, &columns), Code::ParquetParsingError, "disagree");
    }
}

#[test]
fn a_timestamp_that_wrapped_around_in_spark_is_read_as_spark_reads_it() {
    // The start of the year 290000, which is 720 cycles of 400 years after that of 2000.
    let (per_day, day) = (86_400_000_000, 10_957 + 720 * 146_097);
    let micros = i64::wrapping_mul(day + 2_440_588, per_day);
    let nanos = micros % per_day * 1000;
    let stored = Int96::from(vec![nanos as u32, (nanos >> 32) as u32, (micros / per_day) as u32]);
    let object = file::<Int96Type>("optional int96 a;", &[(&[stored], &[1], &[0])]);
    assert_eq!(select_a().over(object), "{\"a\":\"+290000-01-01T00:00:00Z\"}\n");
}
