//! The first tenant and its keys. There is no built-in password.

use std::path::PathBuf;

use zeroize::Zeroizing;

use super::data_directory::DataDirectory;
use super::{Context, Error};
use crate::catalog::Catalog;
use crate::cipher;
use crate::digest::equal_in_constant_time;

const FILE: &str = "credentials.env";
const FIRST_TENANT: &str = "default";

#[derive(Clone)]
pub struct Credentials {
    access_key: String,
    secret_key: Zeroizing<String>,
}

impl Credentials {
    pub fn new(access_key: String, secret_key: String) -> Result<Self, Error> {
        // These would end the key early in an Authorization header.
        let fits_a_header = access_key.bytes().all(|byte| byte.is_ascii_graphic() && !b"/,".contains(&byte));
        if !(3..=128).contains(&access_key.len()) || !fits_a_header {
            return Err(Error(
                "an access key has 3 to 128 ASCII characters, and no space, slash or comma".into(),
            ));
        }
        if !(8..=128).contains(&secret_key.len()) || secret_key.trim() != secret_key {
            return Err(Error(
                "a secret key has 8 to 128 characters, and no space or line break at either end".into(),
            ));
        }
        Ok(Self { access_key, secret_key: secret_key.into() })
    }

    fn random() -> Self {
        let text = |bytes: &[u8], alphabet: &[u8; 32]| {
            bytes.iter().map(|&byte| char::from(alphabet[usize::from(byte % 32)])).collect::<String>()
        };
        Self {
            access_key: text(&cipher::random::<20>(), b"ABCDEFGHIJKLMNOPQRSTUVWXYZ234567"),
            secret_key: text(&cipher::random::<40>(), b"abcdefghijklmnopqrstuvwxyz234567").into(),
        }
    }
}

/// The file with the keys that the first start made up, if it did and the operator has kept it.
pub fn file(directory: &DataDirectory) -> Option<PathBuf> {
    Some(directory.file(FILE)).filter(|path| path.exists())
}

/// Creates the first tenant at the first start. Later, keys that are given must be ones the node has.
pub async fn establish(
    catalog: &Catalog,
    directory: &DataDirectory,
    given: Option<Credentials>,
) -> Result<(), Error> {
    if catalog.snapshot().has_had_tenants() {
        let is_known = |given: Credentials| {
            catalog
                .snapshot()
                .key(&given.access_key)
                .is_some_and(|key| equal_in_constant_time(&key.secret, given.secret_key.as_bytes()))
        };
        let refusal = "PENSTOCK_ACCESS_KEY and PENSTOCK_SECRET_KEY differ from the keys that this node got at its first start, \
            and can't change them; unset both, or set them to those keys";
        return if given.is_none_or(is_known) { Ok(()) } else { Err(Error(refusal.into())) };
    }
    let Credentials { access_key, secret_key } = match given {
        Some(given) => given,
        None => {
            // Written first, so that no crash leaves a tenant whose keys nobody has.
            let made = Credentials::random();
            let text = format!(
                "export AWS_ACCESS_KEY_ID={}\nexport AWS_SECRET_ACCESS_KEY={}\n",
                made.access_key, *made.secret_key
            );
            directory.write(FILE, &Zeroizing::new(text))?;
            made
        }
    };
    catalog
        .create_tenant(FIRST_TENANT, true, &access_key, secret_key.as_bytes())
        .await
        .context("cannot create the first tenant")
}
