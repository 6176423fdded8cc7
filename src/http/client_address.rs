//! Where a request comes from. `X-Forwarded-` headers are believed only from the proxies that the operator
//! lists.

use std::net::{IpAddr, SocketAddr};

use ipnet::IpNet;

use super::request::Request;

/// The client's address, and how it has connected.
#[derive(Clone, Copy)]
pub struct Origin {
    /// `None` if the address is unknown, as when a proxy has sent something that is not an address.
    pub address: Option<IpAddr>,
    pub is_secure: bool,
    /// Such as `1.3`. It is `None` without TLS, and behind a proxy, which doesn't say what its client used.
    pub tls_version: Option<&'static str>,
}

impl Origin {
    /// `self` describes the connection's other end. If that is one of the `proxies`, this returns the client
    /// that the request's headers name.
    pub(super) fn resolve_proxies(self, proxies: &[IpNet], request: &Request) -> Self {
        let is_proxy = |address: Option<IpAddr>| {
            address.is_some_and(|address| proxies.iter().any(|network| network.contains(&address)))
        };
        if !is_proxy(self.address) {
            return self;
        }
        // Each proxy appends the address of its own peer. So the last address that is not a trusted proxy's
        // is the client's, and any before it may be forged.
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

/// Accepts an address with a port too, since some proxies add one.
fn parse_address(text: &[u8]) -> Option<IpAddr> {
    let text = str::from_utf8(text).ok()?;
    let address = text.parse().or_else(|_| text.parse::<SocketAddr>().map(|address| address.ip()));
    address.ok().map(|address| address.to_canonical())
}
