//! `penstock doctor`: what the host gives a node, what it lacks, and how to fix that. It changes nothing.
//!
//! `kernel`, `machine`, `network` and `drives` each examine one subject, and return [`Observation`]s.

mod drives;
mod kernel;
mod machine;
mod network;
mod observation;

use std::path::{Path, PathBuf};

use crate::node::data_dir::Identity;
pub(super) use kernel::{huge_pages, ring_advice};
pub(super) use machine::instructions;
pub use observation::Observation;

/// Examines the host, and the drives at `paths`. Without `paths`, it examines the drives of the node in
/// `data`, or else every NVMe namespace.
pub fn examine(data: &Path, mut paths: Vec<PathBuf>) -> Vec<Observation> {
    let root = Path::new("/");
    if paths.is_empty() {
        paths = Identity::peek_at_drives(data).unwrap_or_else(drives::namespaces);
    }
    let mut observations = kernel::examine();
    observations.extend(machine::examine(root));
    observations.extend(network::examine(root));
    if paths.is_empty() {
        observations
            .push(Observation::new("drives", "no node and no NVMe drive here; name a path to examine"));
    }
    observations.extend(paths.iter().flat_map(|path| drives::examine(path)));
    observations
}
