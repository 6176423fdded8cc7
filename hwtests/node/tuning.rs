//! `tuning/tune`, run on a directory that imitates a host's root.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Output, Stdio};

use tempfile::TempDir;

const BOOT: &str = "proc/sys/kernel/random/boot_id";
const INTERRUPT: &str = "proc/irq/100/smp_affinity_list";
const HOST: [(&str, &str); 20] = [
    (BOOT, "first"),
    ("etc/modprobe.d/penstock.conf", "options nvme io_queue_depth=64"),
    ("proc/sys/net/core/somaxconn", "4096"),
    ("proc/sys/net/ipv4/tcp_wmem", "4096 16384 4194304"),
    ("sys/devices/system/cpu/cpufreq/policy0/scaling_governor", "powersave"),
    ("sys/class/block/nvme1n1/device/serial", "S64GNE0R     "),
    ("sys/class/block/nvme1n1/device/nvme1n1/nsid", "1"),
    ("sys/class/block/nvme0n1/device/serial", "SYSTEM"),
    ("sys/class/block/nvme0n1/device/nvme0n1/nsid", "1"),
    ("proc/mounts", "/dev/nvme0n1p2 / ext4 rw 0 0"),
    ("sys/class/block/nvme2n1/device/serial", "SHARED"),
    ("sys/class/block/nvme2n1/device/nvme2n1/nsid", "1"),
    ("sys/class/block/nvme2n1/device/nvme2n2/nsid", "2"),
    ("sys/class/net/eth0/device/local_cpulist", "4-5"),
    ("sys/class/net/eth0/device/msi_irqs/98", "msix"),
    ("sys/class/net/eth0/device/msi_irqs/99", "msix"),
    ("sys/class/net/eth0/device/msi_irqs/100", "msix"),
    ("proc/irq/98/smp_affinity_list", "0-7"),
    ("proc/irq/99/smp_affinity_list", "0-7"),
    (INTERRUPT, "0-7"),
];

fn host() -> TempDir {
    let root = tempfile::tempdir().unwrap();
    for (path, text) in HOST {
        let path = root.path().join(path);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, format!("{text}\n")).unwrap();
    }
    root
}

fn files(path: &Path) -> BTreeMap<PathBuf, String> {
    match fs::read_dir(path) {
        Ok(entries) => entries.flat_map(|entry| files(&entry.unwrap().path())).collect(),
        Err(_) => [(path.into(), fs::read_to_string(path).unwrap())].into(),
    }
}

fn tune(root: &TempDir, line: &str) -> Output {
    let mut command = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/tuning/tune"));
    command.args(line.split(' ')).arg("--root").arg(root.path()).stdin(Stdio::null()).output().unwrap()
}

#[test]
fn tune_changes_nothing_without_a_yes_or_after_a_bad_argument() {
    let root = host();
    let before = files(root.path());
    let shown = String::from_utf8(tune(&root, "show --nic eth0").stdout).unwrap();
    for step in [
        "somaxconn from 4096 to 65535",
        "- options nvme io_queue_depth=64",
        "100/smp_affinity_list from 0-7 to 4",
    ] {
        assert!(shown.contains(step), "{shown}");
    }
    for (line, cause) in [
        ("apply", "nothing was changed"),
        ("apply --yes --nic eth1", "not a network card"),
        ("apply --yes --drive /dev/sda", "not a whole NVMe drive"),
        ("apply --yes --drive /dev/nvme0n1", "is mounted"),
        ("apply --yes --drive /dev/nvme2n1", "another namespace"),
    ] {
        let output = tune(&root, line);
        assert!(
            !output.status.success() && String::from_utf8_lossy(&output.stderr).contains(cause),
            "{output:?}"
        );
    }
    assert_eq!(files(root.path()), before);
}

#[test]
fn undo_goes_back_to_before_the_first_apply() {
    let root = host();
    let (before, text) = (files(root.path()), |path| fs::read_to_string(root.path().join(path)).unwrap());
    assert!(tune(&root, "apply --yes --nic eth0").status.success());
    fs::write(root.path().join("proc/sys/net/core/somaxconn"), "100\n").unwrap();
    assert!(tune(&root, "apply --yes --drive /dev/nvme1n1 --poll-queues 6").status.success());
    assert_eq!(
        [text("proc/sys/net/core/somaxconn"), text("proc/irq/99/smp_affinity_list")],
        ["65535\n", "5\n"]
    );
    assert!(text("etc/udev/rules.d/90-penstock-S64GNE0R.rules").contains("ATTRS{serial}==\"S64GNE0R\""));
    assert!(text("etc/modprobe.d/penstock.conf").contains("poll_queues=6\n"));
    assert_eq!(tune(&root, "apply --poll-queues 6").stdout, b"There is nothing to do.\n");

    assert!(tune(&root, "undo --yes").status.success());
    assert_eq!(files(root.path()), before);
}

#[test]
fn undo_leaves_the_interrupts_of_another_boot_alone() {
    let root = host();
    assert!(tune(&root, "apply --yes --nic eth0").status.success());
    fs::write(root.path().join(BOOT), "second\n").unwrap();
    fs::write(root.path().join(INTERRUPT), "2\n").unwrap();
    assert!(tune(&root, "undo --yes").status.success());
    assert_eq!(fs::read_to_string(root.path().join(INTERRUPT)).unwrap(), "2\n");
    assert!(!root.path().join("etc/sysctl.d/90-penstock.conf").exists());
}
