//! The CPUs: their instructions, their clocks, how they are laid out, and how much of them a node gets.

use std::collections::BTreeSet;
use std::path::Path;

use bytesize::ByteSize;

use super::observation::Observation;
use crate::device::sysfs::attribute;
use crate::node::host::cpus::allowed_cpus;
use crate::node::host::kernel_files::entries;
use crate::node::host::sizing::Resources;
use crate::node::host::topology::Topology;

pub(super) fn examine(root: &Path) -> Vec<Observation> {
    let cpus = allowed_cpus().unwrap_or_default();
    vec![instructions(), governor(root), layout(root, &cpus), default_size(cpus.len())]
}

#[cfg(target_arch = "x86_64")]
pub fn instructions() -> Observation {
    let sets = [
        ("AVX2", is_x86_feature_detected!("avx2"), "MD5 and erasure codes take the portable path"),
        ("AES-NI", is_x86_feature_detected!("aes"), "encryption is done in software"),
        ("CLMUL", is_x86_feature_detected!("pclmulqdq"), "CRCs come from tables"),
        ("AVX-512", is_x86_feature_detected!("avx512f"), "MD5 has at most 8 lanes in a register"),
        ("SHA-NI", is_x86_feature_detected!("sha"), "SHA-256 is slower"),
    ];
    let describe = |&(name, is_there, cost): &(&str, bool, &str)| match is_there {
        true => name.into(),
        false => format!("no {name} ({cost})"),
    };
    // Many new CPUs lack the last two. If one of the first three is missing, a hypervisor is nearly always
    // hiding it.
    let is_masked = sets[..3].iter().any(|(_, is_there, _)| !is_there);
    Observation::new("instructions", sets.iter().map(describe).collect::<Vec<_>>().join(", ")).fix_if(
        is_masked,
        "give a virtual machine its host's CPU model, as with QEMU's -cpu host, or use a newer CPU",
    )
}

#[cfg(not(target_arch = "x86_64"))]
pub fn instructions() -> Observation {
    Observation::new("instructions", "not x86-64, so MD5 and erasure codes take the portable path")
}

fn default_size(cpus: usize) -> Observation {
    let resources = Resources::of_this_process();
    let size = resources.size(cpus.max(1), false, None).expect("the default memory is enough for its cores");
    let state = format!(
        "CPU quota {}, memory limit {}; by default {} core(s), {} shards and {} of memory",
        resources.limits.cpus.map_or("none".into(), |cpus| cpus.to_string()),
        resources.limits.memory.map_or("none".into(), |limit| ByteSize(limit).to_string()),
        size.cores,
        resources.default_shards(),
        ByteSize(size.memory)
    );
    Observation::new("control groups", state)
        .fix_if(!resources.warnings(&size).is_empty(), "allow the node at least 256 MiB")
}

fn governor(root: &Path) -> Observation {
    let policies = entries(root.join("sys/devices/system/cpu/cpufreq"));
    let governors: BTreeSet<String> =
        policies.iter().filter_map(|(_, policy)| attribute(policy.join("scaling_governor"))).collect();
    if governors.is_empty() {
        return Observation::new("CPU governor", "none: the firmware or the hypervisor sets the clock");
    }
    let fix = "echo performance | tee /sys/devices/system/cpu/cpufreq/policy*/scaling_governor";
    Observation::new("CPU governor", Vec::from_iter(governors.clone()).join(", "))
        .fix_if(governors.iter().any(|governor| governor != "performance"), fix)
}

fn layout(root: &Path, cpus: &[usize]) -> Observation {
    let topology = Topology::new(root);
    let nodes = cpus.iter().map(|&cpu| topology.numa_node(cpu)).collect::<BTreeSet<_>>().len();
    let (threads, cores) = (cpus.len(), topology.one_for_each_core(cpus).len());
    let is_balancing = nodes > 1
        && attribute::<u8>(root.join("proc/sys/kernel/numa_balancing")).is_some_and(|mode| mode > 0);
    let balancing = if is_balancing { "; NUMA balancing scans pages that are in place already" } else { "" };
    Observation::new("NUMA", format!("{threads} CPU(s) on {cores} core(s) in {nodes} node(s){balancing}"))
        .fix_if(is_balancing, "sysctl kernel.numa_balancing=0")
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::node::host::kernel_files::fake_root;

    #[test]
    fn one_slow_governor_is_enough_for_a_fix() {
        let observe = |second| {
            let path = |number| format!("sys/devices/system/cpu/cpufreq/policy{number}/scaling_governor");
            governor(fake_root(&[(&path(0), "performance"), (&path(1), second)]).path())
        };
        assert_eq!(observe("performance").fix, None);
        let slow = observe("powersave");
        assert_eq!((&*slow.state, slow.fix.is_some()), ("performance, powersave", true));
    }
}
