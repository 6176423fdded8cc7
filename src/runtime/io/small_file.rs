//! Reads a whole small file, such as a key, a certificate or settings, with blocking calls.
//!
//! `std::fs::read` won't do for a path that the operator gives: it would wait for ever on a named pipe
//! without a writer, and never reach the end of a device such as `/dev/zero`.

use std::fs::{self, File, FileType};
use std::io::{self, Read};
use std::os::unix::fs::{FileTypeExt, OpenOptionsExt};
use std::path::Path;

use rustix::fs::OFlags;
use zeroize::Zeroizing;

/// A longer file is refused. No key, certificate or file of settings comes near this size.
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
    // Check before opening, since merely opening some devices has side effects.
    ensure_regular(fs::metadata(path)?.file_type())?;
    read(path)
}

/// Fails with a message that names the kind of file, unless it is a regular one.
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
    // `O_NONBLOCK` was only for the `open`. Without it, a read waits for a pipe's writer if it has one, and
    // ends at once if it has none.
    rustix::fs::fcntl_setfl(&file, OFlags::empty())?;
    Ok(file)
}

fn read_to_end(file: &File) -> io::Result<Zeroizing<Vec<u8>>> {
    // Allocate the full size first: a vector that grows would leave copies of a secret in freed memory.
    let mut bytes = Zeroizing::new(Vec::with_capacity(file.metadata()?.len().min(MAX_BYTES) as usize + 1));
    file.take(MAX_BYTES + 1).read_to_end(&mut bytes)?;
    if bytes.len() as u64 > MAX_BYTES {
        return Err(io::Error::other(format!("it has more than {MAX_BYTES} bytes")));
    }
    Ok(bytes)
}
