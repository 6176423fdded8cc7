//! Turns a version's metadata, tags and checksums into the headers and requests that another S3 service
//! takes.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use quick_xml::escape::partial_escape;

use crate::catalog::Tags;
use crate::digest::Checksum;
use crate::remote::{Headers, Method, RemoteClient, Request, escape};
use crate::schema::{EncryptionKind, Head};

/// The headers that describe an object when it is written. `storage_class` is the replication rule's, if it
/// has one.
pub fn of_object(client: &RemoteClient, head: &Head, storage_class: Option<&str>) -> Headers {
    let (attributes, mut headers) = (&head.attributes, client.storage_class_headers(storage_class));
    attributes.properties.iter().for_each(|(name, value)| headers.add(name, value));
    if !attributes.tags.is_empty() {
        let pairs = attributes.tags.iter().map(|(key, value)| format!("{}={}", escape(key), escape(value)));
        headers.add("x-amz-tagging", Vec::from_iter(pairs).join("&"));
    }
    if attributes.encryption() == Some(EncryptionKind::Requested) {
        headers.add("x-amz-server-side-encryption", "AES256");
    }
    headers
}

pub fn of_checksum(checksum: Option<&Checksum>) -> Headers {
    let mut headers = Headers::default();
    if let Some(checksum) = checksum {
        let name = format!("x-amz-checksum-{}", checksum.algorithm().name());
        headers.add(&name, BASE64_STANDARD.encode(checksum.bytes()));
    }
    headers
}

/// The request that replaces all of an object's tags with `tags`.
pub fn tagging(key: &str, tags: &Tags) -> Request {
    if tags.is_empty() {
        return Request::new(Method::DELETE, key).parameter("tagging", "");
    }
    // An XML parser would turn a bare CR into an LF.
    let text = |text| partial_escape(text).replace('\r', "&#13;");
    let tags = tags
        .iter()
        .map(|(key, value)| format!("<Tag><Key>{}</Key><Value>{}</Value></Tag>", text(key), text(value)));
    let document = format!("<Tagging><TagSet>{}</TagSet></Tagging>", String::from_iter(tags));
    Request::new(Method::PUT, key).parameter("tagging", "").xml(document)
}
