//! Opens the audit log for a node that serves, and for a command on one that is stopped.

use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use super::directory::DataDirectory;
use crate::audit::{LogFile, Rotation, Writer};
use crate::node::error::{Context, Error};

/// Names the log of the last start, since a command has no configuration.
const PATH_FILE: &str = "audit-log.path";

pub struct AuditSettings {
    pub path: PathBuf,
    pub rotation: Rotation,
}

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
        // Unless it has changed, so that a full file system doesn't keep the node from starting.
        Some(text) if directory.read(PATH_FILE)?.is_some_and(|saved| *saved == text) => {}
        Some(text) => directory.write(PATH_FILE, text)?,
        None => directory.remove(PATH_FILE)?,
    }
    Writer::start(file, queue_bytes).map(Some).context(what)
}

/// A command may be what mends the node, so it goes on without its line.
pub fn open_for_command(directory: &DataDirectory) -> Result<Option<Writer>, Error> {
    let Some(path) = directory.read(PATH_FILE)? else { return Ok(None) };
    let writer = std::fs::metadata(directory.file(""))
        .and_then(|status| LogFile::open_existing(Path::new(&*path), status.uid()))
        .and_then(|file| Writer::start(file, usize::MAX));
    Ok(writer
        .inspect_err(|error| tracing::warn!("this command is not in the audit log {:?}: {error}", *path))
        .ok())
}
