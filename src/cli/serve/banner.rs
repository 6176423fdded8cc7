//! The text that `penstock serve` prints once the node is serving.

use std::net::{Ipv4Addr, SocketAddr};
use std::path::Path;

use bytesize::ByteSize;

use crate::admin::Endpoints;
use crate::node::{DriveState, Node};

pub const ACCESS_KEY: &str = "PENSTOCK_ACCESS_KEY";
pub const SECRET_KEY: &str = "PENSTOCK_SECRET_KEY";

pub fn banner(node: &Node, has_keys_in_environment: bool) -> String {
    let (credentials, set_keys) = match &node.credentials_file {
        Some(file) => (
            format!("in {}", file.display()),
            format!(". {} &&", quoted(&std::path::absolute(file).unwrap_or(file.clone()))),
        ),
        None => {
            let own = "those that you have kept; `penstock key create` makes others".into();
            (
                if has_keys_in_environment { format!("in {ACCESS_KEY} and {SECRET_KEY}") } else { own },
                format!("AWS_ACCESS_KEY_ID=${ACCESS_KEY} AWS_SECRET_ACCESS_KEY=${SECRET_KEY}"),
            )
        }
    };
    let Endpoints { tls, admin, .. } = &node.endpoints;
    let tls = tls.as_deref().unwrap_or("off");
    let admin =
        admin.as_ref().map_or("off".into(), |url| format!("{url} (`penstock console` shows the token)"));
    let reachable = if node.address.ip().is_unspecified() {
        SocketAddr::from((Ipv4Addr::LOCALHOST, node.address.port()))
    } else {
        node.address
    };
    let describe = |DriveState { path, info }: &DriveState| {
        let path = path.as_ref().map_or("one whose path is not known".into(), |path| path.to_string_lossy());
        match info {
            Some(info) if info.polls_block_device && node.tuning.io_poll => {
                format!("{path} (block device, polled)")
            }
            Some(info) if info.is_pollable && node.tuning.io_poll => {
                format!("{path} ({}, polled)", info.kind)
            }
            Some(info) => format!("{path} ({})", info.kind),
            None => format!("{path} (out of service: see `penstock drive list`)"),
        }
    };
    let features = [
        (node.has_rings, "io_uring"),
        (!node.has_rings, "epoll and helper threads (see `penstock doctor`)"),
        (node.tuning.sq_poll, "submission threads"),
        (node.tuning.zero_copy, "zero-copy sends"),
        (node.tuning.busy_poll.is_some(), "busy polling"),
    ];
    let io =
        features.iter().filter(|(is_used, _)| *is_used).map(|(_, name)| *name).collect::<Vec<_>>().join(", ");
    let drives: Vec<_> = node.drives.iter().map(describe).collect();
    format!(
        "Penstock is serving S3 at http://{}

  Credentials  {credentials}
  Drives       {}
  Master key   {} (back it up: the node can't start without it)
  Resources    {} core(s), {} shards, {} of memory
  I/O          {io}
  TLS          {tls}
  Console      {admin}

Make a bucket:

  {set_keys} aws --endpoint-url http://{reachable} s3 mb s3://demo
",
        node.address,
        drives.join("\n               "),
        node.master_key.display(),
        node.cores(),
        node.shards,
        ByteSize(node.memory),
    )
}

/// The path, quoted if a shell needs that.
fn quoted(path: &Path) -> String {
    let text = path.to_string_lossy();
    if text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"/._-".contains(&byte)) {
        return text.into();
    }
    format!("'{}'", text.replace('\'', r"'\''"))
}
