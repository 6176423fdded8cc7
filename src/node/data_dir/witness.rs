//! The copy of the charter in `--data`, which lets one of two drives be sure that it is the later one.

use std::sync::Arc;

use super::directory::DataDirectory;
use crate::drive::{ArrayConfig, Fault, Witness};
use crate::node::error::Error;

pub const FILE: &str = "witness";

/// One that is damaged counts as lost.
pub fn read(directory: &DataDirectory) -> Result<Option<ArrayConfig>, Error> {
    let Some(text) = directory.read(FILE).unwrap_or_else(|_| Some(String::new().into())) else {
        return Ok(None);
    };
    match ArrayConfig::from_witness(&hex::decode(text.trim()).unwrap_or_default()) {
        Ok(config) => Ok(Some(config)),
        Err(newer @ Fault::Newer { .. }) => Err(Error(newer.to_string())),
        Err(_) => {
            tracing::warn!("{} is damaged, and counts as lost", directory.file(FILE).display());
            Ok(None)
        }
    }
}

/// Every start rewrites it, so this says that there has been none since the machine booted.
pub fn is_from_before_boot(directory: &DataDirectory) -> bool {
    let written = directory.file(FILE).metadata().and_then(|status| status.modified());
    let age = written.ok().and_then(|time| time.elapsed().ok());
    age.is_none_or(|age| age.as_secs() > rustix::system::sysinfo().uptime.unsigned_abs())
}

pub fn writer(directory: Arc<DataDirectory>) -> Witness {
    Box::new(move |bytes| directory.write(FILE, &(hex::encode(bytes) + "\n")).map_err(|error| error.0))
}
