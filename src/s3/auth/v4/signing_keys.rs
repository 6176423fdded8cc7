//! Derives and caches signing keys. Deriving one takes four HMACs, and a client uses the same one for a whole
//! day.

use std::cell::RefCell;
use std::rc::Rc;

use foldhash::HashMap;
use zeroize::Zeroizing;

use super::parse::ParsedSignature;
use crate::catalog::AccessKey;
use crate::digest::HmacKey;
use crate::s3::error::S3Error;

const MAX_CACHED_KEYS: usize = 1024;

struct CachedKey {
    access_key: Rc<AccessKey>,
    key: Rc<HmacKey>,
}

/// One core's recently used signing keys, by credential. The cache is emptied when it is full.
#[derive(Default)]
pub struct SigningKeyCache(RefCell<HashMap<String, CachedKey>>);

pub fn derive_signing_key(access_key: &AccessKey, scope: &str) -> HmacKey {
    let root = HmacKey::new(&Zeroizing::new([b"AWS4", &access_key.secret[..]].concat()));
    scope.split('/').fold(root, |key, part| HmacKey::new(&key.sign(part.as_bytes())))
}

impl SigningKeyCache {
    /// Runs `verify` with the signing key for `parsed`. A new key is cached only if `verify` succeeds, so
    /// that untrusted clients can't evict the keys of others.
    #[inline]
    pub fn with_key<T>(
        &self,
        parsed: &ParsedSignature<'_>,
        access_key: &Rc<AccessKey>,
        verify: impl FnOnce(&Rc<HmacKey>) -> Result<T, S3Error>,
    ) -> Result<T, S3Error> {
        let mut keys = self.0.borrow_mut();
        if let Some(cached) =
            keys.get(parsed.credential).filter(|cached| Rc::ptr_eq(&cached.access_key, access_key))
        {
            return verify(&cached.key);
        }
        let key = Rc::new(derive_signing_key(access_key, parsed.scope));
        let verified = verify(&key)?;
        if keys.len() == MAX_CACHED_KEYS {
            keys.clear();
        }
        keys.insert(parsed.credential.into(), CachedKey { access_key: access_key.clone(), key });
        Ok(verified)
    }
}
