//! The limits of the process's control groups, as a container or a systemd unit sets them.
//!
//! A group is bound by every group above it, so the lowest limit on the way up counts. A host may have
//! cgroup v2, v1, or some controllers in each.

use std::fs;
use std::path::{Path, PathBuf};

use super::cpus::parse_cpu_list;
use crate::device::sysfs::attribute;

/// cgroup v1 shows "no limit" as a number near 2^63.
const UNLIMITED: u64 = 1 << 62;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Limits {
    /// The quota of CPU time, rounded up to whole CPUs.
    pub cpus: Option<usize>,
    /// The number of CPUs in the cpuset. No affinity mask can give the process more.
    pub cpuset: Option<usize>,
    /// In bytes. Past this the process is killed or, with `memory.high`, slowed to a crawl.
    pub memory: Option<u64>,
}

impl Limits {
    /// `root` is the directory that holds `proc` and `sys`: `/`, except in tests.
    pub fn read(root: &Path) -> Self {
        let cpus = groups(root, "cpu").iter().filter_map(|group| cpu_quota(group)).min();
        let memory = groups(root, "memory").iter().filter_map(|group| memory_limit(group)).min();
        let cpuset = groups(root, "cpuset").iter().filter_map(|group| cpuset_size(group)).min();
        Self { cpus, cpuset, memory }
    }
}

fn cpuset_size(group: &Path) -> Option<usize> {
    let names = ["cpuset.cpus.effective", "cpuset.effective_cpus"];
    let list: String = names.into_iter().find_map(|name| attribute(group.join(name)))?;
    Some(parse_cpu_list(&list).ok()?.len())
}

/// Returns `None` if there is no quota. The file then holds `max` in v2 and -1 in v1, and neither parses.
fn cpu_quota(group: &Path) -> Option<usize> {
    let (quota, period): (usize, usize) = match attribute::<String>(group.join("cpu.max")) {
        Some(text) => {
            text.split_once(' ').and_then(|(quota, period)| quota.parse().ok().zip(period.parse().ok()))
        }
        None => attribute(group.join("cpu.cfs_quota_us")).zip(attribute(group.join("cpu.cfs_period_us"))),
    }?;
    Some(quota.div_ceil(period.max(1)).max(1))
}

fn memory_limit(group: &Path) -> Option<u64> {
    // In v1, `hierarchical_memory_limit` also covers the groups above, which a container can't see.
    let statistics = fs::read_to_string(group.join("memory.stat")).unwrap_or_default();
    let inherited =
        statistics.lines().find_map(|line| line.strip_prefix("hierarchical_memory_limit ")?.parse().ok());
    let own = ["memory.max", "memory.high", "memory.limit_in_bytes"].map(|name| attribute(group.join(name)));
    own.into_iter().chain([inherited]).flatten().filter(|&limit| limit < UNLIMITED).min()
}

/// The directories of the process's group for `controller`, and of the groups above it that are mounted.
fn groups(root: &Path, controller: &str) -> Vec<PathBuf> {
    let read = |name| String::from_utf8_lossy(&fs::read(root.join(name)).unwrap_or_default()).into_owned();
    let (memberships, mounts) = (read("proc/self/cgroup"), read("proc/self/mountinfo"));
    let has_controller = |list: &str| list.split(',').any(|name| name == controller);
    // Each line is ID:CONTROLLERS:PATH. The line for v2 names no controllers.
    let memberships = || memberships.lines().filter_map(|line| line.split_once(':')?.1.split_once(':'));
    let in_v1 = memberships().find(|(controllers, _)| has_controller(controllers));
    let Some((_, group)) = in_v1.or_else(|| memberships().find(|(controllers, _)| controllers.is_empty()))
    else {
        return Vec::new();
    };
    let directories = |line: &str| {
        let (mount, file_system) = line.split_once(" - ")?;
        let (kind, options) = (file_system.split(' ').next()?, file_system.rsplit(' ').next()?);
        let is_ours =
            if in_v1.is_some() { kind == "cgroup" && has_controller(options) } else { kind == "cgroup2" };
        // A container may have only a part of the hierarchy mounted: the fourth field says which.
        let mut paths = mount.split(' ').skip(3).map(unescape);
        let (mounted_root, mount_point) = paths.next().zip(paths.next()).filter(|_| is_ours)?;
        let (below, mount_point) = (
            Path::new(group).strip_prefix(mounted_root).ok()?,
            root.join(mount_point.trim_start_matches('/')),
        );
        Some(below.ancestors().map(|path| mount_point.join(path)).collect::<Vec<_>>())
    };
    mounts.lines().filter_map(directories).flatten().collect()
}

/// Undoes the octal escapes of `mountinfo`. They do occur: systemd's unit names are full of backslashes.
fn unescape(field: &str) -> String {
    field.replace(r"\040", " ").replace(r"\011", "\t").replace(r"\012", "\n").replace(r"\134", r"\")
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::node::host::kernel_files::fake_root;

    const V2: (&str, &str) = (
        "proc/self/mountinfo",
        "22 1 8:1 / / rw - ext4 /dev/sda1 rw\n30 22 0:26 / /sys/fs/cgroup rw shared:4 - cgroup2 cgroup2 rw,nsdelegate",
    );

    fn limits(files: &[(&str, &str)]) -> (Option<usize>, Option<u64>) {
        let Limits { cpus, memory, .. } = Limits::read(fake_root(files).path());
        (cpus, memory)
    }

    #[test]
    fn the_lowest_limit_of_a_unit_and_its_slices_counts() {
        let unit = |max, high, quota| {
            limits(&[
                V2,
                ("proc/self/cgroup", "0::/a.slice/b:c.service"),
                ("sys/fs/cgroup/a.slice/memory.max", "3000"),
                ("sys/fs/cgroup/a.slice/cpu.max", "400000 100000"),
                ("sys/fs/cgroup/a.slice/b:c.service/memory.max", max),
                ("sys/fs/cgroup/a.slice/b:c.service/memory.high", high),
                ("sys/fs/cgroup/a.slice/b:c.service/cpu.max", quota),
                ("sys/fs/cgroup/a.slice/other.service/memory.max", "1"),
            ])
        };
        assert_eq!(unit("max", "max", "max 100000"), (Some(4), Some(3000)));
        assert_eq!(unit("2000", "max", "75000 50000"), (Some(2), Some(2000)));
        assert_eq!(unit("5000", "1000", "1000 100000"), (Some(1), Some(1000)));
    }

    #[test]
    fn a_container_with_a_cgroup_namespace_has_its_limits_at_the_top() {
        let files = [V2, ("proc/self/cgroup", "0::/"), ("sys/fs/cgroup/cpu.max", "200000 100000")];
        assert_eq!(limits(&files), (Some(2), None));
        assert_eq!(limits(&[]), (None, None));
    }

    #[test]
    fn a_cpuset_is_read_in_both_versions() {
        let v1 = ("proc/self/mountinfo", "40 30 0:31 / /sys/fs/cgroup ro - cgroup cgroup rw,cpuset");
        for (mounts, membership, name) in
            [(V2, "0::/a", "cpus.effective"), (v1, "5:cpuset:/a", "effective_cpus")]
        {
            let [top, own] = ["", "a/"].map(|group| format!("sys/fs/cgroup/{group}cpuset.{name}"));
            let files = [mounts, ("proc/self/cgroup", membership), (&top, "0-95"), (&own, "0-3,8")];
            assert_eq!(Limits::read(fake_root(&files).path()).cpuset, Some(5));
        }
    }

    #[test]
    fn cgroup_v1_is_read_where_only_a_part_of_it_is_mounted() {
        let mounts = [
            r"40 30 0:31 /a\134x2db /sys/fs/cgroup/cpuset ro - cgroup cgroup rw,cpuset",
            r"41 30 0:32 /a\134x2db /sys/fs/cgroup/cpu,cpuacct ro master:9 - cgroup cgroup rw,cpu,cpuacct",
            r"42 30 0:33 /a\134x2db /sys/fs/cgroup/memory ro - cgroup cgroup rw,memory",
            r"43 30 0:34 / /sys/fs/cgroup/unified ro - cgroup2 cgroup2 rw",
        ];
        let container = |quota, own, inherited| {
            limits(&[
                ("proc/self/mountinfo", &mounts.join("\n")),
                ("proc/self/cgroup", "5:cpuset:/\n4:cpu,cpuacct:/a\\x2db/c\n3:memory:/a\\x2db\n0::/"),
                ("sys/fs/cgroup/cpu,cpuacct/c/cpu.cfs_quota_us", "-1"),
                ("sys/fs/cgroup/cpu,cpuacct/c/cpu.cfs_period_us", "100000"),
                ("sys/fs/cgroup/cpu,cpuacct/cpu.cfs_quota_us", quota),
                ("sys/fs/cgroup/cpu,cpuacct/cpu.cfs_period_us", "100000"),
                ("sys/fs/cgroup/memory/memory.limit_in_bytes", own),
                (
                    "sys/fs/cgroup/memory/memory.stat",
                    &format!("rss 1\nhierarchical_memory_limit {inherited}"),
                ),
            ])
        };
        let none = "9223372036854771712";
        assert_eq!(container("-1", none, none), (None, None));
        assert_eq!(container("250000", "4096", "4096"), (Some(3), Some(4096)));
        assert_eq!(container("-1", none, "8192"), (None, Some(8192)));
    }
}
