//! The token with which the operator logs in to the console. The first `penstock console` creates it.

use zeroize::Zeroizing;

use super::directory::DataDirectory;
use crate::cipher;
use crate::node::error::Error;

const FILE: &str = "console.token";
const DIGITS: usize = 64;

/// Returns `None` if there is no token. An empty or truncated file counts as none, so it lets nobody in.
pub fn read(directory: &DataDirectory) -> Result<Option<Zeroizing<String>>, Error> {
    let token = directory.read(FILE)?.map(|text| Zeroizing::new(text.trim().to_owned()));
    Ok(token.filter(|token| token.len() == DIGITS))
}

pub fn replace(directory: &DataDirectory) -> Result<Zeroizing<String>, Error> {
    let token = Zeroizing::new(hex::encode(cipher::random::<{ DIGITS / 2 }>()));
    directory.write(FILE, &token).map(|()| token)
}
