//! Recognises what a device holds, so that a refusal to overwrite it can say what would be lost. Data that is
//! not recognised is refused all the same.

/// Every signature lies within this many bytes of the device's start.
pub const SEARCH_LEN: usize = 128 << 10;

/// Offset, magic bytes and description. The first match counts. The MBR is last, because many of the others
/// come with its signature too.
const SIGNATURES: [(usize, &[u8], &str); 15] = [
    (0x200, b"EFI PART", "a GPT partition table"),
    (0x1000, b"EFI PART", "a GPT partition table"),
    (0, b"LUKS\xba\xbe", "an encrypted LUKS volume"),
    (0x200, b"LABELONE", "an LVM physical volume"),
    (0x1000, b"\xfc\x4e\x2b\xa9", "a member of a RAID array"),
    (0, b"bluestore block device", "a Ceph OSD"),
    (0, b"XFSB", "an XFS file system"),
    (0x1_0040, b"_BHRfS_M", "a Btrfs file system"),
    (0xff6, b"SWAPSPACE2", "a swap area"),
    (3, b"NTFS    ", "an NTFS file system"),
    (0x52, b"FAT32   ", "a FAT file system"),
    (0x36, b"FAT1", "a FAT file system"),
    (0x8001, b"CD001", "an ISO 9660 file system"),
    (0x438, b"\x53\xef", "an ext2, ext3 or ext4 file system"),
    (0x1fe, b"\x55\xaa", "an MBR partition table"),
];

/// Describes the content of a device that begins with `head`, if a signature matches.
pub fn name(head: &[u8]) -> Option<&'static str> {
    let is_there =
        |(at, magic, _): &(usize, &[u8], _)| head.get(*at..).is_some_and(|rest| rest.starts_with(magic));
    SIGNATURES.into_iter().find(is_there).map(|(.., name)| name)
}

/// Whether the bytes are all 0x00 or all 0xff. NVMe lets a block that was never written read as either.
pub fn is_blank(bytes: &[u8]) -> bool {
    [0, 0xff].iter().any(|blank| bytes.iter().all(|byte| byte == blank))
}
