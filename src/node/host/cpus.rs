//! Which CPUs the machine has, and which of them this process may run on.

use crate::node::error::{Context, Error};
use crate::runtime::affinity::{self, MAX_CPUS};

pub fn allowed_cpus() -> Result<Vec<usize>, Error> {
    affinity::allowed_cpus().context("cannot read the process's affinity mask")
}

pub fn pin_this_thread(cpu: usize) -> Result<(), Error> {
    affinity::set_thread_affinity(&[cpu])
        .map_err(|_| Error(format!("cannot run on CPU {cpu}: this process has no such CPU; check --cores")))
}

/// The number of the machine's online CPUs, including any that this process may not use.
pub fn cpu_count() -> usize {
    let online = std::fs::read_to_string("/sys/devices/system/cpu/online").ok();
    let online = online.and_then(|list| parse_cpu_list(list.trim()).ok());
    online.or_else(|| allowed_cpus().ok()).map_or(1, |cpus| cpus.len())
}

/// Parses a list as the kernel and `taskset` write it, such as `0-3,8`. The result is sorted.
pub fn parse_cpu_list(list: &str) -> Result<Vec<usize>, String> {
    let number = |text: &str| text.trim().parse::<usize>().ok().filter(|&cpu| cpu < MAX_CPUS);
    let mut cpus = Vec::new();
    for item in list.split(',') {
        let (first, last) = item.split_once('-').unwrap_or((item, item));
        let range = number(first).zip(number(last)).filter(|(first, last)| first <= last);
        let (first, last) = range.ok_or_else(|| {
            format!("{item:?} is not a CPU's number or a range of them; a list looks like 0-3,8")
        })?;
        cpus.extend(first..=last);
    }
    cpus.sort_unstable();
    cpus.dedup();
    Ok(cpus)
}
