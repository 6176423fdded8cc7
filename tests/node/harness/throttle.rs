//! A control group that limits how many operations a second a node gets from one device.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use rustix::fs::{Access, access, major, minor};

use super::loop_mount::LoopMount;
use super::node::Node;
use super::skip;

const ROOT_V1: &str = "/sys/fs/cgroup/blkio";
const ROOT_V2: &str = "/sys/fs/cgroup";

/// The group is removed when this is dropped, which must be after its node has ended.
pub struct Throttle {
    group: PathBuf,
    /// The device's major and minor number.
    device: String,
}

impl Throttle {
    /// Makes a group for the mount's device, with no limit yet. If the machine has no controller for I/O,
    /// reports that the calling test is skipped.
    #[track_caller]
    pub fn new_or_skip(mount: &LoopMount) -> Option<Self> {
        let has_v1 = Path::new(ROOT_V1).join("blkio.throttle.write_iops_device").exists();
        let has_v2 = fs::read_to_string(Path::new(ROOT_V2).join("cgroup.subtree_control"))
            .is_ok_and(|controllers| controllers.split_whitespace().any(|name| name == "io"));
        let root = Path::new(if has_v1 { ROOT_V1 } else { ROOT_V2 });
        if !(has_v1 || has_v2) || access(root, Access::WRITE_OK).is_err() {
            skip("this process can't make a control group that limits I/O", false);
            return None;
        }
        let device = mount.point.metadata().unwrap().dev();
        let group = root.join(format!("penstock-test-{}-{}", std::process::id(), minor(device)));
        fs::create_dir(&group).unwrap();
        Some(Self { group, device: format!("{}:{}", major(device), minor(device)) })
    }

    pub fn add(&self, node: &Node) {
        fs::write(self.group.join("cgroup.procs"), node.pid().as_raw_pid().to_string()).unwrap();
    }

    /// Limits the reads and the writes, each to so many a second. `None` lifts the limit.
    pub fn set(&self, limit: Option<u32>) {
        let write = |file: &str, value: String| {
            fs::write(self.group.join(file), format!("{} {value}", self.device)).unwrap();
        };
        if self.group.starts_with(ROOT_V1) {
            write("blkio.throttle.read_iops_device", limit.unwrap_or(0).to_string());
            write("blkio.throttle.write_iops_device", limit.unwrap_or(0).to_string());
        } else {
            let limit = limit.map_or("max".into(), |limit| limit.to_string());
            write("io.max", format!("riops={limit} wiops={limit}"));
        }
    }
}

impl Drop for Throttle {
    fn drop(&mut self) {
        if let Err(error) = fs::remove_dir(&self.group) {
            eprintln!("cannot remove {}: {error}", self.group.display());
        }
    }
}
