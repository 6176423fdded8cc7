//! Queries that read and write CSV.

use std::io::Write;

use super::*;

const ALL: &str = "SELECT * FROM S3Object";
const CLEAN: &str = "id,Name\n1,\"a, \"\"b\"\"\"\n2,é\n";
const RECORDS: &str = "{\"id\":\"1\",\"Name\":\"a, \\\"b\\\"\"}\n{\"id\":\"2\",\"Name\":\"é\"}\n";

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).and_then(|()| encoder.finish()).unwrap()
}

fn bzip2(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = bzip2::write::BzEncoder::new(Vec::new(), bzip2::Compression::fast());
    encoder.write_all(bytes).and_then(|()| encoder.finish()).unwrap()
}

fn compressed(compression: Compression) -> Request {
    Request { compression, ..json_request(ALL, with_header()) }
}

#[test]
fn line_endings_boms_comments_and_compression_do_not_change_the_records() {
    let ends = ["\r\n", "\r", "\n\n", "\n \t\n", "\n\u{feff}", "\n# a comment, with a \"\n"]
        .map(|end| CLEAN.replace('\n', end));
    for object in [CLEAN.into(), format!("\u{feff}{CLEAN}"), format!("\r\n{CLEAN}"), CLEAN.trim_end().into()]
        .iter()
        .chain(&ends)
    {
        assert_eq!(
            run_in_memory(&json_request(ALL, with_header()), object.as_bytes(), 1).unwrap(),
            RECORDS,
            "{object:?}"
        );
    }
    let (first, second) = CLEAN.as_bytes().split_at(12);
    assert_eq!(compressed(Compression::Gzip).over([gzip(first), gzip(b""), gzip(second)].concat()), RECORDS);
    assert_eq!(compressed(Compression::Bzip2).over([bzip2(first), bzip2(second)].concat()), RECORDS);
    assert_eq!(json_request("SELECT id FROM S3Object", with_header()).over(""), "");
}

#[test]
fn an_error_names_the_delimiter_that_the_file_seems_to_have() {
    let request = |sql, header, delimiter: &str| {
        json_request(
            sql,
            InputFormat::Csv(CsvInput { header, field_delimiter: delimiter.into(), ..CsvInput::default() }),
        )
    };
    for (actual, given, words) in [
        (";", ",", "semicolons: set FieldDelimiter to \";\""),
        ("\t", ",", "tabs: set FieldDelimiter to a tab"),
        ("|", ";", "vertical bars: set FieldDelimiter to \"|\""),
        (",", "\t", "commas: set FieldDelimiter to \",\""),
    ] {
        let object = "# a, b; c\nid amount\r\n1 \"x,y;z\"\r\n".replace("id ", &format!("id{actual}"));
        let object = object.replace("1 ", &format!("1{actual}"));
        let by_name = request("SELECT amount FROM S3Object", FileHeaderInfo::Use, given);
        by_name.expect_error(&object, Code::MissingHeaderName, words);
        by_name.expect_error(format!("sep={actual}\n{object}"), Code::MissingHeaderName, words);
        let sum = request("SELECT SUM(_1) FROM S3Object", FileHeaderInfo::Ignore, given);
        sum.expect_error(&object, Code::CastFailed, words);
        let by_position = request("SELECT _2 FROM S3Object", FileHeaderInfo::Ignore, given);
        by_position.expect_error(format!("a{actual}b\n1{actual}2"), Code::InvalidColumnIndex, words);
    }
    let by_name = request("SELECT id FROM S3Object", FileHeaderInfo::Use, ",");
    by_name.expect_error("id;price, net\n1;2,50\n2;3\n", Code::MissingHeaderName, "semicolons");
    for object in ["a,b|c\n1,2|3\n", "a\n1;2\n", "\"a;b\"\n\"1;2\"\n"] {
        let error = run_in_memory(&by_name, object.as_bytes(), usize::MAX).unwrap_err().to_string();
        assert!(!error.contains("FieldDelimiter"), "{error}");
    }
    assert_eq!(
        csv_request("SELECT _2 FROM S3Object", InputFormat::Csv(CsvInput::default())).over("a;b\n1,2\n"),
        "\n2\n"
    );
}

#[test]
fn excels_sep_line_is_not_a_record() {
    assert_eq!(json_request(ALL, with_header()).over(format!("\u{feff}sep=,\r\n{CLEAN}")), RECORDS);
}

#[test]
fn an_error_in_the_input_names_its_record() {
    let (plain, utf16) =
        (compressed(Compression::None), CLEAN.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>());
    plain.expect_error(&utf16, Code::InvalidTextEncoding, "UTF-16; convert it to UTF-8, in record 1");
    plain.expect_error([&[0xff, 0xfe], &utf16[..]].concat(), Code::InvalidTextEncoding, "UTF-16");
    plain.expect_error(gzip(b"a"), Code::InvalidTextEncoding, "GZIP");
    plain.expect_error(bzip2(b"a"), Code::InvalidTextEncoding, "BZIP2");
    plain.expect_error(b"a\nb\ncaf\xe9\n", Code::InvalidTextEncoding, "in record 3");
    plain.expect_error(b"a,b\n\"\xc3\",\"\xa9\"\n", Code::InvalidTextEncoding, "in record 2");
    plain.expect_error("a\n\"b\nc\n", Code::CSVParsingError, "never closed, in record 2");
    plain.expect_error(",".repeat(70_000), Code::OverMaxColumn, "in record 1");
    compressed(Compression::Gzip).expect_error(CLEAN, Code::InvalidCompressionFormat, "neither");
    compressed(Compression::Gzip).expect_error(
        &gzip(CLEAN.as_bytes())[..30],
        Code::TruncatedInput,
        "decompress",
    );
}

#[test]
fn a_record_is_limited_to_a_mebibyte_whether_quoted_or_compressed() {
    let length = csv_request("SELECT CHAR_LENGTH(_1) FROM S3Object", InputFormat::Csv(CsvInput::default()));
    for quote in ["", "\""] {
        let record = |len: usize| format!("a\n{quote}{}{quote}\n", "x".repeat(len - 2 * quote.len()));
        assert_eq!(length.over(record(1 << 20)), format!("1\n{}\n", (1 << 20) - 2 * quote.len()));
        length.expect_error(record((1 << 20) + 1), Code::OverMaxRecordSize, "in record 2");
    }
    let endless = gzip(&[b'x'; 1 << 20]).repeat(2000);
    compressed(Compression::Gzip).expect_error(endless, Code::OverMaxRecordSize, "in record 1");
    let twice = Request { expression: "SELECT _1, _1 FROM S3Object".into(), ..length };
    twice.expect_error("x".repeat(600_000), Code::OverMaxRecordSize, "result");
}

#[test]
fn fields_round_trip_through_the_csv_crate() {
    let mut random = fastrand::Rng::with_seed(1);
    let mut field = || {
        (0..random.usize(..6))
            .map(|_| random.choice(["a", "é", ",", "\"", "\n", "\r\n", " "]).unwrap())
            .collect()
    };
    // Enough for many records to straddle the window's end.
    let rows: Vec<Vec<String>> = (0..80_000).map(|row| (0..2 + row % 4).map(|_| field()).collect()).collect();
    let mut writer = ::csv::WriterBuilder::new().flexible(true).from_writer(Vec::new());
    rows.iter().for_each(|row| writer.write_record(row).unwrap());
    let output = run_in_memory(
        &csv_request(ALL, InputFormat::Csv(CsvInput::default())),
        &writer.into_inner().unwrap(),
        50_001,
    )
    .unwrap();
    let mut reader =
        ::csv::ReaderBuilder::new().has_headers(false).flexible(true).from_reader(output.as_bytes());
    assert!(reader.records().map(|record| record.unwrap()).eq(rows));
}

#[test]
fn delimiters_quotes_escapes_and_comments_are_configurable() {
    let [field_delimiter, record_delimiter, quote, escape, comment] =
        ["§", "^^", "'", "\\", "é"].map(String::from);
    let input = CsvInput {
        header: FileHeaderInfo::Ignore,
        field_delimiter,
        record_delimiter,
        quote,
        escape,
        comment,
    };
    let [field_delimiter, record_delimiter, quote, escape] = ["\t", "\r\n", "«", "\\"].map(String::from);
    let output = OutputFormat::Csv(CsvOutput {
        field_delimiter,
        record_delimiter,
        quote,
        escape,
        always_quotes: true,
    });
    let request = Request { output, ..json_request(ALL, InputFormat::Csv(input)) };
    assert_eq!(request.over("h^^éa^^#¢^§'a\\'§^^\\\\«\\x'^^\n"), "«#¢^«\t«a'§^^\\\\\\«\\\\x«\r\n");
}

#[test]
fn columns_are_named_by_header_or_position() {
    let select = |list: &str| json_request(&format!("select {list} from s3object as s"), with_header());
    let object = "NAME,a,A,first name,s,CAST\n1,2,3,4,5,6,7\n8\n";
    assert_eq!(
        select("s.name, \"A\", s.\"first name\" f, s, CAST(s.\"CAST\" AS INT), s._7, _2 + 1").over(object),
        "{\"name\":\"1\",\"A\":\"3\",\"f\":\"4\",\"s\":\"5\",\"CAST\":6,\"_7\":\"7\",\"_7\":3}\n{\"name\":\"8\"}\n"
    );
    assert_eq!(select("s.*").over("a\n1,2\n"), "{\"a\":\"1\",\"_2\":\"2\"}\n");
    select("s.\"name\"").expect_error(object, Code::MissingHeaderName, "column 8");
    select("a").expect_error(object, Code::AmbiguousFieldName, "called a");
    select("t.name").expect_error(object, Code::InvalidTableAlias, "alias");
    select("_0").expect_error(object, Code::InvalidColumnIndex, "_1");
}

#[test]
fn adjacent_scan_ranges_give_each_record_exactly_once() {
    let piped = InputFormat::Csv(CsvInput {
        header: FileHeaderInfo::Use,
        record_delimiter: "|;".into(),
        ..CsvInput::default()
    });
    for (format, object) in [
        (with_header(), "\u{feff}# note\r\nid,n\r\n1,\"a\"\r\n\r\n# 2\r\n3,é\r\n4"),
        (InputFormat::Csv(CsvInput::default()), "\u{feff}a\nb\nc\n"),
        (piped, "h|;1|2|;|;3;|;"),
        (InputFormat::JsonLines, "\u{feff}{\"a\":1}\r\n\n{\"a\":2}\n[3]"),
    ] {
        let (whole, len) = (json_request(ALL, format), object.len() as u64);
        for (one, other) in (1..len).flat_map(|one| (one + 1..len + 3).map(move |other| (one, other))) {
            let parts = [0..one, one..other, other..u64::MAX]
                .map(|scan| Request { scan_range: Some(scan), ..whole.clone() }.over(object));
            assert_eq!(parts.concat(), whole.over(object), "{object:?} at {one} and {other}");
        }
    }
    let scan = Request { scan_range: Some(0..9), ..json_request(ALL, with_header()) };
    scan.expect_error("a\n\"b\nc\"\n", Code::CSVEscapingRecordDelimiter, "record 2");
}

#[test]
fn a_bom_between_concatenated_files_belongs_to_the_next_records_scan_range() {
    let (all, object) =
        (csv_request(ALL, InputFormat::Csv(CsvInput::default())), "\u{feff}a\n\u{feff}b\n\u{feff}\n \nc\n");
    for split in 1..object.len() as u64 {
        let part = |scan| Request { scan_range: Some(scan), ..all.clone() }.over(object);
        assert_eq!(part(0..split) + &part(split..u64::MAX), "a\nb\nc\n", "{split}");
    }
}

#[test]
fn a_line_of_delimiters_is_not_blank() {
    let tabs = CsvInput { field_delimiter: "\t".into(), ..CsvInput::default() };
    assert_eq!(csv_request(ALL, InputFormat::Csv(tabs)).over("\t\n  \n a\n"), ",\n a\n");
}

#[test]
fn coalesce_with_a_number_replaces_a_blank_field() {
    let sql = "SELECT AVG(COALESCE(p, 0)), MIN(CHAR_LENGTH(COALESCE(p, 'none'))) FROM S3Object";
    assert_eq!(csv_request(sql, with_header()).over("a,p\nx,10\ny,\nz,20\n"), "10,0\n");
}

#[test]
fn the_scratch_limit_applies_to_each_row_separately() {
    let sql = format!("SELECT {} FROM S3Object", ["CHAR_LENGTH(LOWER(_1))"; 12].join(" + "));
    let object = format!("{}\n", "X".repeat(900_000)).repeat(3);
    assert_eq!(csv_request(&sql, InputFormat::Csv(CsvInput::default())).over(object), "10800000\n".repeat(3));
}
