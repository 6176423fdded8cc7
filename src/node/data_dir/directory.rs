//! Opens and locks the `--data` directory, and reads and writes the files in it.

use std::fs::{self, DirBuilder, File, TryLockError};
use std::io;
use std::os::unix::fs::{DirBuilderExt, MetadataExt, fchown};
use std::path::{Path, PathBuf};

use zeroize::Zeroizing;

use super::state_file::{StateFile, open_directory};
use crate::node::error::{Context, Error};
use crate::runtime::small_file;

const DEFAULT_DRIVE: &str = "drive";

/// The open `--data` directory. It is locked against other processes until this is dropped.
pub struct DataDirectory {
    path: PathBuf,
    handle: File,
}

impl DataDirectory {
    /// Opens the directory, creating it first if it doesn't exist.
    pub fn create(path: &Path) -> Result<Self, Error> {
        if !path.is_dir() {
            let created = DirBuilder::new().recursive(true).mode(0o700).create(path);
            created
                .and_then(|()| sync_parents(path))
                .context(format_args!("cannot create {}", path.display()))?;
        }
        let advice = "is in use by another Penstock node; stop that one, or choose another --data";
        Self::open_unless_in_use(path)?.ok_or_else(|| Error(format!("{} {advice}", path.display())))
    }

    pub fn open_unless_in_use(path: &Path) -> Result<Option<Self>, Error> {
        let handle = open_directory(path).context(format_args!("cannot open {}", path.display()))?;
        match handle.try_lock() {
            Ok(()) => Ok(Some(Self { path: path.into(), handle })),
            Err(TryLockError::WouldBlock) => Ok(None),
            Err(TryLockError::Error(error)) => {
                Err(error).context(format_args!("cannot lock {}", path.display()))
            }
        }
    }

    pub fn file(&self, name: &str) -> PathBuf {
        self.path.join(name)
    }

    /// Makes `path` absolute. A relative path is taken to be relative to this directory.
    pub fn resolve(&self, path: &Path) -> PathBuf {
        std::path::absolute(&self.path).unwrap_or_else(|_| self.path.clone()).join(path)
    }

    pub fn default_drive(&self) -> PathBuf {
        self.resolve(Path::new(DEFAULT_DRIVE))
    }

    pub fn read(&self, name: &str) -> Result<Option<Zeroizing<String>>, Error> {
        read_text(&self.file(name))
    }

    /// Finds the file `name` in order to change it. If `name` is a symbolic link, this gives the link's
    /// target.
    pub fn locate(&self, name: &str) -> Result<StateFile, Error> {
        let located = self.handle.metadata().and_then(|status| StateFile::locate(&self.file(name), &status));
        located.context(format_args!("cannot write {}", self.file(name).display()))
    }

    /// Replaces the file `name` atomically and durably. Only its owner can read it.
    pub fn write(&self, name: &str, text: &str) -> Result<(), Error> {
        self.locate(name)?.write(text)
    }

    /// If this process is root, gives a new `file` to the directory's owner. Root may be running a command
    /// for a node that runs as another user.
    pub fn give_to_owner(&self, file: &File) -> io::Result<()> {
        if !rustix::process::geteuid().is_root() {
            return Ok(());
        }
        let owner = self.handle.metadata()?;
        fchown(file, Some(owner.uid()), Some(owner.gid()))
    }

    pub fn remove(&self, name: &str) -> Result<(), Error> {
        match fs::remove_file(self.file(name)) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
            removed => removed.context(format_args!("cannot remove {}", self.file(name).display())),
        }
    }
}

/// Reads a small text file. Returns `None` if there is no such file.
pub fn read_text(path: &Path) -> Result<Option<Zeroizing<String>>, Error> {
    let what = format_args!("cannot read {}", path.display());
    match small_file::read_regular(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        read => Ok(Some(str::from_utf8(&read.context(what)?).context(what)?.to_owned().into())),
    }
}

/// Syncs the directories above `path`, so that a new file or directory there survives a power cut.
pub fn sync_parents(path: &Path) -> io::Result<()> {
    // Stops at the first directory that can't be opened: this process can't have just created that one.
    let mut parents = path
        .canonicalize()?
        .ancestors()
        .skip(1)
        .map_while(|parent| File::open(parent).ok())
        .collect::<Vec<_>>()
        .into_iter();
    parents.next().map_or(Ok(()), |parent| parent.sync_all())?;
    // Errors further up are ignored, since those directories may be on a read-only file system.
    parents.for_each(|parent| drop(parent.sync_all()));
    Ok(())
}
