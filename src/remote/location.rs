//! Where a remote's bucket is, worked out from the remote's URL and settings.

use std::net::Ipv4Addr;

use http::Uri;

use crate::catalog::Remote;

pub(super) struct Location {
    pub is_secure: bool,
    /// The value of the `Host` header.
    pub host: String,
    /// The host and port to connect to.
    pub address: String,
    /// The bucket's path, escaped and without a final slash. It is empty if the host names the bucket.
    pub path: String,
    pub region: String,
}

impl Location {
    pub fn of(remote: &Remote) -> Result<Self, String> {
        // The message does not quote the URL, which may hold a password.
        let malformed =
            || "--url must look like https://HOST[:PORT][/PATH], with no user and no query".to_owned();
        let url: Uri = remote.url.parse().map_err(|_| malformed())?;
        let (Some(scheme @ ("http" | "https")), Some(authority), None) =
            (url.scheme_str(), url.authority(), url.query())
        else {
            return Err(malformed());
        };
        let has_bad_port = authority.port().is_none() && authority.as_str() != authority.host();
        if has_bad_port || authority.host().is_empty() || remote.url.contains(['@', '#']) {
            return Err(malformed());
        }
        let default_port = if scheme == "https" { ":443" } else { ":80" };
        let host = authority.as_str().strip_suffix(default_port).unwrap_or(authority.as_str());
        let at_aws = host.strip_prefix("s3.").and_then(|rest| rest.strip_suffix(".amazonaws.com"));
        let region = remote.region.as_deref().or(at_aws.and_then(|labels| labels.rsplit('.').next()));
        let (bucket, base) = (&remote.bucket, url.path().trim_end_matches('/'));
        let mut location = Self {
            is_secure: scheme == "https",
            host: host.into(),
            address: host.into(),
            path: format!("{base}/{bucket}"),
            region: region.unwrap_or("us-east-1").into(),
        };
        if remote.is_virtual_hosted {
            let name = authority.host();
            if name.starts_with('[') || name.parse::<Ipv4Addr>().is_ok() || !base.is_empty() {
                return Err("--addressing virtual needs a URL with a host's name, and with no path".into());
            } else if !bucket.split('.').all(is_label) {
                return Err("--addressing virtual needs a bucket whose name can be part of a host's".into());
            }
            (location.host, location.path) = (format!("{bucket}.{host}"), String::new());
            // Every name under `localhost` is this machine (RFC 6761), but few resolvers know that.
            if !name.eq_ignore_ascii_case("localhost") {
                location.address = location.host.clone();
            }
        }
        Ok(location)
    }

    /// The full path that is sent and signed, for a path `below` the bucket's.
    pub fn path_of(&self, below: &str) -> String {
        if self.path.is_empty() && below.is_empty() { "/".into() } else { format!("{}{below}", self.path) }
    }
}

/// Whether `text` can be a label in a host name. Capitals are refused: host names ignore case, so a capital
/// letter would name another bucket.
fn is_label(text: &str) -> bool {
    (1..=63).contains(&text.len())
        && text.trim_matches('-') == text
        && text.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-'))
}

#[test]
fn a_virtual_hosted_bucket_is_named_in_the_host() {
    let location = |url: &str, bucket: &str| {
        let remote =
            Remote { url: url.into(), bucket: bucket.into(), is_virtual_hosted: true, ..Remote::default() };
        let location = Location::of(&remote).ok()?;
        Some(
            [
                location.path_of(""),
                location.path_of("/key"),
                location.host,
                location.address,
                location.region,
            ]
            .join(" "),
        )
    };
    assert_eq!(
        location("https://s3.eu-west-3.amazonaws.com/", "a.b").unwrap(),
        "/ /key a.b.s3.eu-west-3.amazonaws.com a.b.s3.eu-west-3.amazonaws.com eu-west-3"
    );
    assert_eq!(location("http://localhost:9", "b").unwrap(), "/ /key b.localhost:9 localhost:9 us-east-1");
    for (url, bucket) in
        [("http://[::1]", "b"), ("http://host/path", "b"), ("http://host", "a_b"), ("http://host", "B")]
    {
        assert_eq!(location(url, bucket), None, "{url} {bucket}");
    }
}

#[test]
fn a_url_gives_the_host_the_path_and_at_aws_the_region() {
    let location = |url: &str| {
        let location =
            Location::of(&Remote { url: url.into(), bucket: "b".into(), ..Remote::default() }).ok()?;
        Some(format!("{} {} {}", location.host, location.path, location.region))
    };
    assert_eq!(
        location("https://s3.eu-west-3.amazonaws.com:443/").unwrap(),
        "s3.eu-west-3.amazonaws.com /b eu-west-3"
    );
    assert_eq!(location("https://s3.amazonaws.com").unwrap(), "s3.amazonaws.com /b us-east-1");
    assert_eq!(location("http://[::1]:10000/account/").unwrap(), "[::1]:10000 /account/b us-east-1");
    for url in
        ["", "host:9000", "ftp://host", "http://a:b@host", "http://host/?a", "http://host:99999", "http://"]
    {
        assert_eq!(location(url), None, "{url}");
    }
}
