//! SelectObjectContent as an operation. The SQL and the formats are tested in `src/select` and with boto3.

use std::fs;

use crate::harness::{Caller, Encryption, MIB, Node, Request, Upload, eventually};

const ALL: &str = "SELECT * FROM S3Object";
const PROGRESS: &str = "<RequestProgress><Enabled>true</Enabled></RequestProgress>";

fn numbers(count: usize) -> String {
    (0..count).map(|number| format!("{number},{}\n", number % 7)).collect()
}

fn running_queries(node: &Node) -> usize {
    let names = fs::read_dir(node.proc("task"))
        .unwrap()
        .flatten()
        .map(|task| fs::read_to_string(task.path().join("comm")));
    names.flatten().filter(|name| name == "select\n").count()
}

#[test]
fn the_response_is_records_then_progress_stats_and_end() {
    let node = Node::start();
    node.put("key", b"a,1\nb,2\n");
    let mut events =
        node.send(Request::select("key", "SELECT _1 FROM S3Object WHERE _2 > 1", PROGRESS)).events();
    events.drain(..events.len() - 4);
    let counts =
        "<BytesScanned>8</BytesScanned><BytesProcessed>8</BytesProcessed><BytesReturned>2</BytesReturned>";
    let [progress, stats] =
        ["Progress", "Stats"].map(|name| (name.to_owned(), format!("<{name}>{counts}</{name}>")));
    assert_eq!(events, [("Records".into(), "b\n".into()), progress, stats, ("End".into(), String::new())]);
    node.put("empty", b"");
    assert_eq!(node.send(Request::select("empty", "SELECT COUNT(*) FROM S3Object", "")).records(), "0\n");
}

#[test]
fn a_query_reads_versions_parts_and_every_kind_of_encryption() {
    let mut node = Node::start_with_tls(&[]);
    node.set_versioning("Enabled");
    let text = numbers(700_000);
    for encryption in Encryption::ALL {
        let id = node.tls().send(encryption.for_write(Request::put("key", text.as_bytes()))).version_id();
        node.put("key", b"newer");
        let request = Request::select("key", ALL, "").version(&id);
        assert!(node.tls().send(encryption.for_read(request.clone())).records() == text);
        assert_eq!(node.tls().send(request).status == 400, matches!(encryption, Encryption::Customer(_)));
    }
    let (first, second) = text.as_bytes().split_at(5 * MIB + 3);
    Upload::create(&node, "parts").finish(&node, &[first.into(), second.into()]);
    let scan = |bounds: String| {
        node.send(Request::select("parts", ALL, &format!("<ScanRange>{bounds}</ScanRange>"))).records()
    };
    let ranges = [
        "<Start>0</Start><End>99</End>".into(),
        format!("<Start>100</Start><End>{}</End>", text.len() - 51),
        "<End>50</End>".into(),
    ];
    assert!(ranges.map(scan).concat() == text);
    node.stop_and_verify();
}

#[test]
fn an_early_error_is_the_status_and_a_late_one_ends_the_stream() {
    let node = Node::start();
    node.put("key", (numbers(300_000) + "oops\n").as_bytes());
    node.send(Request::select("absent", ALL, "")).expect_error(404, "NoSuchKey");
    node.send(Request::select("key", "SELECT", "")).expect_error(400, "ParseExpectedExpression");
    let mut connection = node.connect();
    let mut events = connection.send(Request::select("key", "SELECT _1 + 0, _2 FROM S3Object", "")).events();
    assert_eq!(
        events.pop().unwrap(),
        ("CastFailed".into(), "\"oops\" is not a number, in record 300001.".into())
    );
    assert!(events.into_iter().map(|(_, payload)| payload).collect::<String>() == numbers(300_000));
    connection.send(Request::head("key")).expect(200);
}

#[test]
fn damage_to_the_object_is_an_error_and_never_a_short_result() {
    let mut node = Node::start();
    node.put("key", numbers(300_000).as_bytes());
    node.stop();
    node.drive().damage(b"\n250000,2\n");
    node.restart();
    assert_eq!(node.send(Request::select("key", ALL, "")).events().pop().unwrap().0, "InternalError");
}

#[test]
fn limit_stops_early() {
    let node = Node::start();
    node.put("key", numbers(1_000_000).as_bytes());
    let events = node.send(Request::select("key", "SELECT * FROM S3Object LIMIT 2", "")).events();
    let scanned = events[events.len() - 2].1.split(['<', '>']).find_map(|text| text.parse::<usize>().ok());
    assert!(scanned.is_some_and(|bytes| bytes <= MIB / 2), "{events:?}");
}

#[test]
fn a_long_query_stalls_no_other_request_and_stops_when_its_client_leaves() {
    let node = Node::start_with(&["--cores", &crate::harness::usable_cores()[0].to_string()]);
    node.put("key", ("a".repeat(1_000_000) + "\n").repeat(8).as_bytes());
    // Each record takes some 10¹¹ steps.
    let sql = format!("SELECT COUNT(*) FROM S3Object WHERE _1 LIKE '%{}b%'", "_".repeat(200_000));
    let mut connection = node.connect();
    connection.write(Request::select("key", &sql, "").wire().bytes());
    connection.read_head().expect(200);
    assert!(String::from_utf8_lossy(&connection.read_bytes(62)).contains("Cont"));
    node.get_range("key", 0, 2).expect_body(b"aaa");
    assert_eq!(running_queries(&node), 1);
    drop(connection);
    eventually("the query ends", || running_queries(&node) == 0);
}

#[test]
fn queries_wait_for_memory_and_one_that_can_never_fit_is_refused() {
    let node = Node::start_with(&["--memory", "64MiB"]);
    node.put("key", numbers(200_000).as_bytes());
    let (client, count) = (*node, Request::select("key", "SELECT COUNT(*) FROM S3Object", ""));
    std::thread::scope(|scope| {
        for count in vec![count; 24] {
            scope.spawn(move || assert_eq!(client.send(count).records(), "200000\n"));
        }
    });
    let wide = format!("SELECT 1{} FROM S3Object", ",1".repeat(125_000));
    node.send(Request::select("key", &wide, "")).expect_error(503, "SlowDown").expect_containing("--memory");
}

#[test]
fn the_callers_tenant_must_be_allowed_to_select() {
    let node = Node::start();
    let tenant = Caller(node.cli("tenant create plain"));
    node.put("key", b"a\n");
    node.set_bucket_policy(&[crate::harness::statement(
        "Allow",
        "s3:GetObject",
        "/*",
        serde_json::json!({}),
    )]);
    node.send(tenant.sign(Request::select("key", ALL, ""))).expect_error(403, "AccessDenied");
    node.cli("tenant change plain --allow-select true");
    assert_eq!(node.send(tenant.sign(Request::select("key", ALL, ""))).records(), "a\n");
    node.cli("tenant change default --allow-select false");
    node.send(Request::select("key", ALL, "").anonymous()).expect_error(403, "AccessDenied");
}

#[test]
fn each_kind_of_invalid_request_gets_its_error_code() {
    let node = Node::start();
    node.put("key", b"a\n");
    let range = "<ScanRange><Start>0</Start></ScanRange>";
    for (input, output, more, code) in [
        ("", "<CSV/>", "", "InvalidDataSource"),
        ("<CSV/><JSON/>", "<CSV/>", "", "ObjectSerializationConflict"),
        ("<CSV/>", "", "", "MissingRequiredParameter"),
        ("<CSV><FileHeaderInfo>YES</FileHeaderInfo></CSV>", "<CSV/>", "", "InvalidFileHeaderInfo"),
        ("<CSV><FieldDelimiter>\\t</FieldDelimiter></CSV>", "<CSV/>", "", "InvalidRequestParameter"),
        ("<CSV><Separator>;</Separator></CSV>", "<CSV/>", "", "MalformedXML"),
        ("<CSV/>", "<CSV><QuoteFields>NEVER</QuoteFields></CSV>", "", "InvalidQuoteFields"),
        ("<JSON><Type>XML</Type></JSON>", "<CSV/>", "", "InvalidJsonType"),
        ("<CSV/><CompressionType>XZ</CompressionType>", "<CSV/>", "", "InvalidCompressionFormat"),
        ("<Parquet/><CompressionType>GZIP</CompressionType>", "<CSV/>", "", "InvalidRequestParameter"),
        ("<Parquet/>", "<CSV/>", "", "ParquetParsingError"),
        ("<CSV/><CompressionType>GZIP</CompressionType>", "<CSV/>", range, "UnsupportedScanRangeInput"),
        ("<CSV><RecordDelimiter>||</RecordDelimiter></CSV>", "<CSV/>", range, "UnsupportedScanRangeInput"),
        ("<JSON/>", "<CSV/>", range, "UnsupportedScanRangeInput"),
        ("<CSV/>", "<CSV/>", "<ScanRange><Start>2</Start><End>1</End></ScanRange>", "InvalidScanRange"),
    ] {
        let content = format!(
            "<Expression>{ALL}</Expression><ExpressionType>SQL</ExpressionType>{more}\
             <InputSerialization>{input}</InputSerialization><OutputSerialization>{output}</OutputSerialization>"
        );
        node.send(Request::select_with("key", &content)).expect_error(400, code);
    }
}
