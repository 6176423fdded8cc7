//! The audit log's files: `FILE`, and the older `FILE.1`, `FILE.2` and so on. No line is split between two
//! files.

use std::fs::{self, File, OpenOptions};
use std::io::{self, Write};
use std::os::fd::AsFd;
use std::os::unix::fs::{FileExt, MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

/// When to begin a new file, and how many old ones to keep.
#[derive(Clone, Copy)]
pub struct Rotation {
    pub max_bytes: u64,
    /// How many older files are kept besides the current one.
    pub kept_files: u16,
}

/// The open audit log, which may also be a pipe or a device.
pub struct LogFile {
    path: PathBuf,
    file: File,
    /// `None` if the log is not rotated: for a pipe, a device or a symbolic link, and after `open_existing`.
    rotation: Option<Rotation>,
}

/// Opens for reading too, because opening a pipe only for writing would wait for a reader.
fn append_options() -> OpenOptions {
    File::options().read(true).append(true).mode(0o600).clone()
}

impl LogFile {
    pub fn open(path: &Path, rotation: Rotation) -> io::Result<Self> {
        // Under a supervisor, standard output and error are sockets, which can't be opened by name.
        let inherited = match path.to_str() {
            Some("/dev/stdout") => Some(io::stdout().as_fd().try_clone_to_owned()?),
            Some("/dev/stderr") => Some(io::stderr().as_fd().try_clone_to_owned()?),
            _ => None,
        };
        if let Some(fd) = inherited {
            return Ok(Self { path: path.into(), file: fd.into(), rotation: None });
        }
        let mut file = append_options().create(true).open(path)?;
        let (status, mut last) = (file.metadata()?, [b'\n']);
        if status.is_file() && status.len() > 0 {
            file.read_exact_at(&mut last, status.len() - 1)?;
        }
        // A power cut may have torn the last line. End it, so that the next line is intact.
        if last != [b'\n'] {
            file.write_all(b"\n")?;
        }
        // A symbolic link is the operator's, so it is not renamed.
        let rotation = fs::symlink_metadata(path)?.is_file().then_some(rotation);
        Ok(Self { path: path.into(), file, rotation })
    }

    /// Opens the log for a command that runs while the node is stopped. Root may be running the command, and
    /// must not be led to write to a file that the node's user could not. So this must be a regular file that
    /// belongs to `owner`, and not a symbolic link.
    pub fn open_existing(path: &Path, owner: u32) -> io::Result<Self> {
        let file = append_options().custom_flags(libc::O_NOFOLLOW).open(path)?;
        let status = file.metadata()?;
        if !status.is_file() || status.uid() != owner {
            return Err(io::Error::other("it is not a file of the node's user"));
        }
        Ok(Self { path: path.into(), file, rotation: None })
    }

    pub fn is_rotated(&self) -> bool {
        self.rotation.is_some()
    }

    /// Writes `lines`, and rotates the files as needed. After an error, `lines` holds those that were not
    /// written.
    pub(super) fn append(&mut self, lines: &mut &[u8]) -> io::Result<()> {
        let Some(rotation) = self.rotation else {
            return self.file.write_all(lines).map(|()| *lines = &[]);
        };
        while !lines.is_empty() {
            // Reopen the path if the file has been renamed or deleted, whether by `rotate` or by someone
            // else.
            let (ours, named) = (self.file.metadata()?, fs::metadata(&self.path));
            if !named.is_ok_and(|named| (named.dev(), named.ino()) == (ours.dev(), ours.ino())) {
                self.file = append_options().create(true).open(&self.path)?;
            }
            let len = self.file.metadata()?.len();
            let fitting = lines.len().min(rotation.max_bytes.saturating_sub(len) as usize);
            // A line that is longer than `max_bytes` gets a file to itself.
            let alone = || memchr::memchr(b'\n', lines).filter(|_| len == 0);
            let Some(end) = memchr::memrchr(b'\n', &lines[..fitting]).or_else(alone) else {
                self.rotate(rotation.kept_files)?;
                continue;
            };
            self.file.write_all(&lines[..=end]).inspect_err(|_| drop(self.file.set_len(len)))?;
            *lines = &lines[end + 1..];
        }
        Ok(())
    }

    fn rotate(&self, kept: u16) -> io::Result<()> {
        let numbered = |number: u16| match number {
            0 => self.path.clone(),
            _ => self.path.with_added_extension(number.to_string()),
        };
        (0..kept).rev().try_for_each(|number| match fs::rename(numbered(number), numbered(number + 1)) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
            renamed => renamed,
        })
    }

    pub(super) fn sync(&self) -> io::Result<()> {
        if self.file.metadata()?.is_file() { self.file.sync_data() } else { Ok(()) }
    }
}

#[test]
fn files_hold_whole_lines_and_only_the_newest_stay() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("audit.jsonl");
    fs::write(&path, "torn").unwrap();
    let mut file = LogFile::open(&path, Rotation { max_bytes: 10, kept_files: 3 }).unwrap();
    let read = |suffix| fs::read_to_string(format!("{}{suffix}", path.display())).ok();
    file.append(&mut &b"one\ntwo\n"[..]).unwrap();
    assert_eq!([read(""), read(".1")], [Some("two\n".into()), Some("torn\none\n".into())]);
    file.append(&mut &b"three\nfar too long for one\nfour\nsixteen\n"[..]).unwrap();
    let expected =
        [Some("sixteen\n"), Some("four\n"), Some("far too long for one\n"), Some("two\nthree\n"), None];
    assert_eq!(["", ".1", ".2", ".3", ".4"].map(read), expected.map(|text| text.map(String::from)));
    fs::remove_file(&path).unwrap();
    file.append(&mut &b"anew\n"[..]).unwrap();
    assert_eq!(read("").unwrap(), "anew\n");
}
