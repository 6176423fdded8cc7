//! The encoding that the index's users give their values: a version byte, and then the fields in postcard.
//!
//! A later version may add fields at the end of a row. When a row of an earlier version is read, the missing
//! fields are decoded from zeros, which postcard takes for `None`, `false`, an empty list or the first
//! variant. So no row ever has to be migrated.

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::device::Fault;

const VERSION: u8 = 2;
/// The zeros that are appended to a row of an earlier version. They must be enough for all the fields that
/// any kind of row has gained since.
const ADDED_FIELDS: [u8; 16] = [0; 16];

pub fn encode(value: &impl Serialize) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(256);
    bytes.push(VERSION);
    postcard::to_extend(value, bytes).expect("plain data serialises")
}

/// Decodes a row's value. `T` may have only the first few of the row's fields, and the rest are then ignored.
pub fn decode<T: DeserializeOwned>(row: &[u8]) -> Result<T, Fault> {
    let fields = match row {
        [VERSION, fields @ ..] => fields,
        [1..VERSION, fields @ ..] => &[fields, &ADDED_FIELDS].concat(),
        [] | [0, ..] => return Err(Fault::Damaged("a row has no version".into())),
        [version, ..] => return Err(Fault::Newer { what: "a row".into(), version: (*version).into() }),
    };
    postcard::from_bytes(fields).map_err(|error| Fault::Damaged(format!("a row is malformed: {error}")))
}

/// Whether `row` decodes to `value`. Comparing bytes would not do, since the row may be of an earlier
/// version.
pub fn equals<T: Serialize + DeserializeOwned>(row: &[u8], value: &T) -> Result<bool, Fault> {
    Ok(encode(&decode::<T>(row)?) == encode(value))
}

#[cfg(test)]
mod tests {
    use super::*;

    type Extended = (u8, Option<u8>, bool, String);

    #[test]
    fn fields_that_an_earlier_version_lacks_read_as_unset() {
        assert_eq!(decode::<Extended>(&[1, 7]), Ok((7, None, false, String::new())));
        assert_eq!(equals::<Extended>(&[1, 7], &(7, None, false, String::new())), Ok(true));
        assert_eq!(equals::<Extended>(&[1, 7], &(7, None, true, String::new())), Ok(false));
    }

    #[test]
    fn a_short_row_of_this_version_is_damaged_and_a_later_version_is_refused() {
        assert!(matches!(decode::<Extended>(&[VERSION, 7]), Err(Fault::Damaged(_))));
        assert!(matches!(decode::<u8>(&[VERSION + 1, 7]), Err(Fault::Newer { .. })));
    }
}
