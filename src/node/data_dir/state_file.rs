//! Replaces one of the node's small files atomically.
//!
//! A symbolic link in the data directory is followed, and stays a link. That lets an operator keep the master
//! key on another file system.

use std::ffi::OsString;
use std::fs::{File, Metadata};
use std::io::{self, Write};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt, fchown};
use std::path::{Path, PathBuf};

use rustix::fs::{self, AtFlags, Mode, OFlags};
use rustix::io::Errno;
use rustix::process::geteuid;

use crate::node::error::{Context, Error};
use crate::runtime::small_file::ensure_regular;

/// A file of the data directory that has been located, and can be replaced or removed.
pub struct StateFile {
    /// The file's real path, after following a link.
    path: PathBuf,
    /// The directory that holds the file. Every change goes through this descriptor, so swapping a link
    /// meanwhile can't redirect it.
    directory: File,
    /// The data directory's uid and gid, which a new file gets if root writes it.
    owner: (u32, u32),
}

impl StateFile {
    /// `path` is a file in the data directory, and `data` is that directory's metadata.
    pub fn locate(path: &Path, data: &Metadata) -> io::Result<Self> {
        let is_link = path.is_symlink();
        let path = if is_link { follow(path)? } else { std::path::absolute(path)? };
        let directory = open_directory(path.parent().unwrap_or(&path))?;
        let file = Self { path, directory, owner: (data.uid(), data.gid()) };
        if is_link {
            let explain =
                |error| io::Error::other(format!("it is a link to {}: {error}", file.path.display()));
            file.check_target().map_err(explain)?;
        }
        Ok(file)
    }

    /// Checks that a link's target is a regular file that may be replaced. Root may be running a command for
    /// another user's node. That user can make links in the data directory, and must not get root to replace
    /// somebody else's file.
    fn check_target(&self) -> io::Result<()> {
        let flags = OFlags::PATH | OFlags::NOFOLLOW | OFlags::CLOEXEC;
        let status =
            File::from(fs::openat(&self.directory, self.name(), flags, Mode::empty())?).metadata()?;
        ensure_regular(status.file_type())?;
        if geteuid().is_root() && ![0, status.uid()].contains(&self.owner.0) {
            return Err(io::Error::other("it must belong to the user who owns the data directory"));
        }
        Ok(())
    }

    fn name(&self) -> OsString {
        self.path.file_name().unwrap_or_default().into()
    }

    /// The file beside this one whose name has `extension` added.
    pub fn with_added_extension(self, extension: &str) -> Self {
        Self { path: self.path.with_added_extension(extension), ..self }
    }

    /// Replaces the file with `text`. The file is durable when this returns, and only its owner can read it.
    pub fn write(&self, text: &str) -> Result<(), Error> {
        let temporary = Path::new(&self.name()).with_added_extension("new");
        let replace = || -> io::Result<()> {
            let flags = OFlags::WRONLY | OFlags::CREATE | OFlags::EXCL | OFlags::CLOEXEC;
            let mut file =
                File::from(fs::openat(&self.directory, &temporary, flags, Mode::RUSR | Mode::WUSR)?);
            if geteuid().is_root() {
                fchown(&file, Some(self.owner.0), Some(self.owner.1))?;
            }
            file.write_all(text.as_bytes())?;
            file.sync_all()?;
            fs::renameat(&self.directory, &temporary, &self.directory, self.name())?;
            self.directory.sync_all()
        };
        let remove_temporary = || _ = fs::unlinkat(&self.directory, &temporary, AtFlags::empty());
        // A crash may have left a temporary file behind.
        remove_temporary();
        replace()
            .inspect_err(|_| remove_temporary())
            .context(format_args!("cannot write {}", self.path.display()))
    }

    pub fn remove(&self) -> Result<(), Error> {
        match fs::unlinkat(&self.directory, self.name(), AtFlags::empty()) {
            Err(Errno::NOENT) => Ok(()),
            removed => removed.context(format_args!("cannot remove {}", self.path.display())),
        }
    }
}

/// Opens a directory. Unlike `File::open`, this doesn't block if `path` is a named pipe.
pub fn open_directory(path: &Path) -> io::Result<File> {
    File::options().read(true).custom_flags(libc::O_DIRECTORY).open(path)
}

/// Resolves a link. A dangling link is an error: its target's file system may not be mounted, so no file is
/// created there.
fn follow(link: &Path) -> io::Result<PathBuf> {
    link.canonicalize().map_err(|error| io::Error::other(format!("it is a link that leads nowhere: {error}")))
}
