//! A bucket's CORS rules, which tell a browser which web pages may send requests to the bucket.

use serde::{Deserialize, Serialize};

/// One `CORSRule`. Each origin and each allowed header may contain one `*`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct CorsRule {
    pub id: Option<String>,
    pub origins: Vec<String>,
    pub methods: Vec<String>,
    pub allowed_headers: Vec<String>,
    pub exposed_headers: Vec<String>,
    pub max_age_seconds: Option<u32>,
}

fn matches(pattern: &str, text: &[u8]) -> bool {
    let Some((start, end)) = pattern.split_once('*') else {
        return pattern.as_bytes().eq_ignore_ascii_case(text);
    };
    text.len() >= start.len() + end.len()
        && text[..start.len()].eq_ignore_ascii_case(start.as_bytes())
        && text[text.len() - end.len()..].eq_ignore_ascii_case(end.as_bytes())
}

impl CorsRule {
    /// Whether the rule allows a request from `origin` with `method` and all of the header names in
    /// `headers`.
    pub fn allows(&self, origin: &[u8], method: &[u8], headers: &[&[u8]]) -> bool {
        self.methods.iter().any(|allowed| allowed.as_bytes() == method)
            && self.origins.iter().any(|allowed| matches(allowed, origin))
            && headers.iter().all(|name| self.allowed_headers.iter().any(|allowed| matches(allowed, name)))
    }
}

#[test]
fn the_two_sides_of_a_wildcard_do_not_overlap() {
    assert!(matches("ab*ba", b"abba") && matches("ab*ba", b"AB-ba") && matches("*", b""));
    assert!(!matches("ab*ba", b"aba") && !matches("ab", b"abc"));
}
