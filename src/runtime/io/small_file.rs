//! Reads a key, a certificate or a file of settings whole, and blocks while it does.
//!
//! A plain `open` of a named pipe would wait for a writer without end, and a device may never end.

use std::fs::{self, File, FileType};
use std::io::{self, Read};
use std::os::unix::fs::{FileTypeExt, OpenOptionsExt};
use std::path::Path;

use rustix::fs::OFlags;
use zeroize::Zeroizing;

/// No such file has a reason to be longer.
const MAX_BYTES: u64 = 2 << 20;

/// Reads a file that the operator has named. It may be a pipe, such as a shell's `<(command)`.
pub fn read(path: &Path) -> io::Result<Zeroizing<Vec<u8>>> {
    let file = open(path)?;
    let bytes = read_to_end(&file)?;
    if bytes.is_empty() && file.metadata()?.file_type().is_fifo() {
        return Err(io::Error::other("it is a pipe, and nothing is writing to it"));
    }
    Ok(bytes)
}

/// Reads a file that must be a regular one, or a link to one.
pub fn read_regular(path: &Path) -> io::Result<Zeroizing<Vec<u8>>> {
    // Before it is opened, since that alone has effects on some devices.
    ensure_regular(fs::metadata(path)?.file_type())?;
    read(path)
}

pub fn ensure_regular(kind: FileType) -> io::Result<()> {
    let name = match kind {
        _ if kind.is_file() => return Ok(()),
        _ if kind.is_dir() => "a directory",
        _ if kind.is_fifo() => "a named pipe",
        _ if kind.is_socket() => "a socket",
        _ => "a device",
    };
    Err(io::Error::other(format!("it is {name}, and must be a regular file")))
}

fn open(path: &Path) -> io::Result<File> {
    let file = File::options().read(true).custom_flags(libc::O_NONBLOCK | libc::O_NOCTTY).open(path)?;
    // Reads then wait for a pipe's writer if it has one, and end at once if it has none.
    rustix::fs::fcntl_setfl(&file, OFlags::empty())?;
    Ok(file)
}

fn read_to_end(file: &File) -> io::Result<Zeroizing<Vec<u8>>> {
    // A vector that grows would leave copies of a secret behind.
    let mut bytes = Zeroizing::new(Vec::with_capacity(file.metadata()?.len().min(MAX_BYTES) as usize + 1));
    file.take(MAX_BYTES + 1).read_to_end(&mut bytes)?;
    if bytes.len() as u64 > MAX_BYTES {
        return Err(io::Error::other(format!("it has more than {MAX_BYTES} bytes")));
    }
    Ok(bytes)
}
