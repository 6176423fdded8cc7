//! Tests what a policy decides for a version, and which policies are refused.

use super::*;
use crate::catalog::{RemoteId, Tags, TenantId};
use crate::runtime::clock::UnixMillis;

const DAY: u64 = UnixMillis::DAY;
const LAST: &str = "[[rule]]\nname = \"last\"\nplacement = [{ from_day = 0, copies = 2 }]\n";
const AGEING: &str = "placement = [{ from_day = 0, erasure = \"4+2\" }, { from_day = 10, copies = 1 }, \
    { from_day = 20, delete = true }]";

struct KnownNames;

impl NameResolver for KnownNames {
    fn tenant(&mut self, name: &str) -> Result<TenantId, String> {
        if name == "acme" { Ok(TenantId(7)) } else { Err("no such tenant".into()) }
    }

    fn pool(&mut self, name: &str) -> Result<RemoteId, String> {
        if name == "cold" { Ok(RemoteId(3)) } else { Err("no such remote".into()) }
    }
}

fn parse(text: &str) -> Result<PlacementPolicy, String> {
    PlacementPolicy::parse(text, &mut KnownNames)
}

fn first_rule(lines: &str) -> String {
    format!("[[rule]]\nname = \"first\"\n{lines}\n{LAST}")
}

/// The decision on day `today` for a version that was written on day 100 and read on day 200. Unless it
/// `is_current`, it was superseded on day 300.
fn evaluate(lines: &str, is_current: bool, today: u64) -> PlacementDecision {
    let tags = Tags::new([("Class".into(), "cold".into())], 1).unwrap();
    let header = |name: &str| match name {
        "x-amz-meta-camera" => Some(&b"X100"[..]),
        "x-amz-meta-creation-time" => Some(&b"4320000"[..]),
        _ => None,
    };
    let version = VersionProperties {
        tenant: TenantId(7),
        bucket: "logs",
        key: "2026/a.gz",
        size: 1024,
        tags: &tags,
        header: &header,
        ingested: UnixMillis(100 * DAY),
        accessed: Some(UnixMillis(200 * DAY)),
        superseded: (!is_current).then_some(UnixMillis(300 * DAY)),
    };
    parse(&first_rule(lines)).unwrap().evaluate(&version, UnixMillis(today * DAY))
}

#[test]
fn each_filter_matches_and_rejects() {
    let rule = |filter: &str| evaluate(&format!("match = {{ {filter} }}\n{AGEING}"), true, 100).rule;
    for (matches, rejects) in [
        ("tenant = \"acme\"", "tenant = \"acme\", bucket = \"log\""),
        ("bucket = \"logs\"", "bucket = \"Logs\""),
        ("key_prefix = \"2026/\"", "key_prefix = \"a\""),
        ("key_suffix = \".gz\"", "key_suffix = \"2026\""),
        ("min_size = \"1KiB\"", "min_size = 1025"),
        ("max_size = 1024", "max_size = \"1 kB\""),
        ("tags = { Class = \"cold\" }", "tags = { class = \"cold\" }"),
        ("metadata = { Camera = \"X100\" }", "metadata = { camera = \"x100\" }"),
        ("metadata = { x-amz-meta-camera = \"X100\" }", "metadata = { lens = \"\" }"),
        ("noncurrent = false, bucket = \"logs\"", "noncurrent = true"),
    ] {
        assert_eq!((rule(matches), rule(rejects)), (0, 1), "{matches} / {rejects}");
    }
    assert_eq!(evaluate(&format!("match = {{ noncurrent = true }}\n{AGEING}"), false, 100).rule, 0);
}

#[test]
fn periods_count_whole_days_from_the_reference_time() {
    for (reference, day) in [("ingest", 100), ("last-access", 200), ("noncurrent", 300), ("user-defined", 50)]
    {
        let lines = format!(
            "match = {{ bucket = \"logs\" }}\ningest = \"dual-commit\"\nreference_time = \"{reference}\"\n{AGEING}"
        );
        let on = |today| {
            let decision = evaluate(&lines, false, today);
            (decision.scheme.unwrap().to_string(), decision.deletes)
        };
        let expected = [("4+2", false), ("4+2", false), ("1 copy", false), ("1 copy", true)];
        assert_eq!(
            [0, day + 9, day + 10, day + 20].map(on),
            expected.map(|(name, deletes)| (name.into(), deletes))
        );
        assert_eq!(evaluate(&lines, true, day).rule, usize::from(reference == "noncurrent"));
    }
}

#[test]
fn small_objects_are_copied_as_often_as_the_code_would_protect_them() {
    let code = Scheme { data: 6, parity: 3 };
    assert_eq!([200_000, 200_001].map(|size| code.for_size(size)), [Scheme::copies(4), code]);
}

#[test]
fn a_wrong_policy_is_refused_with_its_line_and_cause() {
    let matching = |rest: &str| first_rule(&format!("match = {{ bucket = \"b\" }}\n{rest}"));
    let period =
        |fields: &str| matching(&format!("placement = [\n{{ from_day = 0, copies = 1 }},\n{{ {fields} }}]"));
    for (text, line, cause) in [
        (String::new(), 1, "at least one"),
        ("[[rule]\n".into(), 1, ""),
        (format!("{LAST}{LAST}"), 2, "must be the last"),
        (format!("{LAST}match = {{ bucket = \"b\" }}"), 4, "no filter"),
        (format!("{LAST}reference_time = \"noncurrent\""), 4, "current versions"),
        (LAST.replace("copies = 2", "delete = true"), 3, "every object"),
        (LAST.replace("= 0", "= 1"), 3, "from_day = 0"),
        (matching(AGEING).replace("first", "last"), 6, "two rules"),
        (matching("placement = []"), 4, "at least one period"),
        (matching(&format!("ingest = \"fast\"\n{AGEING}")), 4, "dual-commit"),
        (matching(&format!("reference_time = \"user-defined\"\n{AGEING}")), 4, "dual-commit"),
        (first_rule(&format!("match = {{ prefix = \"a\" }}\n{AGEING}")), 3, "key_prefix"),
        (first_rule(&format!("match = {{ tenant = \"x\" }}\n{AGEING}")), 3, "no such tenant"),
        (first_rule(&format!("match = {{ min_size = \"big\" }}\n{AGEING}")), 3, "not a size"),
        (first_rule(&format!("match = {{ min_size = 2, max_size = 1 }}\n{AGEING}")), 3, "below"),
        (period("from_day = 0, copies = 2"), 6, "later"),
        (period("from_day = 1, copies = 0"), 6, "from 1 to"),
        (period("from_day = 1, erasure = \"3+3\""), 6, "4+2"),
        (period("from_day = 1, copies = 2, delete = true"), 6, "exactly one"),
        (period("from_day = 1"), 6, "exactly one"),
        (period("from_day = 1, cloud_pool = \"warm\""), 6, "no such remote"),
        (period("from_day = 1, cloud_pool = \"cold\", delete = true"), 6, "exactly one"),
        (period("from_day = 1, delete = true }, { from_day = 2, copies = 1"), 6, "follow a deletion"),
    ] {
        let error = parse(&text).unwrap_err();
        assert!(error.starts_with(&format!("line {line}: ")) && error.contains(cause), "{text}\n{error}");
    }
}

#[test]
fn a_policy_knows_its_tolerance_and_the_drives_that_it_needs() {
    let policy =
        parse(&first_rule(&format!("match = {{ bucket = \"b\" }}\n{AGEING}")).replace('\n', "\r\n")).unwrap();
    assert_eq!((policy.tolerance(), policy.check_drive_count(6)), (2, Ok(())));
    assert!(policy.check_drive_count(5).unwrap_err().starts_with("line 4: rule \"first\" needs 6 drives"));
    assert_eq!(parse(&LAST.replace('2', "1")).unwrap().tolerance(), 1);
}

#[test]
fn a_pool_holds_from_its_period_on_alone_or_beside_the_drives() {
    let rule = "match = { bucket = \"logs\" }\nplacement = [{ from_day = 0, copies = 2 }, \
        { from_day = 1, copies = 1, cloud_pool = \"cold\" }, { from_day = 2, cloud_pool = \"cold\" }, \
        { from_day = 3, delete = true }]";
    let on_day = |day: u64| {
        let PlacementDecision { scheme, pool, is_only_in_pool, deletes, .. } =
            evaluate(rule, true, 100 + day);
        (scheme.unwrap().drives(), pool, is_only_in_pool, deletes)
    };
    let cold = Some(RemoteId(3));
    let expected =
        [(2, None, false, false), (1, cold, false, false), (1, cold, true, false), (1, cold, true, true)];
    assert_eq!([0, 1, 2, 3].map(on_day), expected);

    let at_once = "match = { bucket = \"logs\" }\nplacement = [{ from_day = 0, cloud_pool = \"cold\" }]";
    assert!(parse(&first_rule(at_once)).unwrap_err().contains("dual-commit"));
    assert!(evaluate(&format!("ingest = \"dual-commit\"\n{at_once}"), true, 100).is_only_in_pool);
}
