//! The Unix socket in the data directory on which a running node takes the operator's commands.

use std::fs::{self, Permissions};
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::Path;

use crate::node::data_dir::{DataDirectory, open_directory};
use crate::node::error::{Context, Error};
use crate::runtime::Listener;

pub const SOCKET: &str = "control.sock";

/// Calls `action` with a short path to the socket. A socket's path can have only about 100 bytes and `data`
/// may be longer, so the path goes through a descriptor of the directory, in `/proc/self/fd`.
fn with_socket_path<T>(data: &Path, action: impl FnOnce(&Path) -> io::Result<T>) -> io::Result<T> {
    let directory = open_directory(data)?;
    action(Path::new(&format!("/proc/self/fd/{}/{SOCKET}", directory.as_raw_fd())))
}

/// Creates the socket, replacing any that a crash left. Only its owner and root can connect.
pub fn listen(directory: &DataDirectory) -> Result<Listener, Error> {
    directory.remove(SOCKET)?;
    let bind = |path: &Path| {
        let listener = UnixListener::bind(path)?;
        fs::set_permissions(path, Permissions::from_mode(0o600))?;
        Ok(Listener::from_fd(listener.into()))
    };
    with_socket_path(&directory.file(""), bind)
        .context(format_args!("cannot listen on {}", directory.file(SOCKET).display()))
}

/// Connects to the node that is running in the data directory `data`.
pub fn connect(data: &Path) -> io::Result<UnixStream> {
    with_socket_path(data, |path| UnixStream::connect(path))
}
