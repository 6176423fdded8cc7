//! What policies allow and deny, and which are refused.

use Decision::{Allow, AllowTenant, Deny, NotApplicable};
use serde_json::{Value, json};

use super::pattern::Pattern;
use super::*;
use crate::catalog::{TenantId, User};

fn statement(changes: Value) -> Value {
    let mut statement =
        json!({"Effect": "Allow", "Principal": "*", "Action": "s3:GetObject", "Resource": "*"});
    for (name, value) in changes.as_object().unwrap() {
        statement.as_object_mut().unwrap().remove(name.trim_start_matches("Not"));
        statement[name] = value.clone();
    }
    statement
}

fn compile(statements: Value) -> Result<AccessPolicy, String> {
    AccessPolicy::compile(&json!({"Statement": statements}).to_string(), AttachedTo::Bucket("bucket"))
}

fn ann() -> User {
    User { tenant: TenantId(2), name: "Ann".into(), groups: ["staff".into()].into() }
}

fn evaluate(
    policy: &AccessPolicy,
    requester: Option<Requester>,
    action: Action,
    resource: &str,
    values: &[&str],
) -> Decision {
    let values = |_: &ConditionKey| values.iter().map(|&value| value.into()).collect();
    policy.evaluate(&AccessRequest {
        requester,
        action,
        resource,
        context: &values,
        budget: StepBudget::default(),
    })
}

fn evaluate_as_ann(changes: Value, resource: &str, values: &[&str]) -> Decision {
    let user = ann();
    let requester = Requester { tenant: user.tenant, user: Some(&user) };
    evaluate(&compile(statement(changes)).unwrap(), Some(requester), Action::GetObject, resource, values)
}

#[test]
fn an_explicit_deny_wins_in_any_position() {
    let (allow, deny) = (statement(json!({})), statement(json!({"Effect": "Deny"})));
    for statements in [json!([allow, deny]), json!([deny, allow])] {
        assert_eq!(evaluate(&compile(statements).unwrap(), None, Action::GetObject, "bucket/a", &[]), Deny);
    }
}

#[test]
fn each_kind_of_principal_matches_the_requesters_it_names() {
    let (user, two) = (ann(), TenantId(2));
    let requesters = [
        None,
        Some(Requester { tenant: two, user: None }),
        Some(Requester { tenant: two, user: Some(&user) }),
        Some(Requester { tenant: TenantId(3), user: Some(&user) }),
    ];
    let arn = |member| format!("arn:aws:iam::{two}:{member}");
    for (name, allowed, all_but) in [
        ("*".into(), [Allow; 4], [NotApplicable; 4]),
        (
            two.to_string(),
            [NotApplicable, Allow, AllowTenant, NotApplicable],
            [Deny, NotApplicable, Deny, Deny],
        ),
        (arn("root"), [NotApplicable, Allow, AllowTenant, NotApplicable], [Deny, NotApplicable, Deny, Deny]),
        (
            arn("user/Ann"),
            [NotApplicable, NotApplicable, Allow, NotApplicable],
            [Deny, Deny, NotApplicable, Deny],
        ),
        (arn("user/ann"), [NotApplicable; 4], [Deny; 4]),
        (
            arn("group/staff"),
            [NotApplicable, NotApplicable, Allow, NotApplicable],
            [Deny, Deny, NotApplicable, Deny],
        ),
    ] {
        let decisions = |changes| {
            let policy = compile(statement(changes)).unwrap();
            requesters.map(|requester| evaluate(&policy, requester, Action::GetObject, "bucket/a", &[]))
        };
        assert_eq!(decisions(json!({"Principal": {"AWS": name}})), allowed, "{name}");
        assert_eq!(decisions(json!({"Effect": "Deny", "NotPrincipal": {"AWS": [name]}})), all_but, "{name}");
    }
}

#[test]
fn actions_match_in_any_case_and_by_wildcard() {
    for (name, matches) in [
        ("*", true),
        ("S3:getobject", true),
        ("s3:Get*", true),
        ("s3:?etObject", true),
        ("s3:GetObjectAcl", false),
        ("s3:List*", false),
    ] {
        assert_eq!(evaluate_as_ann(json!({"Action": name}), "bucket/a", &[]) == Allow, matches, "{name}");
        assert_eq!(
            evaluate_as_ann(json!({"NotAction": name}), "bucket/a", &[]) == NotApplicable,
            matches,
            "{name}"
        );
    }
}

#[test]
fn resources_match_by_wildcard_and_variable() {
    for (pattern, resource, matches) in [
        ("bucket", "bucket/a", false),
        ("bucket/*", "bucket", false),
        ("bucket/*.jpg", "bucket/a/b.jpg.jpg", true),
        ("bucket/*.jpg", "bucket/b.JPG", false),
        ("bucket/?", "bucket/é", true),
        ("bucket/${aws:username}/*", "bucket/Ann/a", true),
        ("bucket/${aws:username}/*", "bucket/Anna/a", false),
        ("bucket/${*}", "bucket/a", false),
        ("bucket/${*}${$}", "bucket/*$", true),
    ] {
        let arn = format!("{}{pattern}", arn::S3_PREFIX);
        assert_eq!(
            evaluate_as_ann(json!({"Resource": arn}), resource, &[]) == Allow,
            matches,
            "{pattern} {resource}"
        );
        assert_eq!(
            evaluate_as_ann(json!({"NotResource": arn}), resource, &[]) == NotApplicable,
            matches,
            "{pattern} {resource}"
        );
    }
    let home = compile(statement(json!({"Resource": "arn:aws:s3:::bucket/${aws:username}*"}))).unwrap();
    assert_eq!(evaluate(&home, None, Action::GetObject, "bucket/a", &[]), NotApplicable);
}

#[test]
fn wildcards_agree_with_a_matcher_that_tries_everything() {
    fn exhaustive(pattern: &[char], text: &[char]) -> bool {
        match pattern {
            [] => text.is_empty(),
            ['*', rest @ ..] => (0..=text.len()).any(|taken| exhaustive(rest, &text[taken..])),
            [first, rest @ ..] => {
                text.first().is_some_and(|got| got == first || *first == '?') && exhaustive(rest, &text[1..])
            }
        }
    }
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..50_000 {
        let mut draw = |letters: &[char]| -> Vec<_> {
            (0..random.usize(..8)).map(|_| letters[random.usize(..letters.len())]).collect()
        };
        let (pattern, text) = (draw(&['a', 'é', '*', '?']), draw(&['a', 'é']));
        let compiled = Pattern::with_wildcards(&String::from_iter(&pattern)).unwrap();
        assert_eq!(
            compiled.matches_without_request(&String::from_iter(&text)),
            exhaustive(&pattern, &text),
            "{pattern:?} {text:?}"
        );
    }
}

#[test]
fn a_match_that_would_take_too_long_is_denied() {
    let condition = json!({"StringNotLike": {"s3:prefix": format!("*{}b", "a?".repeat(2000))}});
    assert_eq!(evaluate_as_ann(json!({"Condition": condition}), "bucket/a", &[&"a".repeat(200)]), Allow);
    assert_eq!(evaluate_as_ann(json!({"Condition": condition}), "bucket/a", &[&"a".repeat(100_000)]), Deny);
}

#[test]
fn long_values_are_fetched_only_until_the_step_budget_is_exhausted() {
    let keys: serde_json::Map<_, _> =
        (0..300).map(|tag| (format!("s3:ExistingObjectTag/{tag}"), json!(false))).collect();
    let (policy, fetches) =
        (compile(statement(json!({"Condition": {"Null": keys}}))).unwrap(), std::cell::Cell::new(0));
    let values = |_: &ConditionKey| {
        fetches.update(|count| count + 1);
        ConditionValues::from_iter(["a".repeat(200_000).into()])
    };
    let request = AccessRequest {
        requester: None,
        action: Action::GetObject,
        resource: "bucket/a",
        context: &values,
        budget: StepBudget::default(),
    };
    assert_eq!((policy.evaluate(&request), fetches.get()), (Deny, 3));
}

#[test]
fn each_condition_operator_matches_what_it_should() {
    const TAGS: &str = "s3:RequestObjectTagKeys";
    const NOON: &str = "2020-01-01T12:00:00Z";
    // Each case is an operator, a key, the policy's values, request values that match, request values that
    // don't, and the result for a request without the key.
    let cases: [(_, _, _, &[&str], &[&str], _); 29] = [
        (
            "ArnLike",
            "aws:Referer",
            json!("arn:aws:iam::*:user/*"),
            &["arn:aws:iam::1:user/a:b"],
            &["arn:aws:iam::1:x:user/a"],
            false,
        ),
        (
            "ArnEquals",
            "aws:Referer",
            json!("arn:*:${aws:username}:*"),
            &["arn:a:Ann:b:c:d"],
            &["arn:a:Ann"],
            false,
        ),
        ("ArnNotEquals", "aws:Referer", json!("arn:a:b:c:d:e"), &["arn:a:b:c:d:E"], &["arn:a:b:c:d:e"], true),
        ("ArnNotLikeIfExists", "aws:Referer", json!("arn:a:b:c:d:?"), &["e"], &["arn:a:b:c:d:e"], true),
        ("BinaryEquals", "s3:prefix", json!("YQ=="), &["a"], &["YQ=="], false),
        ("StringEquals", "s3:prefix", json!(["a*", "b"]), &["a*"], &["ab"], false),
        ("StringEquals", "s3:prefix", json!("${aws:username}/"), &["Ann/"], &["ann/"], false),
        ("StringEqualsIfExists", "S3:Prefix", json!("a"), &["a"], &["A"], true),
        ("StringNotEquals", "s3:delimiter", json!(["a", "b"]), &["c"], &["b"], true),
        ("StringEqualsIgnoreCase", "s3:prefix", json!("É${aws:username}"), &["éANN"], &["eann"], false),
        ("StringNotEqualsIgnoreCase", "aws:Referer", json!("a"), &["b"], &["A"], true),
        ("StringLike", "s3:x-amz-copy-source", json!("a/*"), &["a/b"], &["b/a"], false),
        ("StringNotLike", "s3:ExistingObjectTag/a/b", json!("a?"), &["a"], &["ab"], true),
        ("NumericEquals", "s3:max-keys", json!(10), &["010"], &["x"], false),
        ("NumericNotEquals", "s3:max-keys", json!(["1", 2]), &["3"], &["2"], true),
        ("NumericLessThan", "s3:max-keys", json!(10), &["9"], &["10"], false),
        ("NumericLessThanEquals", "s3:max-keys", json!(10), &["10"], &["11"], false),
        ("NumericGreaterThan", "s3:object-lock-remaining-retention-days", json!(1.5), &["2"], &["1"], false),
        ("NumericGreaterThanEqualsIfExists", "s3:max-keys", json!(10), &["10"], &["9"], true),
        ("DateEquals", "aws:CurrentTime", json!("2020-01-01T13:00:00+01:00"), &[NOON], &["0"], false),
        ("DateLessThan", "aws:CurrentTime", json!("2020-01-02"), &[NOON], &["2020-01-02T00:00:00Z"], false),
        ("DateGreaterThanEquals", "aws:EpochTime", json!(NOON), &["1577880000"], &["1577879999"], false),
        ("Bool", "aws:SecureTransport", json!(false), &["false"], &["true"], false),
        ("IpAddress", "aws:SourceIp", json!(["10.1.2.3/8", "::1"]), &["10.9.9.9"], &["11.0.0.0"], false),
        ("NotIpAddress", "aws:SourceIp", json!("2001:db8::/32"), &["10.0.0.1"], &["2001:db8::7"], true),
        ("ForAllValues:StringEquals", TAGS, json!(["a", "b"]), &["a", "b"], &["a", "c"], true),
        ("ForAnyValue:StringEquals", TAGS, json!(["a", "b"]), &["c", "b"], &["c", "d"], false),
        ("ForAllValues:StringNotLike", TAGS, json!("a*"), &["b", "c"], &["b", "ab"], true),
        ("ForAnyValue:StringNotEquals", TAGS, json!("a"), &["a", "c"], &["a"], false),
    ];
    let holds = |condition: &Value, values: &[&str]| {
        evaluate_as_ann(json!({"Condition": condition}), "bucket/a", values) == Allow
    };
    for (operator, key, wanted, passing, failing, if_absent) in cases {
        let condition = json!({operator: {key: wanted}});
        assert_eq!(
            [passing, failing, &[]].map(|values| holds(&condition, values)),
            [true, false, if_absent],
            "{condition}"
        );
    }
    for absent in [true, false] {
        let condition = json!({"Null": {"s3:object-lock-mode": absent}});
        assert_eq!([holds(&condition, &[]), holds(&condition, &["a"])], [absent, !absent]);
    }
    let both = json!({"StringLike": {"s3:prefix": "a*", "s3:delimiter": "*b"}});
    assert_eq!(["ab", "a", "b"].map(|value| holds(&both, &[value])), [true, false, false]);
}

#[test]
fn an_invalid_policy_is_refused_with_an_error_that_names_the_cause() {
    let condition = |operator: &str, key: &str, value: &str| json!({"Condition": {operator: {key: value}}});
    for (changes, named) in [
        (json!({"Effect": "allow"}), "Effect"),
        (json!({"Conditions": {}}), "Conditions"),
        (json!({"Action": "s3:GetObjects"}), "s3:GetObjects"),
        (json!({"Action": "iam:*"}), "iam:*"),
        (json!({"Action": []}), "Action"),
        (json!({"Resource": "bucket/*"}), "bucket/*"),
        (json!({"Resource": "arn:aws:s3:::buckets/*"}), "buckets"),
        (json!({"Resource": "arn:aws:s3:::buck/*"}), "buck"),
        (json!({"Resource": "arn:aws:s3:::buck?/*"}), "buck?"),
        (json!({"Effect": "Deny", "Resource": "arn:aws:s3:::bucket"}), "/*"),
        (json!({"Resource": "arn:aws:s3:::bucket/${aws:user}"}), "aws:user"),
        (json!({"Resource": "arn:aws:s3:::bucket/${aws:userid, none}"}), "'default'"),
        (json!({"Resource": "arn:aws:s3:::bucket/${aws:userid"}), "${key}"),
        (json!({"Resource": "arn:aws:s3:::bucket/${aws:TagKeys}"}), "many values"),
        (json!({"Resource": "arn:aws:s3:us-east-1:111122223333:accesspoint/a"}), "accesspoint"),
        (json!({"Principal": {"Service": "logs"}}), "Service"),
        (json!({"Principal": {"AWS": "arn:aws:iam::2:user/*"}}), "user/*"),
        (json!({"Principal": {}}), "Principal"),
        (json!({"NotPrincipal": {"AWS": "2"}}), "NotPrincipal"),
        (condition("ArnLike", "aws:SourceArn", "a"), "not an ARN"),
        (condition("ArnLikes", "aws:SourceArn", "*"), "ArnLikes"),
        (condition("BinaryEquals", "s3:prefix", "!"), "base64"),
        (condition("NullIfExists", "s3:prefix", "true"), "NullIfExists"),
        (condition("NumericNotLessThan", "s3:max-keys", "1"), "NumericNotLessThan"),
        (condition("StringEquals", "aws:SourceVcp", "a"), "aws:SourceVcp"),
        (condition("StringEquals", "aws:PrincipalTag", "a"), "aws:PrincipalTag"),
        (condition("StringEquals", "s3:prefix/a", "a"), "s3:prefix/a"),
        (condition("StringEquals", "kms:ViaService", "a"), "kms:ViaService"),
        (condition("IpAddress", "aws:SourceIp", "10.0.0.0/33"), "10.0.0.0/33"),
        (condition("IpAddress", "s3:prefix", "10.0.0.0/8"), "s3:prefix"),
        (condition("NumericEquals", "s3:max-keys", "NaN"), "NaN"),
        (condition("DateEquals", "aws:CurrentTime", "soon"), "soon"),
        (condition("Bool", "aws:SecureTransport", "yes"), "yes"),
    ] {
        let refusal = compile(json!([statement(json!({})), statement(changes)])).err().expect(named);
        assert!(refusal.contains(named) && refusal.contains("statement 2"), "{refusal}");
    }
    let of_group = |text: &str| AccessPolicy::compile(text, AttachedTo::Group).err().unwrap_or_default();
    let plain = r#"{"Statement": {"Effect": "Deny", "Action": "*", "Resource": "*"}}"#;
    assert_eq!(of_group(&format!("\u{feff}{plain:5117}")), "");
    assert!(of_group(&format!("{plain:5121}")).contains("5120"));
    assert!(of_group(&plain.replace("\"Action\"", "\"Effect\": \"Allow\", \"Action\"")).contains("twice"));
    assert!(of_group(&plain.replace("\"Action\"", "\"Principal\": \"*\", \"Action\"")).contains("Principal"));
    assert!(of_group(&"[".repeat(5000)).contains("recursion"));
}
