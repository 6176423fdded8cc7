//! Opens the audit log for a node that serves, and for a command on one that is stopped.

use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use super::directory::DataDirectory;
use crate::audit::{LogFile, Rotation, Writer};
use crate::node::error::{Context, Error};

/// Holds the path of the audit log that the last start used. A command on the stopped node has no
/// configuration, so it finds the log through this file.
const PATH_FILE: &str = "audit-log.path";

pub struct AuditSettings {
    pub path: PathBuf,
    pub rotation: Rotation,
}

/// Opens the audit log, if there is to be one, and starts its writer. If the log is a plain file, its path is
/// saved for [`open_for_command`].
pub fn start(
    directory: &DataDirectory,
    settings: Option<AuditSettings>,
    queue_bytes: usize,
) -> Result<Option<Writer>, Error> {
    let Some(AuditSettings { path, rotation }) = settings else {
        return directory.remove(PATH_FILE).map(|()| None);
    };
    let what = format!("cannot open the audit log {}", path.display());
    let path = std::path::absolute(&path).context(&what)?;
    let file = LogFile::open(&path, rotation).context(&what)?;
    match path.to_str().filter(|_| file.is_rotated()) {
        // An unchanged path is not rewritten, so that a full file system doesn't keep the node from starting.
        Some(text) if directory.read(PATH_FILE)?.is_some_and(|saved| *saved == text) => {}
        Some(text) => directory.write(PATH_FILE, text)?,
        None => directory.remove(PATH_FILE)?,
    }
    Writer::start(file, queue_bytes).map(Some).context(what)
}

/// Opens the last start's audit log for a command on the stopped node. If the log can't be opened, this warns
/// and returns `None`: the command may be the one that repairs the node, so it must still run.
pub fn open_for_command(directory: &DataDirectory) -> Result<Option<Writer>, Error> {
    let Some(path) = directory.read(PATH_FILE)? else { return Ok(None) };
    let writer = std::fs::metadata(directory.file(""))
        .and_then(|status| LogFile::open_existing(Path::new(&*path), status.uid()))
        .and_then(|file| Writer::start(file, usize::MAX));
    Ok(writer
        .inspect_err(|error| tracing::warn!("this command is not in the audit log {:?}: {error}", *path))
        .ok())
}
