//! Virtual-hosted-style addressing, in which the host `photos.s3.example.com` names the bucket `photos`.

use std::net::IpAddr;

use crate::http::{Request, split_once};
use crate::s3::error::{Code, S3Error};

/// The domains whose subdomains are buckets. The longest come first, since one may be a subdomain of another.
#[derive(Clone)]
pub struct Domains(Vec<String>);

fn is_host_name(name: &str) -> bool {
    let is_label = |label: &str| {
        !label.is_empty() && label.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte))
    };
    name.split('.').all(is_label)
}

impl Domains {
    /// Validates the configured domains, and adds `localhost`, because some SDKs use `bucket.localhost` by
    /// default.
    pub fn new(names: &[String]) -> Result<Self, String> {
        let mut domains = vec!["localhost".to_owned()];
        for name in names {
            let domain = name.strip_suffix('.').unwrap_or(name);
            if !is_host_name(domain) || domain.parse::<IpAddr>().is_ok() {
                return Err(format!(
                    "{name:?} is not a host's name, such as s3.example.com, without a scheme or port"
                ));
            }
            domains.push(domain.to_ascii_lowercase());
        }
        domains.sort_by_key(|domain| std::cmp::Reverse(domain.len()));
        Ok(Self(domains))
    }

    /// Returns the bucket that the `Host` header names, or `None` for a path-style request.
    pub fn bucket_of(&self, request: &Request) -> Result<Option<String>, S3Error> {
        let host = request.header("host").and_then(|host| str::from_utf8(host).ok()).unwrap_or_default();
        let host = split_once(host, b':').map_or(host, |(name, _)| name);
        let host = host.strip_suffix('.').unwrap_or(host);
        let prefix = self.0.iter().find_map(|domain| {
            let (prefix, end) = host.split_at_checked(host.len().checked_sub(domain.len())?)?;
            (end.eq_ignore_ascii_case(domain) && (prefix.is_empty() || prefix.ends_with('.')))
                .then_some(prefix)
        });
        match prefix.and_then(|prefix| prefix.strip_suffix('.')) {
            None => Ok(None),
            Some(bucket) if is_host_name(bucket) => Ok(Some(bucket.to_ascii_lowercase())),
            Some(_) => {
                Err(Code::InvalidBucketName.because("The Host header does not begin with a bucket's name."))
            }
        }
    }
}
