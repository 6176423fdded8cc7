//! Queries that read and write JSON.

use super::*;

const RULES: &str = r#"{"Rules": [{"id": "1"}, {"expr": "y > x"}, {"id": "2", "n": [1.50, {"Deep": null}]}]}
{"created": "June \"27\"", "big": 123456789012345678901234567890123456789012, "f": 1e2}"#;

#[track_caller]
fn check(sql: &str, expected: &str) {
    for format in [InputFormat::JsonLines, InputFormat::JsonDocument] {
        assert_eq!(json_request(sql, format).over(RULES).trim_end().replace('\n', " "), expected, "{sql}");
    }
}

#[test]
fn a_path_in_from_gives_missing_where_it_finds_nothing() {
    check("SELECT id FROM S3Object[*].Rules[*].id", r#"{"id":"1"} {} {"id":"2"} {}"#);
    check("SELECT id FROM S3Object[*].Rules[*].id WHERE id IS NOT MISSING", r#"{"id":"1"} {"id":"2"}"#);
    check("SELECT _1.expr FROM S3Object[*].rules[*] LIMIT 2", r#"{} {"expr":"y > x"}"#);
    check("SELECT * FROM S3Object[*]['Rules'][2].*", r#"{"_1":"2"} {"_1":[1.50,{"Deep":null}]} {}"#);
    check("SELECT COUNT(*), COUNT(r.id) FROM S3Object[*].Rules[*] r", r#"{"_1":4,"_2":2}"#);
}

#[test]
fn a_path_in_an_expression_reaches_members_and_elements() {
    check(
        "SELECT s.rules[2].n[0] * 2 x, s.Rules[2].n[1].deep, rules[9], f FROM S3Object s",
        r#"{"x":3.00,"deep":null} {"f":100.0}"#,
    );
    check(
        "SELECT s.Rules[0] r, S.created FROM S3Object[*] AS s",
        r#"{"r":{"id":"1"}} {"created":"June \"27\""}"#,
    );
    check(
        "SELECT * FROM S3Object WHERE S3Object.f = 100",
        &RULES.lines().nth(1).unwrap().replace(": ", ":").replace(", ", ","),
    );
    check(
        "SELECT id = 1 a, id <> 1 b, id < 1 c FROM S3Object[*].Rules[0] r LIMIT 1",
        r#"{"a":false,"b":true,"c":null}"#,
    );
    assert_eq!(
        csv_request("SELECT * FROM S3Object", InputFormat::JsonLines)
            .over(r#"{"a": null, "b": [1, "x y"], "c": "\t"}"#),
        ",\"[1,\"\"x y\"\"]\",\t\n"
    );
}

#[test]
fn only_a_quoted_name_is_case_sensitive() {
    let select =
        |name: &str| json_request(&format!("SELECT s.{name} FROM S3Object s"), InputFormat::JsonLines);
    assert_eq!(select("\"NAME\"").over(r#"{"name": 1, "NAME": 2}"#), "{\"NAME\":2}\n");
    select("name").expect_error(r#"{"name": 1, "NAME": 2}"#, Code::AmbiguousFieldName, "record 1");
    select("\"name\"").expect_error(r#"{"NAME": 2}"#, Code::MissingHeaderName, "case");
}

#[test]
fn a_document_may_exceed_the_record_size_limit() {
    let document =
        format!("\u{feff}[\r\n{}{{}}]\r\n", "{\"n\": 1,\r\n \"skipped\": [[]]},\r\n".repeat(100_000));
    assert_eq!(
        csv_request("SELECT SUM(n) FROM S3Object[*][*].n", InputFormat::JsonDocument).over(&document),
        "100000\n"
    );
    csv_request("SELECT * FROM S3Object", InputFormat::JsonDocument).expect_error(
        &document,
        Code::OverMaxRecordSize,
        "S3Object[*][*]",
    );
    csv_request("SELECT * FROM S3Object", InputFormat::JsonLines).expect_error(
        &document,
        Code::JSONParsingError,
        "DOCUMENT",
    );
}

#[test]
fn an_error_in_the_json_names_its_record() {
    for format in [InputFormat::JsonLines, InputFormat::JsonDocument] {
        let (all, inner) = (
            json_request("SELECT * FROM S3Object", format.clone()),
            json_request("SELECT * FROM S3Object[*].a", format),
        );
        all.expect_error("{}\n{\"a\": tru}\n", Code::JSONParsingError, "in record 2");
        for value in ["NaN", "-Infinity", "'a'"] {
            all.expect_error(format!("{{\"a\": {value}}}"), Code::JSONParsingError, "no NaN, Infinity");
        }
        all.expect_error("{'a': 1}", Code::JSONParsingError, "keys need double quotes");
        all.expect_error(b"{}\n{\"a\": \"\xe9\"}\n", Code::InvalidTextEncoding, "in record 2");
        all.expect_error("[".repeat(2 << 20), Code::OverMaxRecordSize, "in record 1");
        inner.expect_error("[".repeat(1000) + &"]".repeat(1000), Code::JSONParsingError, "recursion limit");
    }
}

#[test]
fn max_over_mixed_types_is_an_error() {
    for object in [r#"{"v":5} {"v":"7"}"#, r#"{"v":"7"} {"v":5}"#, r#"{"v":true} {"v":"a"}"#] {
        let request = json_request("SELECT MAX(v) FROM S3Object", InputFormat::JsonLines);
        request.expect_error(object, Code::IncorrectSqlFunctionArgumentType, "in order");
    }
}
