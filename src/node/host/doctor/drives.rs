//! Examines a drive's access, queues and write cache. No drive is opened exclusively, so a node may be
//! running on it.

use std::io::ErrorKind;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};

use bytesize::ByteSize;
use rustix::fs::{Access, Mode, OFlags};
use rustix::io::Errno;

use super::observation::Observation;
use crate::device::sysfs::{self, QueueLimits, attribute};
use crate::device::{passthrough_advice, try_passthrough};
use crate::node::host::kernel_files::entries;

pub(super) fn namespaces() -> Vec<PathBuf> {
    entries("/sys/class/nvme-generic").into_iter().map(|(name, _)| Path::new("/dev").join(name)).collect()
}

pub(super) fn examine(path: &Path) -> Vec<Observation> {
    let topic = path.display().to_string();
    let unusable = |cause: String| {
        vec![Observation::new(&topic, cause).fix_if(true, "check the path, and who may open it")]
    };
    let (kind, file_system, sibling) = match std::fs::metadata(path) {
        Ok(status) => (status.file_type(), status.dev(), sysfs::nvme_sibling(path)),
        Err(error) => return unusable(error.to_string()),
    };
    let may_write = |path: &Path| rustix::fs::access(path, Access::READ_OK | Access::WRITE_OK).is_ok();
    let also_opened = sibling.as_deref().filter(|_| kind.is_char_device());
    if !kind.is_file() && ![path].into_iter().chain(also_opened).all(may_write) {
        let fix = "run this as the node's user, or give it the drive with `tuning/tune apply --drive`";
        return vec![Observation::new(&topic, "this user may not write to it").fix_if(true, fix)];
    }
    match sibling {
        Some(sibling) if kind.is_char_device() => namespace(&topic, path, &sibling),
        Some(sibling) => {
            device(&topic, path, format!("block device ({} skips the block layer)", sibling.display()), true)
        }
        None if kind.is_block_device() => device(&topic, path, "block device".into(), false),
        None if kind.is_file() => [file(&topic, path)]
            .into_iter()
            .chain(large_sectors(&topic, &QueueLimits::under(file_system)))
            .collect(),
        None => unusable("not a file, a block device or an NVMe namespace with its block device".into()),
    }
}

fn file(topic: &str, path: &Path) -> Observation {
    match rustix::fs::open(path, OFlags::RDONLY | OFlags::DIRECT | OFlags::CLOEXEC, Mode::empty()) {
        Ok(_) => Observation::new(topic, "file, O_DIRECT"),
        Err(Errno::INVAL) => {
            Observation::new(topic, "file, through the page cache: its file system has no O_DIRECT")
                .fix_if(true, "move it to ext4, XFS or a raw device with `penstock drive replace`")
        }
        Err(errno) => {
            Observation::new(topic, format!("file: {errno}")).fix_if(true, "run this as the node's user")
        }
    }
}

fn large_sectors(topic: &str, queue: &QueueLimits) -> Option<Observation> {
    let (risk, advice) = queue.large_sector_warning()?;
    Some(Observation::new(format!("{topic} sectors"), risk).fix_if(true, advice))
}

fn namespace(topic: &str, path: &Path, sibling: &Path) -> Vec<Observation> {
    let (kind, fix) = match try_passthrough(path) {
        Ok(()) => ("NVMe passthrough".into(), None),
        Err(error) if error.kind() == ErrorKind::PermissionDenied => (
            format!("block device, since the kernel refuses this user's NVMe commands ({error})"),
            Some(passthrough_advice().into()),
        ),
        Err(error) => ("no passthrough".into(), Some(format!("use {}, since {error}", sibling.display()))),
    };
    let mut observations = device(topic, sibling, kind, true);
    observations[0].fix = fix.or(observations[0].fix.take());
    observations
}

fn device(topic: &str, block: &Path, kind: String, is_nvme: bool) -> Vec<Observation> {
    let Some(directory) = sysfs::directory(block).map(|device| sysfs::queue_directory(&device)) else {
        return vec![
            Observation::new(topic, format!("{kind}, of which /sys tells nothing"))
                .fix_if(true, "mount /sys"),
        ];
    };
    let (queue, text) =
        (QueueLimits::of(block), |name| attribute::<String>(directory.join(name)).unwrap_or_default());
    let details = [
        Some(kind),
        Some(format!("sectors of {} bytes", text("logical_block_size"))),
        Some(format!("transfers of {}", ByteSize(queue.transfer_limit as u64))),
        Some(if queue.discard_limit > 0 { "discard" } else { "no discard" }.into()),
        queue.numa_node.map(|node| format!("NUMA node {node}")),
        sysfs::mount_point(block)
            .map(|mount_point| format!("mounted at {mount_point}, so no node can use it")),
    ];
    let cache = match (text("write_cache") == "write back", text("fua") == "1") {
        (true, _) => Observation::new(format!("{topic} write cache"), "volatile, so every commit flushes it"),
        (false, true) if is_nvme => {
            // The NVMe driver offers FUA only if the cache is volatile, so somebody has overridden
            // `write_cache`.
            Observation::new(
                format!("{topic} write cache"),
                "volatile, but the kernel was told not to flush it: a power cut loses data",
            )
            .fix_if(true, format!("echo 'write back' > {}", directory.join("write_cache").display()))
        }
        (false, _) => {
            Observation::new(format!("{topic} write cache"), "none that is volatile, so flushes are skipped")
        }
    };
    let mut observations =
        vec![Observation::new(topic, details.into_iter().flatten().collect::<Vec<_>>().join(", ")), cache];
    observations.extend(large_sectors(topic, &queue));
    if queue.is_misaligned {
        let state = "it doesn't begin at a physical sector, so no node will use it";
        observations.push(
            Observation::new(format!("{topic} alignment"), state)
                .fix_if(true, "align its partition to 1 MiB"),
        );
    }
    if is_nvme {
        let polling =
            if queue.is_pollable { "ready for --io-poll" } else { "none, so --io-poll can't be used" };
        let fix = "boot with nvme.poll_queues=N, where N is the number of the node's cores";
        observations
            .push(Observation::new(format!("{topic} poll queues"), polling).fix_if(!queue.is_pollable, fix));
        let scheduler = text("scheduler");
        let is_scheduled = scheduler.contains('[') && !scheduler.contains("[none]");
        let fix = format!("echo none > {}", directory.join("scheduler").display());
        observations
            .push(Observation::new(format!("{topic} scheduler"), scheduler).fix_if(is_scheduled, fix));
    }
    observations
}
