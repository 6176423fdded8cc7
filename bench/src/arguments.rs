//! Parsers for the values that several commands take.

use std::time::Duration;

use anyhow::{Error, Result, ensure};
use bytesize::ByteSize;

pub fn parse_size(text: &str) -> Result<u64> {
    let ByteSize(bytes) = text.parse().map_err(Error::msg)?;
    ensure!((1..=1 << 50).contains(&bytes), "expected a size between 1 byte and 1PiB");
    Ok(bytes)
}

pub fn parse_seconds(text: &str) -> Result<Duration> {
    Ok(Duration::try_from_secs_f64(text.parse()?)?)
}
