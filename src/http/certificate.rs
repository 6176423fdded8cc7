//! The server's TLS certificate, which can be reloaded while the node runs.

use std::path::{Path, PathBuf};
use std::sync::{Arc, PoisonError, RwLock};

use rustls::ServerConfig;
use rustls::crypto::aws_lc_rs::default_provider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::server::{ClientHello, ResolvesServerCert};
use rustls::sign::CertifiedKey;
use zeroize::Zeroizing;

use crate::runtime::small_file;

/// A certificate chain and its private key, with the PEM files that they come from.
#[derive(Debug)]
pub struct Certificate {
    chain_file: PathBuf,
    key_file: PathBuf,
    /// This lock is taken once for each handshake, and never for a request.
    current: RwLock<Arc<CertifiedKey>>,
}

impl Certificate {
    pub fn load(chain_file: PathBuf, key_file: PathBuf) -> Result<Arc<Self>, String> {
        let current = RwLock::new(read_pair(&chain_file, &key_file)?);
        Ok(Arc::new(Self { chain_file, key_file, current }))
    }

    /// Reads both files again, for new connections. After an error, the previous certificate stays in use.
    pub fn reload(&self) -> Result<(), String> {
        let pair = read_pair(&self.chain_file, &self.key_file)?;
        *self.current.write().unwrap_or_else(PoisonError::into_inner) = pair;
        Ok(())
    }

    pub fn into_config(self: Arc<Self>) -> Arc<ServerConfig> {
        let builder = ServerConfig::builder_with_provider(default_provider().into())
            .with_safe_default_protocol_versions();
        let mut config =
            builder.expect("the provider has TLS 1.2 and 1.3").with_no_client_auth().with_cert_resolver(self);
        config.alpn_protocols = vec![b"http/1.1".into(), b"http/1.0".into()];
        Arc::new(config)
    }
}

impl ResolvesServerCert for Certificate {
    fn resolve(&self, _: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        Some(self.current.read().unwrap_or_else(PoisonError::into_inner).clone())
    }
}

fn read_pem(path: &Path) -> Result<Zeroizing<String>, String> {
    let bytes = small_file::read(path).map_err(|error| format!("cannot read {}: {error}", path.display()))?;
    match str::from_utf8(&bytes).ok().filter(|text| !text.contains('\0')) {
        // Remove every byte-order mark: files that were joined into a chain may each have had one.
        Some(text) => Ok(text.replace('\u{feff}', "").into()),
        None => Err(format!("{} is not PEM text in ASCII or UTF-8; it may be DER or UTF-16", path.display())),
    }
}

fn read_pair(chain_file: &Path, key_file: &Path) -> Result<Arc<CertifiedKey>, String> {
    let (chain_name, key_name) = (chain_file.display(), key_file.display());
    let chain =
        CertificateDer::pem_slice_iter(read_pem(chain_file)?.as_bytes()).collect::<Result<Vec<_>, _>>();
    let chain = chain
        .ok()
        .filter(|chain| !chain.is_empty())
        .ok_or_else(|| format!("{chain_name} holds no whole PEM certificate"))?;
    let key = read_pem(key_file)?;
    if key.contains("ENCRYPTED") {
        return Err(format!("{key_name} needs a passphrase; remove that with `openssl pkey`"));
    }
    // The parser's own error is dropped, since it may quote the key.
    let key = PrivateKeyDer::from_pem_slice(key.as_bytes())
        .map_err(|_| format!("{key_name} holds no whole PEM private key"))?;
    CertifiedKey::from_der(chain, key, &default_provider()).map(Arc::new).map_err(|error| match error {
        rustls::Error::InconsistentKeys(_) => {
            format!("{key_name} is not the key of the first certificate in {chain_name}")
        }
        other => format!("cannot use {chain_name} with {key_name}: {other}"),
    })
}
