//! A form's fields: the names and values that come before its file.

use std::collections::BTreeMap;

use crate::s3::error::{Code, S3Error};
use crate::schema::BLOCK;

/// The limit on everything that comes before a form's file. What follows the file has the same limit again.
pub const MAX_FIELD_BYTES: usize = BLOCK;
const FILENAME: &str = "${filename}";

/// A form's fields, by their names in lower case.
#[derive(Default)]
pub struct Fields(BTreeMap<String, String>);

impl Fields {
    pub fn get(&self, name: &str) -> Option<&str> {
        self.0.get(name).map(String::as_str)
    }

    pub fn iter(&self) -> impl Iterator<Item = (&str, &str)> {
        self.0.iter().map(|(name, value)| (&name[..], &value[..]))
    }

    /// Sets a field, and returns its previous value.
    pub fn set(&mut self, name: &str, value: String) -> Option<String> {
        self.0.insert(name.to_ascii_lowercase(), value)
    }

    /// Replaces `${filename}` in every field but the POST policy and the signature. The size limit applies to
    /// the result, and is checked before each value is built.
    pub(super) fn expand_filename(&mut self, filename: &str) -> Result<(), S3Error> {
        // Some browsers send the file's whole path.
        let filename = filename.rsplit(['/', '\\']).next().unwrap_or_default();
        let mut remaining = MAX_FIELD_BYTES;
        for (name, value) in &mut self.0 {
            let is_literal = matches!(&name[..], "policy" | "signature" | "x-amz-signature");
            let count = if is_literal { 0 } else { value.matches(FILENAME).count() };
            let len = name.len() + value.len() - count * FILENAME.len() + count * filename.len();
            remaining = remaining.checked_sub(len).ok_or_else(fields_too_large)?;
            if count > 0 {
                *value = value.replace(FILENAME, filename);
            }
        }
        Ok(())
    }
}

pub fn fields_too_large() -> S3Error {
    Code::MaxPostPreDataLengthExceededError
        .because(format!("A form's fields can take {} KiB.", MAX_FIELD_BYTES >> 10))
}
