//! Replaces one of the node's small files, whole or not at all.
//!
//! A symbolic link in the data directory is followed, and stays a link. An operator may keep the master key
//! on another volume in that way.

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

pub struct StateFile {
    /// Where it really is.
    path: PathBuf,
    /// Every change goes through this, so a link that is swapped meanwhile can't lead it elsewhere.
    directory: File,
    /// The user and the group that root gives a new file to.
    owner: (u32, u32),
}

impl StateFile {
    /// `data` describes the data directory, in which `path` lies.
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

    /// Root may be running a command for another user's node. That user can make links in the data
    /// directory, and must not get root to replace somebody else's file.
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

    /// It is durable when this returns, and only its owner can read it.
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
        // A crash may have left one.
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

/// Unlike `File::open`, it doesn't wait if `path` is a named pipe.
pub fn open_directory(path: &Path) -> io::Result<File> {
    File::options().read(true).custom_flags(libc::O_DIRECTORY).open(path)
}

/// A link that leads nowhere may be for a volume that isn't mounted, so no file is made there.
fn follow(link: &Path) -> io::Result<PathBuf> {
    link.canonicalize().map_err(|error| io::Error::other(format!("it is a link that leads nowhere: {error}")))
}
