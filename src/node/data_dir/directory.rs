//! The `--data` directory: what a node keeps outside its drives.

use std::fs::{self, DirBuilder, File, TryLockError};
use std::io;
use std::os::unix::fs::{DirBuilderExt, MetadataExt, fchown};
use std::path::{Path, PathBuf};

use zeroize::Zeroizing;

use super::state_file::{StateFile, open_directory};
use crate::node::error::{Context, Error};
use crate::runtime::small_file;

const DEFAULT_DRIVE: &str = "drive";

/// Locked against other processes for as long as this lives.
pub struct DataDirectory {
    path: PathBuf,
    handle: File,
}

impl DataDirectory {
    pub fn create(path: &Path) -> Result<Self, Error> {
        if !path.is_dir() {
            let created = DirBuilder::new().recursive(true).mode(0o700).create(path);
            created
                .and_then(|()| sync_parents(path))
                .context(format_args!("cannot create {}", path.display()))?;
        }
        Self::open(path)
    }

    pub fn open(path: &Path) -> Result<Self, Error> {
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

    /// An absolute path, from one that may be relative to the directory.
    pub fn resolve(&self, path: &Path) -> PathBuf {
        std::path::absolute(&self.path).unwrap_or_else(|_| self.path.clone()).join(path)
    }

    pub fn default_drive(&self) -> PathBuf {
        self.resolve(Path::new(DEFAULT_DRIVE))
    }

    pub fn read(&self, name: &str) -> Result<Option<Zeroizing<String>>, Error> {
        read_text(&self.file(name))
    }

    /// The file of that name, or the one that a link of that name leads to.
    pub fn locate(&self, name: &str) -> Result<StateFile, Error> {
        let located = self.handle.metadata().and_then(|status| StateFile::locate(&self.file(name), &status));
        located.context(format_args!("cannot write {}", self.file(name).display()))
    }

    /// Replaces the file whole or not at all, durably. Only its owner can read it.
    pub fn write(&self, name: &str, text: &str) -> Result<(), Error> {
        self.locate(name)?.write(text)
    }

    /// Root may be running a command for a node that runs as another user, who must own a new file.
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

/// Gives `None` if there is no such file.
pub fn read_text(path: &Path) -> Result<Option<Zeroizing<String>>, Error> {
    let what = format_args!("cannot read {}", path.display());
    match small_file::read_regular(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        read => Ok(Some(str::from_utf8(&read.context(what)?).context(what)?.to_owned().into())),
    }
}

/// Makes a new file's or directory's name survive a power cut.
pub fn sync_parents(path: &Path) -> io::Result<()> {
    // A directory that we can't read is none that we have just made.
    let mut parents = path
        .canonicalize()?
        .ancestors()
        .skip(1)
        .map_while(|parent| File::open(parent).ok())
        .collect::<Vec<_>>()
        .into_iter();
    parents.next().map_or(Ok(()), |parent| parent.sync_all())?;
    // Those further up may be on a file system that is read-only, and can't be synced.
    parents.for_each(|parent| drop(parent.sync_all()));
    Ok(())
}
