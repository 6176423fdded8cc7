//! A node that serves TLS, and its certificate files.

use std::fs;
use std::net::TcpStream;

use rcgen::{CertificateParams, CertifiedIssuer, KeyPair, SignatureAlgorithm};
use rustls::pki_types::CertificateDer;

use super::process::Node;
use crate::harness::certificates::{ROOT_CA, ca_parameters, tls_client};
use crate::harness::s3::Client;

pub const TLS_FLAGS: [&str; 6] =
    ["--tls-listen", "127.0.0.1:0", "--tls-cert", "chain.pem", "--tls-key", "key.pem"];

impl Node {
    pub fn start_with_tls(flags: &[&str]) -> Self {
        let mut node = Self::unstarted();
        node.issue_certificate(&rcgen::PKCS_ECDSA_P256_SHA256);
        node.first_start(&[&TLS_FLAGS, flags].concat());
        node
    }

    /// Writes a new `chain.pem` and `key.pem`, and returns the node's certificate. An intermediate CA signs
    /// it, so a client can verify it only if the node serves the whole chain.
    pub fn issue_certificate(&self, algorithm: &'static SignatureAlgorithm) -> CertificateDer<'static> {
        let intermediate = CertifiedIssuer::signed_by(
            ca_parameters("intermediate"),
            KeyPair::generate().unwrap(),
            &*ROOT_CA,
        )
        .unwrap();
        let key = KeyPair::generate_for(algorithm).unwrap();
        let leaf =
            CertificateParams::new(["127.0.0.1".into()]).unwrap().signed_by(&key, &intermediate).unwrap();
        fs::write(self.scratch("chain.pem"), leaf.pem() + &intermediate.pem()).unwrap();
        fs::write(self.scratch("key.pem"), key.serialize_pem()).unwrap();
        leaf.into()
    }

    pub fn write_ca_certificate(&self, name: &str) {
        fs::write(self.scratch(name), ROOT_CA.pem()).unwrap();
    }

    /// A client for the TLS port.
    pub fn tls(&self) -> Client {
        let banner = self.stdout();
        let port = banner.lines().find_map(|line| line.split_once("https://127.0.0.1:")?.1.parse().ok());
        Client { port: port.expect("the node serves TLS"), tls: Some(&rustls::version::TLS13) }
    }

    pub fn served_certificate(&self) -> CertificateDer<'static> {
        let mut stream =
            tls_client(TcpStream::connect(("127.0.0.1", self.tls().port)).unwrap(), &rustls::version::TLS13);
        stream.conn.complete_io(&mut stream.sock).unwrap();
        stream.conn.peer_certificates().unwrap()[0].clone().into_owned()
    }
}
