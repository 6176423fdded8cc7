//! Queries that fail, and their error codes and messages.

use super::*;
use crate::select::Code::*;
use crate::select::limits::MAX_EXPRESSION_BYTES;

#[test]
fn a_bad_query_gets_its_code_and_its_position() {
    // The caret marks the position that the error must name.
    for (marked, code) in [
        ("^DELETE FROM S3Object", ParseExpectedKeyword),
        ("SELECT ^FROM S3Object", ParseEmptySelect),
        ("SELECT a^", ParseSelectMissingFrom),
        ("SELECT a FROM ^things", InvalidDataSource),
        ("SELECT a FROM S3Object^.a", InvalidKeyPath),
        ("SELECT a, ^* FROM S3Object", ParseAsteriskIsNotAloneInSelectList),
        ("SELECT 'é' ^? FROM S3Object", LexerInvalidChar),
        ("SELECT ^'open FROM S3Object", LexerInvalidLiteral),
        ("SELECT ^`2021-02-30T` FROM S3Object", LexerInvalidIONLiteral),
        ("SELECT s.^CAST FROM S3Object s", ParseUnExpectedKeyword),
        ("SELECT ^s.a[*] FROM S3Object s", ParseInvalidContextForWildcardInSelectList),
        ("SELECT (1 + 2 ^FROM S3Object", ParseExpectedTokenType),
        ("SELECT CAST(a AS ^BLOB) FROM S3Object", ParseExpectedTypeName),
        ("SELECT DATE_ADD(^week, 1, a) FROM S3Object", ParseExpectedDatePart),
        ("SELECT CASE a ^END FROM S3Object", ParseExpectedWhenClause),
        ("SELECT ^MEDIAN(a) FROM S3Object", UnsupportedFunction),
        ("SELECT ^LOWER(a, a) FROM S3Object", EvaluatorInvalidArguments),
        ("SELECT LOWER(^1) FROM S3Object", IncorrectSqlFunctionArgumentType),
        ("SELECT SUM(^*) FROM S3Object", ParseUnsupportedCallWithStar),
        ("SELECT ^SUM(a, a) FROM S3Object", ParseNonUnaryAgregateFunctionCall),
        ("SELECT ^a, COUNT(*) FROM S3Object", UnsupportedSqlStructure),
        ("SELECT ^TO_STRING(a, 'yT') FROM S3Object", EvaluatorInvalidTimestampFormatPatternSymbol),
        ("SELECT a FROM S3Object WHERE ^COUNT(*) > 1", UnsupportedSqlOperation),
        ("SELECT a FROM S3Object WHERE a >^", ParseExpectedExpression),
        ("SELECT a FROM S3Object WHERE a ^LIKE '!a' ESCAPE '!'", EvaluatorLikePatternInvalidEscapeSequence),
        ("SELECT a FROM S3Object WHERE a IN (^SELECT 1)", ParseUnsupportedSelect),
        ("SELECT a FROM S3Object ^GROUP BY a", ParseExpectedIdentForGroupName),
        ("SELECT a FROM S3Object ^ORDER BY a", ParseUnsupportedSyntax),
        ("SELECT a FROM S3Object LIMIT ^-1", EvaluatorNegativeLimit),
        ("SELECT a FROM S3Object LIMIT 1 ^2", ParseUnexpectedToken),
    ] {
        let column = marked.chars().position(|letter| letter == '^').unwrap() + 1;
        let request = json_request(&format!("-- a comment\r\n{}", marked.replace('^', "")), with_header());
        request.expect_error("a\n1\n", code, &format!("at line 2, column {column}"));
    }
}

#[test]
fn an_evaluation_error_names_its_record() {
    for (expression, code, words) in [
        ("CAST(a AS INT)", CastFailed, "\"x\" is not a number, in record 4"),
        ("SUM(a)", CastFailed, "in record 4"),
        ("1 / a", ExternalEvalException, "in record 3"),
        ("a + 9223372036854775807", IntegerOverflow, "in record 2"),
        ("DATE_ADD(year, 9000, `2000T`)", IllegalSqlFunctionArgument, "9999"),
        ("1e6000 * 1e6000", NumberFormatError, "exponent"),
    ] {
        json_request(&format!("SELECT {expression} FROM S3Object"), with_header()).expect_error(
            "a\n1\n0\nx\n",
            code,
            words,
        );
    }
}

#[test]
fn an_expression_is_limited_in_length_and_depth_but_not_in_breadth() {
    let test = || {
        let filter = |condition: String| {
            csv_request(&format!("SELECT a FROM S3Object WHERE {condition}"), with_header())
        };
        for (open, close) in [
            ("(", ")"),
            ("NOT NOT ", ""),
            ("TRUE = ", ""),
            ("COALESCE(", ")"),
            ("", " IS NOT NULL"),
            ("", " + 0"),
        ] {
            let nested = |count| filter(format!("{}a = 1{}", open.repeat(count), close.repeat(count)));
            assert_eq!(nested(240).over("a\n1\n"), "1\n");
            nested(20_000).expect_error("a\n1\n", MaxOperatorsExceeded, "500");
        }
        let numbers = || (0..15_000).map(|number| number.to_string());
        for wide in [
            format!("a IN ({})", numbers().collect::<Vec<_>>().join(",")),
            numbers().map(|number| number + " = a OR ").collect::<String>() + "FALSE",
        ] {
            assert_eq!(filter(wide).over("a\n-1\n14999\n"), "14999\n");
        }
        filter(" ".repeat(MAX_EXPRESSION_BYTES)).expect_error("", ExpressionTooLong, "256");
    };
    std::thread::Builder::new().stack_size(worker::STACK_BYTES / 4).spawn(test).unwrap().join().unwrap();
}
