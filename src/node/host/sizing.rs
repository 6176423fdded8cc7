//! Chooses the number of cores and shards, and the amount of memory, where the settings leave them open.

use std::path::Path;

use bytesize::ByteSize;

use super::cgroup::Limits;
use super::cpus::cpu_count;
use super::limits::total_memory;
use crate::node::budget::Budget;
use crate::node::error::Error;

pub const MAX_SHARDS: u16 = 256;
/// A drive can order the flushes of at most this many cores.
const MAX_CORES: usize = 1024;
const MIN_DEFAULT_SHARDS: usize = 4;
const DEFAULT_MEMORY_PER_CORE: u64 = 512 << 20;

/// What the machine and the process's control groups allow.
#[derive(Clone, Copy)]
pub struct Resources {
    /// The machine's CPUs, including any that this process may not use.
    cpus: usize,
    memory: u64,
    pub limits: Limits,
}

/// The cores and bytes of memory that a node will use.
#[derive(Debug, PartialEq)]
pub struct Size {
    pub cores: usize,
    pub memory: u64,
    /// False if a limit leaves fewer cores than CPUs. The kernel then places the threads, because every
    /// container on a host would otherwise pin itself to the same few CPUs.
    pub is_pinned: bool,
}

impl Resources {
    pub fn of_this_process() -> Self {
        Self { cpus: cpu_count(), memory: total_memory(), limits: Limits::read(Path::new("/")) }
    }

    fn available_memory(&self) -> u64 {
        self.memory.min(self.limits.memory.unwrap_or(u64::MAX))
    }

    /// A quarter of the available memory. The rest is left for the kernel's socket buffers, which a control
    /// group is charged for too.
    fn max_default_memory(&self) -> u64 {
        self.available_memory() / 4
    }

    /// How many cores the CPU quota and `memory` are enough for.
    fn affordable_cores(&self, memory: Option<u64>) -> usize {
        let by_memory = Budget::max_cores(memory.unwrap_or(self.max_default_memory()));
        by_memory.min(self.limits.cpus.unwrap_or(usize::MAX))
    }

    pub fn default_shards(&self) -> u16 {
        let cpus = self.cpus.min(self.limits.cpuset.unwrap_or(usize::MAX));
        cpus.min(self.affordable_cores(None)).clamp(MIN_DEFAULT_SHARDS, MAX_SHARDS.into()) as u16
    }

    /// Sizes a node that may run on `cpus` CPUs. If `are_cpus_explicit`, the operator chose them with
    /// `--cores`, and each gets a core whatever the limits say.
    pub fn size(&self, cpus: usize, are_cpus_explicit: bool, memory: Option<u64>) -> Result<Size, Error> {
        if are_cpus_explicit && cpus > MAX_CORES {
            return Err(Error(format!("--cores gives {cpus} CPUs, and a node can use {MAX_CORES}")));
        }
        let cpus = cpus.min(MAX_CORES);
        let cores = if are_cpus_explicit { cpus } else { cpus.min(self.affordable_cores(memory)) };
        let by_default = (DEFAULT_MEMORY_PER_CORE * cores as u64).min(self.max_default_memory());
        let memory = memory.unwrap_or(by_default.max(Budget::min_memory(cores)));
        Budget::check_memory(memory, cores)?;
        Ok(Size { cores, memory, is_pinned: cores == cpus })
    }

    /// A warning for each limit that a node of this `size` would exceed.
    pub fn warnings(&self, size: &Size) -> Vec<String> {
        let mut warnings = Vec::new();
        if let Some(quota) = self.limits.cpus.filter(|&quota| size.cores > quota) {
            warnings.push(format!(
                "the node has {} cores and a CPU quota of {quota}, so the kernel will pause them under load; \
                leave --cores out, or raise the quota",
                size.cores
            ));
        }
        // Socket buffers can take as much again as the node itself.
        let limit = self.limits.memory.map_or(self.memory, |limit| self.memory.min(limit / 2));
        if size.memory > limit {
            warnings.push(format!(
                "the node takes up to {} of memory, and its sockets need more, but it may have only {}, so it can \
                be killed under load; lower --memory, or give it more",
                ByteSize(size.memory),
                ByteSize(self.available_memory())
            ));
        }
        warnings
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MIB: u64 = 1 << 20;

    fn machine(cpus: usize, quota: Option<usize>, limit_in_mib: Option<u64>) -> Resources {
        let limits = Limits { cpus: quota, cpuset: None, memory: limit_in_mib.map(|limit| limit * MIB) };
        Resources { cpus, memory: 512 << 30, limits }
    }

    /// Returns the cores, whether they are pinned, the memory in MiB, and the shards.
    fn defaults(resources: Resources) -> (usize, bool, u64, u16) {
        let size = resources.size(resources.cpus, false, None).unwrap();
        assert_eq!(resources.warnings(&size), [""; 0]);
        (size.cores, size.is_pinned, size.memory / MIB, resources.default_shards())
    }

    #[test]
    fn the_defaults_fit_the_quota_and_the_memory_limit() {
        assert_eq!(defaults(machine(96, None, None)), (96, true, 96 * 512, 96));
        assert_eq!(defaults(machine(96, Some(2), None)), (2, false, 1024, 4));
        assert_eq!(defaults(machine(96, Some(12), Some(8192))), (12, false, 2048, 12));
        assert_eq!(defaults(machine(96, None, Some(256))), (2, false, 64, 4));
        assert_eq!(defaults(machine(96, None, Some(1024))), (8, false, 256, 8));
        assert_eq!(defaults(machine(2, Some(8), Some(256))), (2, true, 64, 4));
        assert_eq!(defaults(machine(4096, None, None)), (1024, true, 128 << 10, 256));
    }

    #[test]
    fn a_cpuset_limits_the_default_shards() {
        let limits = Limits { cpuset: Some(6), ..Limits::default() };
        assert_eq!(Resources { limits, ..machine(96, None, None) }.default_shards(), 6);
    }

    #[test]
    fn a_given_memory_limits_the_default_cores() {
        let size = machine(96, None, None).size(96, false, Some(128 * MIB)).unwrap();
        assert_eq!(size, Size { cores: 4, memory: 128 * MIB, is_pinned: false });
        assert!(machine(96, None, None).size(96, true, Some(128 * MIB)).is_err());
    }

    #[test]
    fn settings_above_the_limits_are_kept_with_a_warning() {
        let resources = machine(96, Some(2), Some(256));
        let size = resources.size(4, true, Some(200 * MIB)).unwrap();
        assert_eq!(size, Size { cores: 4, memory: 200 * MIB, is_pinned: true });
        let [cpus, memory] = resources.warnings(&size).try_into().unwrap();
        assert!(cpus.contains("quota of 2") && memory.contains("only 256.0 MiB"), "{cpus}; {memory}");
        assert!(machine(4096, None, None).size(1025, true, None).is_err());
    }
}
