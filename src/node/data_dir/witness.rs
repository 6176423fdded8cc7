//! The witness: a copy of the array's configuration in `--data`. It breaks ties, so that a node with two
//! drives can start from one of them and be sure that it has the latest state.

use std::sync::Arc;

use super::directory::DataDirectory;
use crate::array::{ArrayConfig, Witness};
use crate::device::Fault;
use crate::node::error::Error;

pub const FILE: &str = "witness";

/// Returns `None` if the witness is missing or damaged. A witness in a newer format is an error.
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

/// Whether the witness was last written before the machine booted. Every start rewrites it, so this means
/// that the node hasn't started since the boot.
pub fn is_from_before_boot(directory: &DataDirectory) -> bool {
    let written = directory.file(FILE).metadata().and_then(|status| status.modified());
    let age = written.ok().and_then(|time| time.elapsed().ok());
    age.is_none_or(|age| age.as_secs() > rustix::system::sysinfo().uptime.unsigned_abs())
}

/// The callback with which the array saves each new configuration to the witness.
pub fn writer(directory: Arc<DataDirectory>) -> Witness {
    Box::new(move |bytes| directory.write(FILE, &(hex::encode(bytes) + "\n")).map_err(|error| error.0))
}
