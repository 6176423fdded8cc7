//! Which devices a node accepts as drives, and which it refuses and leaves untouched.

use std::fs::{self, File};
use std::io::{Seek, SeekFrom, Write};
use std::os::unix::fs::chown;
use std::os::unix::process::CommandExt;
use std::path::Path;

use crate::any_drive::exercise;
use crate::confinement::without_rings;
use crate::guest::{NOBODY, Namespace, format, kernel_is_before, namespace, shell, virtio_disk};
use crate::harness::Node;

/// Asserts that both `format` and `serve` refuse the device with a message that contains `word`.
#[track_caller]
fn expect_refusals(node: &Node, device: &str, word: &str) {
    node.expect_refusal(node.command("format").arg(device), word);
    node.expect_refusal(&mut node.serve_command(&["--drive", device]), word);
}

fn overwrite(device: &str, place: SeekFrom, bytes: &[u8]) {
    let mut file = File::options().write(true).open(device).unwrap();
    file.seek(place).and_then(|_| file.write_all(bytes)).and_then(|()| file.sync_all()).unwrap();
}

/// Writes an MBR with one partition of 200 MiB. `start` is counted in sectors of 512 bytes.
fn make_partition(disk: &str, start: u32) {
    let entry = [[0; 4], [0x83, 0, 0, 0], start.to_le_bytes(), (200u32 << 11).to_le_bytes()];
    overwrite(disk, SeekFrom::Start(0x1be), entry.as_flattened());
    overwrite(disk, SeekFrom::Start(0x1fe), &[0x55, 0xaa]);
    shell(&format!("blockdev --rereadpt {disk}"));
}

#[test]
fn a_path_that_is_not_a_device_is_refused_and_left_untouched() {
    let node = Node::unstarted();
    fs::write(node.scratch("notes"), "mine").unwrap();
    node.expect_refusal(node.command("format").args(["--force", "notes"]), "not a device");
    assert_eq!(fs::read(node.scratch("notes")).unwrap(), b"mine");
    expect_refusals(&node, "/dev/null", "not a regular file, a block device or an nvme namespace");
    expect_refusals(&node, "/dev/penstock-mistyped", "no such");
    assert!(!Path::new("/dev/penstock-mistyped").exists());
}

#[test]
#[ignore = "it needs the virtual machine"]
fn a_file_system_is_erased_only_by_force_and_never_while_it_is_mounted() {
    let (node, Namespace { block, generic, .. }) = (Node::unstarted(), namespace("512"));
    format(&node, &block);
    shell(&format!(
        "mke2fs {block} 8192; mkdir -p /mnt/theirs; mount -t ext4 {block} /mnt/theirs; echo kept >/mnt/theirs/file"
    ));
    node.expect_refusal(node.command("format").args(["--force", &block]), "mounted at /mnt/theirs");
    node.expect_refusal(&mut node.serve_command(&["--drive", &generic]), "mounted at /mnt/theirs");
    shell("umount /mnt/theirs");
    expect_refusals(&node, &block, "ext4 file system");
    expect_refusals(&node, &generic, "ext4 file system");
    shell(&format!("mount -t ext4 {block} /mnt/theirs; grep kept /mnt/theirs/file; umount /mnt/theirs"));
    format(&node, &generic);
    assert!(node.run(node.command("format").arg(&block)).status.success());
}

#[test]
#[ignore = "it needs the virtual machine"]
fn a_partition_can_be_a_drive_and_its_table_is_guarded() {
    let (mut node, Namespace { block, generic, .. }) = (Node::unstarted(), namespace("512"));
    format(&node, &block);
    make_partition(&block, 2048);
    expect_refusals(&node, &generic, "mbr partition table");

    let partition = format!("{block}p1");
    node.expect_refusal(
        &mut node.serve_command(&["--drive", &partition, "--capacity", "100MiB"]),
        "is for files",
    );
    node.first_start(&["--drive", &partition, "--io-poll"]);
    node.put("key", b"body");
    node.expect_refusal(node.command("format").args(["--force", &generic]), "in use");
    node.stop_and_verify();
    format(&node, &generic);
    assert!(!Path::new(&partition).exists());
}

#[test]
#[ignore = "it needs the virtual machine"]
fn on_a_raid_with_large_sectors_a_partition_need_only_begin_at_a_sector() {
    let (mut node, disk) = (Node::unstarted(), virtio_disk("raid"));
    let partition = format!("{disk}1");
    make_partition(&disk, 63);
    expect_refusals(&node, &partition, "doesn't begin at a physical sector");

    make_partition(&disk, 2048);
    shell(&format!("grep -x 3145728 /sys/class/block/{}/alignment_offset", &partition["/dev/".len()..]));
    node.first_start(&["--drive", &partition]);
    let doctor = node.run(&mut node.cli_command("doctor")).stdout;
    for text in [node.log(), doctor] {
        assert!(text.contains("physical sectors of 16384 bytes"), "{text}");
    }
}

#[test]
#[ignore = "it needs the virtual machine"]
fn data_at_the_end_of_a_device_is_detected_and_one_refusal_spares_every_device() {
    let (mut node, [one, other]) = (Node::unstarted(), ["512", "4096"].map(|name| namespace(name).block));
    [&one, &other].into_iter().for_each(|device| format(&node, device));
    overwrite(&one, SeekFrom::Start(64 << 20), b"middle");
    overwrite(&other, SeekFrom::End(-8192), b"a RAID's superblock");
    node.expect_refusal(node.command("format").args([&one, &other]), "other data");
    shell(&format!("dd if={one} bs=1M skip=64 count=1 | grep middle"));

    node.first_start(&["--drive", &one]);
    node.expect_refusal(&mut node.cli_command(&format!("drive add {other}")), "penstock format --force");
    format(&node, &other);
    node.cli(&format!("drive add {}", namespace("4096").generic));
    node.stop_and_verify();
    node.expect_refusal(node.command("format").arg(&other), "node's data");

    // The node remembers the added drive by its path, at which there is now a mounted file system.
    shell(&format!("mke2fs -b 4096 {other} 1024; mkdir -p /mnt/theirs; mount -t ext4 {other} /mnt/theirs"));
    node.restart();
    shell("echo kept >/mnt/theirs/file; umount /mnt/theirs");
    assert!(node.log().contains("is mounted at /mnt/theirs"));
    // The file system is so small that it has not overwritten the node's superblocks.
    node.kill_and_restart();
    assert!(node.log().contains("ext4 file system"));
    node.stop();
    shell(&format!("mount -t ext4 {other} /mnt/theirs; grep kept /mnt/theirs/file; umount /mnt/theirs"));
}

#[test]
#[ignore = "it needs the virtual machine"]
fn a_drive_opens_by_either_path_and_by_only_one_at_a_time() {
    let (mut node, Namespace { block, generic, .. }) = (Node::unstarted(), namespace("4096"));
    format(&node, &block);
    node.expect_refusal(&mut node.serve_command(&["--drive", &block, "--drive", &generic]), "given twice");
    node.first_start(&["--drive", &generic]);
    node.expect_refusal(&mut node.cli_command(&format!("drive add {block}")), "is using it");
    exercise(&mut node, |node| node.serve(&["--drive", &block]));
}

#[test]
#[ignore = "it needs the virtual machine"]
fn namespaces_with_metadata_or_protection_are_refused() {
    let node = Node::unstarted();
    expect_refusals(&node, &namespace("metadata").generic, "8 bytes of metadata");
    let doctor = node.run(node.command("doctor").arg(namespace("metadata").generic));
    assert!(doctor.stdout.contains("no passthrough"), "{doctor:?}");
    expect_refusals(&node, &namespace("protected").generic, "protection information");
}

#[test]
#[ignore = "it needs the virtual machine"]
fn a_user_who_may_send_no_commands_gets_the_block_device() {
    let (mut node, Namespace { block, generic, .. }) = (Node::unstarted(), namespace("512"));
    format(&node, &block);
    for path in [Path::new(&block), Path::new(&generic), &node.scratch("")] {
        chown(path, Some(NOBODY), None).unwrap();
    }
    node.launch(node.serve_command(&["--drive", &generic]).uid(NOBODY).gid(NOBODY));
    let is_refused = kernel_is_before((6, 2));
    assert_eq!(
        (node.log().contains("CAP_SYS_ADMIN"), node.stdout().contains("block device")),
        (is_refused, is_refused)
    );
    node.call("PUT", "/bucket").expect(200);
    node.put("key", b"body");
    node.stop_and_verify();
}

#[test]
#[ignore = "it needs the virtual machine"]
fn passthrough_works_without_a_ring() {
    let (mut node, drive) = (Node::unstarted(), namespace("4096").generic);
    format(&node, &drive);
    node.launch(without_rings(&mut node.serve_command(&["--drive", &drive])));
    assert!(node.stdout().contains("NVMe passthrough") && node.stdout().contains("epoll"));
    node.call("PUT", "/bucket").expect(200);
    exercise(&mut node, |node| node.serve(&["--drive", &drive]));
}
