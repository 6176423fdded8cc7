//! The encoding that the index's users give their values: a version byte, then postcard.

use serde::{Deserialize, Serialize};

use crate::drive::Fault;

const VERSION: u8 = 1;

pub fn encode(value: &impl Serialize) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(256);
    bytes.push(VERSION);
    postcard::to_extend(value, bytes).expect("plain data serialises")
}

/// A type that holds only the first fields of a row decodes from it too.
pub fn decode<'a, T: Deserialize<'a>>(row: &'a [u8]) -> Result<T, Fault> {
    match row {
        [VERSION, fields @ ..] => postcard::from_bytes(fields)
            .map_err(|error| Fault::Damaged(format!("a row is malformed: {error}"))),
        [version @ 2..=u8::MAX, ..] => Err(Fault::Newer { what: "a row".into(), version: (*version).into() }),
        _ => Err(Fault::Damaged("a row has no version".into())),
    }
}
