//! Reads what the commands share as input: sizes, environment variables, secrets and text files.

use std::io::{self, Read};
use std::path::Path;
use std::str::FromStr;

use bytesize::ByteSize;
use serde::Deserialize;
use zeroize::Zeroizing;

use crate::node::{Context, Error};
use crate::runtime::small_file;

pub const DEFAULT_DATA: &str = "./penstock-data";

/// A number of bytes, written like `256MiB` or `2TB`.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(try_from = "toml::Value")]
pub struct Size(pub u64);

impl FromStr for Size {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let size = text
            .trim()
            .parse::<ByteSize>()
            .map_err(|_| format!("{text:?} is not a size, such as 256MiB or 2TB"))?;
        Ok(Self(size.as_u64()))
    }
}

impl TryFrom<toml::Value> for Size {
    type Error = String;

    fn try_from(value: toml::Value) -> Result<Self, String> {
        as_flag(value).parse()
    }
}

/// Converts a value of the configuration file to the text that its flag would take. So a number needs no
/// quotes, and a list becomes its items joined by commas.
pub fn as_flag(value: toml::Value) -> String {
    match value {
        toml::Value::String(text) => text,
        toml::Value::Array(items) => Vec::from_iter(items.into_iter().map(as_flag)).join(","),
        other => other.to_string(),
    }
}

/// Reads an environment variable. An empty one counts as unset.
pub fn env_var(name: &str) -> Result<Option<String>, Error> {
    let value = std::env::var_os(name).filter(|value| !value.is_empty());
    value.map(|value| value.into_string().map_err(|_| Error(format!("{name} is not UTF-8")))).transpose()
}

/// Returns `given`, or the text on standard input if `given` is `-`.
pub fn read_secret(given: String) -> Result<String, Error> {
    const MAX_BYTES: usize = 1024;
    if given != "-" {
        return Ok(given);
    }
    Ok(read_text(Path::new("-"), MAX_BYTES)?.trim_end_matches(['\r', '\n']).into())
}

/// Reads a UTF-8 file of at most `max_bytes`, dropping any byte order mark. The path `-` is standard input.
pub fn read_text(path: &Path, max_bytes: usize) -> Result<String, Error> {
    const BOM: &str = "\u{feff}";
    let read = || {
        let mut bytes = Zeroizing::new(Vec::new());
        if path == Path::new("-") {
            io::stdin().take((BOM.len() + max_bytes + 1) as u64).read_to_end(&mut bytes)?;
        } else {
            bytes = small_file::read(path)?;
        }
        let bytes = bytes.strip_prefix(BOM.as_bytes()).unwrap_or(&bytes);
        if bytes.len() > max_bytes {
            return Err(io::Error::other(format!("it has more than {max_bytes} bytes")));
        }
        let text = str::from_utf8(bytes).ok().filter(|text| !text.contains('\0'));
        text.map(String::from).ok_or_else(|| io::Error::other("it is not in UTF-8; save it in that encoding"))
    };
    read().context(format_args!("cannot read {}", path.display()))
}
