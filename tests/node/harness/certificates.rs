//! A certificate authority for the nodes' certificates, and a TLS client that trusts it.

use std::net::TcpStream;
use std::sync::{Arc, LazyLock};

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use rustls::{ClientConfig, ClientConnection, RootCertStore, StreamOwned, SupportedProtocolVersion};

pub static ROOT_CA: LazyLock<CertifiedIssuer<KeyPair>> = LazyLock::new(|| {
    CertifiedIssuer::self_signed(ca_parameters("root"), KeyPair::generate().unwrap()).unwrap()
});

pub fn ca_parameters(name: &str) -> CertificateParams {
    let mut parameters = CertificateParams::default();
    parameters.distinguished_name.push(DnType::CommonName, name);
    parameters.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    parameters
}

/// Wraps `stream` in TLS of exactly this version, trusting only `ROOT_CA`.
pub fn tls_client(
    stream: TcpStream,
    version: &'static SupportedProtocolVersion,
) -> StreamOwned<ClientConnection, TcpStream> {
    let mut roots = RootCertStore::empty();
    roots.add(ROOT_CA.der().clone()).unwrap();
    let builder = ClientConfig::builder_with_provider(rustls::crypto::aws_lc_rs::default_provider().into());
    let config = builder
        .with_protocol_versions(&[version])
        .unwrap()
        .with_root_certificates(roots)
        .with_no_client_auth();
    StreamOwned::new(
        ClientConnection::new(Arc::new(config), "127.0.0.1".try_into().unwrap()).unwrap(),
        stream,
    )
}
