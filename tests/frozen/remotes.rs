//! The two servers that a frozen store's remotes are pointed at.

use std::net::TcpListener;
use std::sync::LazyLock;

use crate::harness::{Node, Request};

/// The address of a server that hangs up on everyone. It keeps its port for as long as the process lives.
pub fn unreachable_address() -> &'static str {
    static ADDRESS: LazyLock<String> = LazyLock::new(|| {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let address = listener.local_addr().unwrap().to_string();
        std::thread::spawn(move || listener.incoming().for_each(drop));
        address
    });
    &ADDRESS
}

/// Starts a node with the buckets `pool` and `mirror`, to be a cloud pool and an S3 target.
pub fn start_remote_node(near: &Node) -> Node {
    const VERSIONING: &str = "<VersioningConfiguration><Status>Enabled</Status></VersioningConfiguration>";
    let mut remote_node = near.another();
    remote_node.serve(&["--shards", "1", "--capacity", "128MiB"]);
    remote_node.call("PUT", "/pool").expect(200);
    remote_node.call("PUT", "/mirror").expect(200);
    remote_node.send(Request::new("PUT", "/mirror?versioning").body_with_md5(VERSIONING)).expect(200);
    remote_node
}
