//! The virtual machine's drives. They are found by their serial numbers, so no test can take a real one.

use std::fs;
use std::process::Command;

use crate::harness::Node;

pub const NOBODY: u32 = 65_534;

/// An NVMe namespace: the paths of its block device and its generic (passthrough) device, and its
/// controller's name.
pub struct Namespace {
    pub block: String,
    pub generic: String,
    pub controller: String,
}

/// The name of the drive's entry in the sysfs directory `class`. `hwtests/qemu/machine` gives the drives
/// their names.
fn find(class: &str, drive: &str) -> String {
    let is_named = |entry: &fs::DirEntry| {
        fs::read_to_string(entry.path().join("serial"))
            .is_ok_and(|serial| serial.trim() == format!("penstock-{drive}"))
    };
    let found = fs::read_dir(class).into_iter().flatten().flatten().find(is_named);
    found.expect("this is the virtual machine").file_name().into_string().unwrap()
}

pub fn virtio_disk(name: &str) -> String {
    format!("/dev/{}", find("/sys/class/block", name))
}

pub fn namespace(name: &str) -> Namespace {
    let controller = find("/sys/class/nvme", name);
    let generic = format!("/dev/{}n1", controller.replace("nvme", "ng"));
    Namespace { block: format!("/dev/{controller}n1"), generic, controller }
}

#[track_caller]
pub fn format(node: &Node, device: &str) {
    let exit = node.run(node.command("format").args(["--force", device]));
    assert!(exit.status.success() && exit.stdout.contains("blank and ready"), "{exit:?}");
}

#[track_caller]
pub fn shell(line: &str) {
    let output = Command::new("sh").args(["-ec", line]).output().unwrap();
    assert!(output.status.success(), "{line}: {output:?}");
}

pub fn kernel_is_before(version: (u32, u32)) -> bool {
    let release = fs::read_to_string("/proc/sys/kernel/osrelease").unwrap();
    let mut numbers =
        release.split(|letter: char| !letter.is_ascii_digit()).map(|number| number.parse().unwrap());
    (numbers.next().unwrap(), numbers.next().unwrap()) < version
}
