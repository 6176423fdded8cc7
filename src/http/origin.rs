//! Where a request comes from. Only the proxies that the operator lists can speak for a client.

use std::net::{IpAddr, SocketAddr};

use ipnet::IpNet;

use super::request::Request;

#[derive(Clone, Copy)]
pub struct Origin {
    /// `None` if a proxy gave something that is no address.
    pub address: Option<IpAddr>,
    pub is_secure: bool,
    /// Such as `1.3`. It is `None` without TLS, and behind a proxy, which doesn't say what its client used.
    pub tls_version: Option<&'static str>,
}

impl Origin {
    /// `self` is the connection's other end.
    pub(super) fn resolve_proxies(self, proxies: &[IpNet], request: &Request) -> Self {
        let is_proxy = |address: Option<IpAddr>| {
            address.is_some_and(|address| proxies.iter().any(|network| network.contains(&address)))
        };
        if !is_proxy(self.address) {
            return self;
        }
        // Each proxy adds its own peer at the end. All before the last stranger may be made up.
        let hops: Vec<_> = request.list("x-forwarded-for").map(parse_address).collect();
        let address = hops.iter().rfind(|&&hop| !is_proxy(hop)).or(hops.first()).copied();
        let scheme = request.list("x-forwarded-proto").last();
        Self {
            address: address.unwrap_or(self.address),
            is_secure: scheme.map_or(self.is_secure, |scheme| scheme.eq_ignore_ascii_case(b"https")),
            tls_version: self.tls_version.filter(|_| address.is_none() && scheme.is_none()),
        }
    }
}

/// Some proxies add the port.
fn parse_address(text: &[u8]) -> Option<IpAddr> {
    let text = str::from_utf8(text).ok()?;
    let address = text.parse().or_else(|_| text.parse::<SocketAddr>().map(|address| address.ip()));
    address.ok().map(|address| address.to_canonical())
}
