//! What sysfs and procfs say about a device, which is learnt without opening it. In a container they may say
//! nothing.

use std::fs;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::str::FromStr;

use rustix::fs::{Dev, major, minor};

use super::units::SECTOR;

/// The transfer size that nearly every device accepts. It is used if sysfs gives no limit.
const ASSUMED_TRANSFER_LIMIT: usize = 128 << 10;

/// A block device's limits and properties.
pub struct QueueLimits {
    /// The most bytes that one command can move, even if no two pages of its buffer are adjacent in memory.
    pub transfer_limit: usize,
    /// The most bytes that one discard can cover, or zero if the device can't discard.
    pub discard_limit: u64,
    pub is_pollable: bool,
    pub is_zoned: bool,
    /// The size of the unit that the device rewrites as a whole when a part of it is written.
    pub physical_sector: usize,
    /// Whether the device, typically a partition, begins in the middle of a physical sector.
    pub is_misaligned: bool,
    pub is_read_only: bool,
    pub numa_node: Option<usize>,
}

/// Reads and parses a file that holds one value.
pub fn attribute<T: FromStr>(path: impl AsRef<Path>) -> Option<T> {
    fs::read_to_string(path).ok()?.trim().parse().ok()
}

fn directory_by_number(class: &str, number: Dev) -> Option<PathBuf> {
    fs::canonicalize(format!("/sys/dev/{class}/{}:{}", major(number), minor(number))).ok()
}

/// The sysfs directory of the device whose node is at `path`.
pub fn directory(path: &Path) -> Option<PathBuf> {
    let status = fs::metadata(path).ok()?;
    directory_by_number(if status.file_type().is_block_device() { "block" } else { "char" }, status.rdev())
}

fn name(directory: &Path) -> Option<&str> {
    directory.file_name()?.to_str()
}

pub fn is_nvme_namespace(path: &Path) -> bool {
    let class = directory(path).and_then(|directory| fs::read_link(directory.join("subsystem")).ok());
    class.is_some_and(|class| class.ends_with("nvme-generic"))
}

/// An NVMe namespace's other device: `/dev/ng0n1` for `/dev/nvme0n1`, and the other way round.
///
/// The two have their directories side by side in sysfs, and their names end in the same number. The first
/// numbers in their names may differ.
pub fn nvme_sibling(path: &Path) -> Option<PathBuf> {
    let own = directory(path)?;
    let (start, number) = name(&own)?.rsplit_once('n')?;
    let other_start = [("nvme", "ng"), ("ng", "nvme")].into_iter().find(|(own, _)| start.starts_with(own))?.1;
    let is_sibling = |sibling: &PathBuf| {
        name(sibling)
            .and_then(|name| name.rsplit_once('n'))
            .is_some_and(|(start, end)| start.starts_with(other_start) && end == number)
    };
    let sibling = fs::read_dir(own.parent()?).ok()?.flatten().map(|entry| entry.path()).find(is_sibling)?;
    let node = Path::new("/dev").join(sibling.file_name()?);
    (directory(&node)? == sibling).then_some(node)
}

fn numa_node(directory: &Path) -> Option<usize> {
    directory.ancestors().find_map(|above| attribute(above.join("numa_node")))
}

/// The `queue` directory for a device's sysfs directory. A partition has the queue of its disk.
pub fn queue_directory(device: &Path) -> PathBuf {
    device.join(if device.join("partition").exists() { "../queue" } else { "queue" })
}

impl QueueLimits {
    pub fn of(path: &Path) -> Self {
        Self::in_directory(directory(path))
    }

    /// The limits of the block device that holds a file system, given by its `st_dev`.
    pub fn under(file_system: Dev) -> Self {
        Self::in_directory(directory_by_number("block", file_system))
    }

    fn in_directory(device: Option<PathBuf>) -> Self {
        let own = |name| attribute::<i64>(device.as_ref()?.join(name));
        let queue = |name| Some(queue_directory(device.as_ref()?).join(name));
        let number = |name| attribute::<usize>(queue(name)?);
        let limits = [
            number("max_sectors_kb").map(|limit| limit << 10),
            number("max_segments").map(|count| count * SECTOR),
        ];
        let logical_sector = number("logical_block_size").unwrap_or(512);
        let physical_sector = number("physical_block_size").unwrap_or(logical_sector);
        let is_misaligned = match own("alignment_offset").map(usize::try_from) {
            // The kernel measures this offset from the next physical sector or RAID chunk, whichever is
            // larger. Only the sector matters here: missing the start of a RAID chunk just costs speed.
            Some(Ok(offset)) => !offset.is_multiple_of(physical_sector),
            // The offset is -1 if the devices under this one don't line up with each other.
            Some(Err(_)) => physical_sector > logical_sector,
            None => false,
        };
        Self {
            transfer_limit: limits.into_iter().flatten().min().unwrap_or(ASSUMED_TRANSFER_LIMIT),
            discard_limit: queue("discard_max_bytes").and_then(attribute).unwrap_or(0),
            is_pollable: number("io_poll") == Some(1),
            is_zoned: queue("zoned")
                .and_then(attribute::<String>)
                .is_some_and(|model| model == "host-managed"),
            physical_sector,
            is_misaligned,
            is_read_only: own("ro") == Some(1),
            numa_node: device.as_deref().and_then(numa_node),
        }
    }

    /// The risk, and what to do about it, if the device's physical sectors are larger than Penstock's 4 KiB.
    ///
    /// Such a device is not refused, since many of them replace a sector atomically, and the kernel doesn't
    /// say which do.
    pub fn large_sector_warning(&self) -> Option<(String, &'static str)> {
        let risk = format!(
            "the device has physical sectors of {} bytes, so a power cut during a write of {SECTOR} may damage \
            acknowledged data beside it",
            self.physical_sector
        );
        let advice = "make sure that the device is safe against power loss, or use one with sectors of at most 4096 bytes";
        (self.physical_sector > SECTOR).then_some((risk, advice))
    }

    pub(super) fn warnings(&self) -> impl Iterator<Item = String> + use<> {
        self.large_sector_warning().map(|(risk, advice)| format!("{risk}; {advice}")).into_iter()
    }
}

/// Where the block device, or a partition of it, is mounted.
pub fn mount_point(path: &Path) -> Option<String> {
    let own = directory(path)?;
    fs::read_to_string("/proc/self/mounts").ok()?.lines().find_map(|line| {
        let (source, rest) = line.split_once(' ').filter(|(source, _)| source.starts_with("/dev/"))?;
        directory(Path::new(source))?.starts_with(&own).then(|| rest.split(' ').next().map(Into::into))?
    })
}

/// Says what is, or may be, using a block device that could not be opened exclusively.
pub(super) fn describe_holder(path: &Path) -> String {
    match mount_point(path) {
        Some(target) => format!("{} is mounted at {target}; unmount it first", path.display()),
        None => format!(
            "{} is in use: by a running node or another process, as swap, or under LVM, RAID or encryption",
            path.display()
        ),
    }
}

#[test]
fn a_partition_is_misaligned_only_if_it_begins_inside_a_physical_sector() {
    let disk = tempfile::tempdir().unwrap();
    ["queue", "p1"].iter().for_each(|name| fs::create_dir(disk.path().join(name)).unwrap());
    for (physical, offset, is_misaligned) in [
        (4096, 0, false),
        // A partition at 1 MiB, on a RAID with chunks of 4 MiB.
        (4096, 3 << 20, false),
        // A partition at sector 63.
        (4096, 512, true),
        (512, (4 << 20) - 63 * 512, false),
        (16_384, 4096, true),
        (4096, -1, true),
        (512, -1, false),
    ] {
        let files = [
            ("p1/partition", 1),
            ("p1/alignment_offset", offset),
            ("queue/logical_block_size", 512),
            ("queue/physical_block_size", physical),
        ];
        files.iter().for_each(|(name, value)| fs::write(disk.path().join(name), value.to_string()).unwrap());
        let queue = QueueLimits::in_directory(Some(disk.path().join("p1")));
        assert_eq!(queue.is_misaligned, is_misaligned, "{physical}, {offset}");
        assert_eq!(queue.large_sector_warning().is_some(), physical > 4096);
    }
}
