//! The XML documents that tests of several subjects send.

use super::request::Request;

pub fn tagging(tags: &[(impl AsRef<str>, impl AsRef<str>)]) -> String {
    let tag = |key: &str, value: &str| format!("<Tag><Key>{key}</Key><Value>{value}</Value></Tag>");
    let tags: String = tags.iter().map(|(key, value)| tag(key.as_ref(), value.as_ref())).collect();
    format!("<Tagging><TagSet>{tags}</TagSet></Tagging>")
}

pub fn versioning(content: &str) -> Request {
    Request::configure("versioning", &format!("<VersioningConfiguration>{content}</VersioningConfiguration>"))
}

/// An enabled replication rule whose destination is `remote`. `more` is further XML elements of the rule.
pub fn replication_rule(remote: &str, more: &str) -> String {
    format!(
        "<Rule><Status>Enabled</Status>{more}<Destination><Bucket>arn:aws:s3:::{remote}</Bucket></Destination></Rule>"
    )
}

pub fn replication(rules: &str) -> Request {
    Request::configure(
        "replication",
        &format!("<ReplicationConfiguration>{rules}</ReplicationConfiguration>"),
    )
}
