//! An access key and its secret, as they are given or made up.

use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use crate::cipher;

#[derive(Clone, Serialize, Deserialize)]
pub struct Credentials {
    pub access_key: String,
    pub secret_key: Zeroizing<String>,
}

impl Credentials {
    pub fn random() -> Self {
        let text = |bytes: &[u8], alphabet: &[u8; 32]| {
            bytes.iter().map(|&byte| char::from(alphabet[usize::from(byte % 32)])).collect::<String>()
        };
        Self {
            access_key: text(&cipher::random::<20>(), b"ABCDEFGHIJKLMNOPQRSTUVWXYZ234567"),
            secret_key: text(&cipher::random::<40>(), b"abcdefghijklmnopqrstuvwxyz234567").into(),
        }
    }

    pub fn validate(&self) -> Result<(), &'static str> {
        let Self { access_key, secret_key } = self;
        // These would end the key early in an Authorization header.
        let fits_a_header = access_key.bytes().all(|byte| byte.is_ascii_graphic() && !b"/,".contains(&byte));
        if !(3..=128).contains(&access_key.len()) || !fits_a_header {
            return Err("an access key has 3 to 128 ASCII characters, and no space, slash or comma");
        }
        if !(8..=128).contains(&secret_key.len())
            || secret_key.trim() != **secret_key
            || secret_key.contains(char::is_control)
        {
            return Err(
                "a secret key has 8 to 128 characters, no control character, and no space at either end",
            );
        }
        Ok(())
    }
}
