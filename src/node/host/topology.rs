//! Which CPUs share a physical core or a NUMA node.
//!
//! Buffers need no explicit NUMA placement. A core is pinned before it first touches its buffers, so the
//! kernel allocates them on that core's NUMA node.

use std::path::{Path, PathBuf};

use super::cpus::parse_cpu_list;
use crate::device::sysfs::attribute;

pub struct Topology {
    cpus: PathBuf,
}

impl Topology {
    /// `root` is the directory that holds `sys`: `/`, except in tests.
    pub fn new(root: &Path) -> Self {
        Self { cpus: root.join("sys/devices/system/cpu") }
    }

    /// The hardware threads of `cpu`'s physical core, including `cpu` itself.
    fn siblings(&self, cpu: usize) -> Vec<usize> {
        let list = attribute::<String>(self.cpus.join(format!("cpu{cpu}/topology/thread_siblings_list")));
        list.and_then(|list| parse_cpu_list(&list).ok()).unwrap_or_else(|| vec![cpu])
    }

    pub fn numa_node(&self, cpu: usize) -> Option<usize> {
        let mut entries = std::fs::read_dir(self.cpus.join(format!("cpu{cpu}"))).ok()?.flatten();
        entries.find_map(|entry| entry.file_name().to_str()?.strip_prefix("node")?.parse().ok())
    }

    /// How many of `cpus` are on the same physical core as `cpu`, and have a lower number.
    fn rank(&self, cpu: usize, cpus: &[usize]) -> usize {
        self.siblings(cpu).iter().filter(|&&sibling| sibling < cpu && cpus.contains(&sibling)).count()
    }

    pub fn one_for_each_core(&self, cpus: &[usize]) -> Vec<usize> {
        cpus.iter().copied().filter(|&cpu| self.rank(cpu, cpus) == 0).collect()
    }

    /// Orders `cpus` from best to worst, since shards and connections go to the first cores first. One thread
    /// of each physical core comes before any second thread. Within that order, CPUs near the drives come
    /// first.
    pub fn best_first(&self, cpus: &[usize], drive_numa_nodes: &[usize]) -> Vec<usize> {
        let is_far = |cpu| self.numa_node(cpu).is_none_or(|node| !drive_numa_nodes.contains(&node));
        let mut ordered = cpus.to_vec();
        ordered.sort_by_cached_key(|&cpu| (self.rank(cpu, cpus), is_far(cpu), cpu));
        ordered
    }

    /// A CPU for the kernel's submission thread of `cpu`: one on the same physical core, so that they share
    /// caches, that is `allowed` and not `busy`.
    pub fn spare_sibling(&self, cpu: usize, busy: &[usize], allowed: &[usize]) -> Option<usize> {
        let is_spare = |sibling: &usize| allowed.contains(sibling) && !busy.contains(sibling);
        self.siblings(cpu).into_iter().filter(is_spare).nth(self.rank(cpu, busy))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn whole_cores_near_the_drives_come_first() {
        let root = tempfile::tempdir().unwrap();
        let topology = Topology::new(root.path());
        assert_eq!(topology.best_first(&[0, 1, 2], &[1]), [0, 1, 2]);
        for cpu in 0..8 {
            let directory = topology.cpus.join(format!("cpu{cpu}"));
            std::fs::create_dir_all(directory.join(format!("node{}", cpu / 4))).unwrap();
            std::fs::create_dir(directory.join("topology")).unwrap();
            let siblings = format!("{}-{}\n", cpu & !1, cpu | 1);
            std::fs::write(directory.join("topology/thread_siblings_list"), siblings).unwrap();
        }
        let all = Vec::from_iter(0..8);
        assert_eq!(topology.best_first(&all, &[1]), [4, 6, 0, 2, 5, 7, 1, 3]);
        assert_eq!(topology.one_for_each_core(&[0, 1, 3, 6, 7]), [0, 3, 6]);
        let spare = |cpu| topology.spare_sibling(cpu, &[0, 1, 3, 6], &all[..7]);
        assert_eq!([0, 3, 6].map(spare), [None, Some(2), None]);
    }
}
