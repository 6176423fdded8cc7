//! Examines which CPUs take the network cards' interrupts. NVMe drives need no such check, since the kernel
//! places their interrupts itself.

use std::collections::BTreeSet;
use std::path::Path;

use super::observation::Observation;
use crate::device::sysfs::attribute;
use crate::node::host::cpus::parse_cpu_list;
use crate::node::host::kernel_files::entries;

pub(super) fn examine(root: &Path) -> Vec<Observation> {
    entries(root.join("sys/class/net"))
        .iter()
        .filter_map(|(name, card)| interrupts(root, name, card))
        .collect()
}

fn cpus(path: &Path) -> Option<Vec<usize>> {
    parse_cpu_list(&attribute::<String>(path)?).ok()
}

fn interrupts(root: &Path, name: &str, card: &Path) -> Option<Observation> {
    // In sysfs, a virtio card is one level below its PCI function.
    let function = ["device", "device/.."]
        .map(|path| card.join(path))
        .into_iter()
        .find(|path| path.join("msi_irqs").exists())?;
    let (numbers, near) = (entries(function.join("msi_irqs")), cpus(&function.join("local_cpulist"))?);
    let targets =
        |(number, _): &(String, _)| cpus(&root.join(format!("proc/irq/{number}/effective_affinity_list")));
    let used: BTreeSet<_> = numbers.iter().filter_map(targets).flatten().collect();
    let queues = entries(card.join("queues")).iter().filter(|(queue, _)| queue.starts_with("rx-")).count();
    let flaw = if used.iter().any(|cpu| !near.contains(cpu)) {
        ", some on another NUMA node than the card's"
    } else if used.len() == 1 && queues.min(near.len()) > 1 {
        ", although it has several queues"
    } else {
        ""
    };
    let state = format!("{} interrupt(s) on {} CPU(s){flaw}", numbers.len(), used.len());
    Some(
        Observation::new(format!("{name} interrupts"), state)
            .fix_if(!flaw.is_empty(), format!("tuning/tune apply --nic {name}")),
    )
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::node::host::kernel_files::fake_root;

    #[test]
    fn interrupts_that_are_far_or_crowded_get_a_fix() {
        for (second, flaw) in [("1", None), ("0", Some("several queues")), ("4", Some("another NUMA node"))] {
            let root = fake_root(&[
                ("sys/class/net/lo/queues/rx-0/rps_cpus", "0"),
                ("sys/class/net/eth0/queues/rx-0/rps_cpus", "0"),
                ("sys/class/net/eth0/queues/rx-1/rps_cpus", "0"),
                ("sys/class/net/eth0/device/local_cpulist", "0-3"),
                ("sys/class/net/eth0/device/msi_irqs/40", "msix"),
                ("sys/class/net/eth0/device/msi_irqs/41", "msix"),
                ("proc/irq/40/effective_affinity_list", "0"),
                ("proc/irq/41/effective_affinity_list", second),
            ]);
            let [card] = examine(root.path()).try_into().unwrap();
            assert_eq!(card.fix.is_some(), flaw.is_some(), "{card:?}");
            assert!(card.state.contains(flaw.unwrap_or("2 interrupt(s) on 2 CPU(s)")), "{card:?}");
        }
    }
}
