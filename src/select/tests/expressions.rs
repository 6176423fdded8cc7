//! The results of operators, casts and functions.

use super::*;

const ROW: &str = "n,blank,word,day,short\n12,,é b,2024-01-31\n";

/// Each line of `cases` is an expression, then ` => `, then its expected result as JSON.
#[track_caller]
fn check(cases: &str) {
    for (expression, expected) in cases.trim().lines().map(|line| line.trim().rsplit_once(" => ").unwrap()) {
        let record =
            json_request(&format!("SELECT {expression} AS v FROM S3Object"), with_header()).over(ROW);
        let value = record.strip_prefix("{\"v\":").map_or("MISSING", |rest| &rest[..rest.len() - 2]);
        assert_eq!(value, expected, "{expression}");
    }
}

#[test]
fn operator_precedence_matches_aws() {
    check(
        "
        2 + 3 * 4 - -1 => 15
        10 - 4 - 3 => 3
        -7 / 2 => -3
        -7 % 2 => -1
        -9223372036854775808 % -1 => 0
        NOT 1 = 2 AND TRUE OR FALSE AND FALSE => true
        TRUE = 1 < 2 => true
        1 + 1 IN (2) = TRUE => true
        2 BETWEEN 1 AND 3 AND 4 NOT BETWEEN 1 AND 3 => true
        n + 1 IS NOT NULL => true
        'a' || 'b' NOT LIKE 'a_' => false
    ",
    );
}

#[test]
fn null_and_missing_are_unknown() {
    check(
        "
        short => MISSING
        short + 1 => MISSING
        NULL + 1 => null
        short = short => null
        short IS NULL AND short IS MISSING AND NULL IS NOT MISSING => true
        NULL AND FALSE => false
        NULL OR FALSE => null
        NOT NULL => null
        1 IN (2, NULL) => null
        1 IN (1, NULL) => true
        short NOT IN (1, 2) => null
        COALESCE(short, NULL, 3) => 3
        COALESCE(MISSING, MISSING) => null
        NULLIF(1.0, 1) => null
        NULLIF(1, '1') => 1
        NULLIF(1, NULL) => 1
        NULLIF(MISSING, NULL) => null
        CASE NULL WHEN NULL THEN 1 END => null
        CASE n WHEN 11 THEN 1 / 0 WHEN 12 THEN 2 ELSE 3 END => 2
        UPPER(NULL) => null
    ",
    );
}

#[test]
fn a_csv_field_is_coerced_to_the_type_it_is_used_as() {
    check(
        r#"
        n > 9 AND n < '9' => true
        n / 5 => 2
        n / 5.0 => 2.4
        n IN (3, 12.0, 40) AND n IN ('12') => true
        SUBSTRING(n, 2) * 2 => 4
        blank => ""
        blank IS NULL => false
        blank + 1 => null
        CAST(blank AS INT) => null
        day > `2024T` AND EXTRACT(DAY FROM day) = 31 => true
        CAST(day AS TIMESTAMP) IN ('2024-01-31T01:00+01:00', '2024-01-01') => true
    "#,
    );
}

#[test]
fn casts() {
    check(
        r#"
        CAST(' -1.9 ' AS INT) => -1
        CAST(2.5 AS FLOAT) * 2 => 5.0
        CAST(CAST(0.1 AS FLOAT) AS DECIMAL(5, 0)) => 0.1
        CAST('1.50' AS NUMERIC) => 1.50
        CAST(1e3 AS STRING) => "1000"
        CAST('TRUE' AS BOOL) AND CAST(2 AS BOOL) AND NOT CAST(0.0 AS BOOL) => true
        CAST(TRUE AS INT) => 1
        CAST('nan' AS FLOAT) => null
    "#,
    );
}

#[test]
fn decimals_have_38_digits_and_round_to_nearest() {
    check(
        "
        CAST((4854803 - 4779736) AS DECIMAL) / 4779736 * 100.0 => 1.5705260708959658022953568983726297854
        CAST((2979732 - 2915918) AS DECIMAL) / 2915918 * 100.0 => 2.1884703204959810255295244928012378949
        0.1 + 0.2 => 0.3
        -2.0 / 3 => -0.66666666666666666666666666666666666667
        1.00 / 4 => 0.25
        6.00 / 3 => 2.00
        100 / 0.5 => 200
        0.0 / 7 => 0.0
        7.5 % 2 => 1.5
        9223372036854775807 + 1.0 => 9223372036854775808.0
        99999999999999999999999999999999999999 + 0.5 => 100000000000000000000000000000000000000
        1.00000000000000000000000000000000000005 => 1.0000000000000000000000000000000000000
        1.000000000000000000000000000000000000051 => 1.0000000000000000000000000000000000001
        1e100 * 1e-200 => 1E-100
        1e100 > 1e-100 => true
    ",
    );
}

#[test]
fn string_functions() {
    check(
        r#"
        CHAR_LENGTH(word) + CHARACTER_LENGTH('') => 3
        UPPER(word) || LOWER('É') => "É Bé"
        SUBSTRING('123456789', -4) => "123456789"
        SUBSTRING('123456789' FROM 0 FOR 3) => "12"
        SUBSTRING('123456789', -4, 3) => ""
        SUBSTRING(word, 2, 9223372036854775807) => " b"
        TRIM(' a ') || TRIM(LEADING FROM ' b ') || TRIM(TRAILING FROM ' c ') => "ab  c"
        TRIM(BOTH '12' FROM '1121a2b21') => "a2b"
        word LIKE '_ _' AND word LIKE '%b' AND word NOT LIKE '%B' AND 'aa' NOT LIKE 'aa%a' => true
        '5%' LIKE '_!%' ESCAPE '!' AND '55' NOT LIKE '_!%' ESCAPE '!' AND word LIKE word => true
        'it''s' => "it's"
    "#,
    );
}

#[test]
fn timestamp_functions() {
    check(
        r#"
        DATE_ADD(year, 5, `2010-01-01T`) => "2015-01-01"
        DATE_ADD(month, 13, `2010T`) => "2011-02T"
        DATE_ADD(month, 1, day) => "2024-02-29"
        DATE_ADD(hour, 1, `2017T`) => "2017-01-01T01:00-00:00"
        DATE_ADD(second, -6, `2017-01-02T03:04:05.006-00:30`) => "2017-01-02T03:03:59.006-00:30"
        DATE_DIFF(month, `2011T`, `2010T`) => -12
        DATE_DIFF(year, `2010-06-02`, `2012-06-01`) => 1
        DATE_DIFF(day, `2010-01-01T23:00`, `2010-01-02T01:00`) => 0
        DATE_DIFF(minute, `2010-01-01T12:00+01:00`, `2010-01-01T12:00Z`) => 60
        EXTRACT(HOUR FROM `2017-01-02T03:04:05+07:08`) => 3
        EXTRACT(TIMEZONE_MINUTE FROM `2017-01-02T03:04:05-07:08`) => -8
        TO_TIMESTAMP('9999-12-31 23:59:59') => "9999-12-31T23:59:59-00:00"
        TO_STRING(`1969-07-20T20:18Z`, 'MMMM d, y h:m a') => "July 20, 1969 8:18 PM"
        TO_STRING(`1969-07-20T00:18Z`, 'MMMMM MMM M-dd-yy hh X x') => "J Jul 7-20-69 12 Z +00"
        TO_STRING(`1969-07-20T20:18:01.25+08:00`, 'y-MM-dd''T''H:m:ss.SSS n XXXX xxx') => "1969-07-20T20:18:01.250 250000000 +0800 +08:00"
        DATE_DIFF(year, `2020T`, UTCNOW()) > 0 => true
    "#,
    );
}

#[test]
fn aggregates_skip_null_and_missing() {
    let aggregate = |list: &str, rest: &str| {
        csv_request(&format!("SELECT {list} FROM S3Object {rest}"), with_header())
            .over("n,w\n9,b\n,a\n10\n2.5,c\n")
    };
    assert_eq!(
        aggregate("COUNT(*), COUNT(w), SUM(n), MIN(n), MAX(n), MIN(w), MAX(w)", ""),
        "4,3,21.5,2.5,10,a,c\n"
    );
    assert_eq!(
        aggregate("AVG(CAST(n AS INT)), AVG(CAST(n AS FLOAT)) > 7, SUM(n) / COUNT(*)", "LIMIT 1"),
        "7,true,5.375\n"
    );
    assert_eq!(aggregate("COUNT(*), SUM(n), AVG(n), MAX(n)", "WHERE FALSE"), "0,,,\n");
    assert_eq!(aggregate("COUNT(*)", "LIMIT 0"), "");
}

#[test]
fn like_agrees_with_its_definition_and_never_backtracks() {
    fn matches(text: &[char], pattern: &[char]) -> bool {
        match pattern {
            [] => text.is_empty(),
            ['%', rest @ ..] => (0..=text.len()).any(|at| matches(&text[at..], rest)),
            [first, rest @ ..] => {
                text.first().is_some_and(|own| [*own, '_'].contains(first)) && matches(&text[1..], rest)
            }
        }
    }
    let mut random = fastrand::Rng::with_seed(1);
    let mut any = |letters: &[char]| {
        (0..random.usize(..7)).map(|_| letters[random.usize(..letters.len())]).collect::<Vec<_>>()
    };
    let pairs: Vec<_> = (0..20_000).map(|_| (any(&['a', 'é']), any(&['a', 'é', '%', '_']))).collect();
    let object: String = pairs
        .iter()
        .map(|(text, pattern)| String::from_iter([text, &[','][..], pattern, &['\n']].concat()))
        .collect();
    let answers =
        csv_request("SELECT _1 LIKE _2 FROM S3Object", InputFormat::Csv(CsvInput::default())).over(object);
    assert!(answers.lines().eq(pairs.iter().map(|(text, pattern)| matches(text, pattern).to_string())));

    let sql = format!("SELECT _1 LIKE '{}%b%' FROM S3Object", "%a_".repeat(2000));
    assert_eq!(csv_request(&sql, InputFormat::Csv(CsvInput::default())).over("a".repeat(100_000)), "false\n");
}
