//! Pins the bytes of the index's structures, as `docs/format.md` describes them. If one of these tests has to
//! change, the change needs a new format version.

use super::checkpoint::{
    CHECKPOINT_STATE, CheckpointState, LevelEntry, MANIFEST, MANIFEST_PAGE, Manifest, PageEntries, ROOT,
    Root, SliceEntry,
};
use super::mirrors::Pointer;
use super::table::{RowCounts, TableWriter};
use super::wal::{Batch, Mutation, encode_frame};
use crate::array::{DriveId, Extent, RecordFormat, Span, assert_pinned};
use crate::device::ZONE;
use crate::space::SpaceMap;

const SALT: u64 = 0x0102_0304_0506_0708;

fn extent(zone: u64, len: u32) -> Extent {
    Extent { drive: DriveId(0), offset: zone * ZONE as u64, len }
}

fn pointer(zone: u64) -> Pointer {
    Pointer { copies: vec![Span(vec![extent(zone, 4096)])], start: 5, len: 6, checksum: [0xcc; 8] }
}

#[test]
fn log_frame() {
    let mut batch = Batch::default();
    batch.put(b"k", b"vv");
    batch.delete(b"d");
    Mutation::MarkUsed(extent(1, 4096)).append_to(&mut batch.changes);
    Mutation::MarkFree(extent(2, 8192)).append_to(&mut batch.changes);
    assert_pinned(
        &encode_frame(SALT, 8192, &batch.changes),
        "efdf48621e9a3b30 504c4f47 01000000 21000000 0020000000000000 00 016b 027676 01 0164 \
         02 00 80808002 8020 03 00 80808004 8040",
    );
}

#[test]
fn counters() {
    let (mut batch, mut state) = (Batch::default(), CheckpointState::default());
    batch.add_to_counter(9, -2);
    Mutation::AddToUsedBytes(DriveId(1), 4096).append_to(&mut batch.changes);
    assert_pinned(&batch.changes, "04 09 03 05 01 8040");
    state.counters.add(9, 2);
    state.add_used_bytes(DriveId(1), 4096);
    assert_pinned(
        &CHECKPOINT_STATE.encode(SALT, &state)[8..],
        "504c4544 02000000 07000000 01 01 8020 01 09 04",
    );
}

#[test]
fn table() {
    let mut table = TableWriter::new(4096, 1.0);
    table.add(b"ab", Some(b"v"));
    table.add(b"ac", None);
    assert_pinned(
        table.encode(SALT).0,
        "000202 6162 76 010100 63 3c3fe39891553f04 5052554e 02000000 4e000000 01 0a 00 02 \
         7c1289da 026163 40 0000000040000001000000000000000100000000000000810200000000020000 \
         4000000000004000400000000000200020000000000000000020000000000000 00 00",
    );
}

#[test]
fn partitioned_table() {
    let mut table = TableWriter::new(1, 1.0);
    table.add(b"ab", Some(&[0; 4090]));
    table.add(b"ac", None);
    let (bytes, footer) = table.encode(SALT);
    assert_pinned(
        &bytes[footer.start as usize..],
        "01802000028a6828df026162400000000000000001000000000000000000000000000000810200000000000000400000 \
         0000000000400000000000000000000000000000000020000000000000000001852000025388bd1b0261634000000000 \
         400000000000000000000001000000000000000000000000000200000000000000004000000000000000200020000000 \
         000000000000000000000000802001d1fbb2f2f3ba8fc75052554e020000005a00000002d42000026925ad4ea4210202 \
         bed168160461626163400008000000000000000000000000000000000000000004000000020000000000080000000100 \
         0000000000400000000000000000000000000000000000000000852000",
    );
}

#[test]
fn space_map_of_format_1() {
    let mut space_map = SpaceMap::default();
    space_map.mark(extent(65, ZONE as u32), true).unwrap();
    space_map.mark(extent(2, 8192), true).unwrap();
    assert_pinned(
        &RecordFormat { version: 1, ..CHECKPOINT_STATE }.encode(SALT, &space_map),
        "d50d53bfa00cb9d8 504c4544 01000000 0e000000 01 00 01 02 01 00 02 00 0002 0000 0000",
    );
    for sector in [3, 5, 7] {
        space_map
            .mark(Extent { offset: (2 * ZONE + sector * 4096) as u64, ..extent(2, 4096) }, true)
            .unwrap();
    }
    assert_pinned(
        &postcard::to_allocvec(&space_map).unwrap(),
        "01 00 01 02 01 00 02 01 ab01 000000000000000000000000000000",
    );
}

#[test]
fn manifest() {
    let slices = || {
        PageEntries(vec![SliceEntry {
            table: pointer(3),
            first: b"a".to_vec().into(),
            end: b"b\0".to_vec().into(),
        }])
    };
    let counts = RowCounts { rows: 2, tombstones: 1 };
    let mut manifest = Manifest {
        log: pointer(1).copies,
        position: 4096,
        state: pointer(2),
        levels: vec![LevelEntry { counts, slices: slices(), pages: Vec::new() }],
    };
    let version_1 = "4fc4eac65283a13a 504d414e 01000000 3c000000 01 01 00 80808002 8020 8020 01 01 00 \
         80808004 8020 05 06 cccccccccccccccc 01 01 01 00 80808006 8020 05 06 \
         cccccccccccccccc 01 02 01 01 00 0161 026200";
    let upgraded: Manifest =
        MANIFEST.decode(SALT, &hex::decode(version_1.replace(' ', "")).unwrap()).unwrap();
    assert_eq!(MANIFEST.encode(SALT, &upgraded), MANIFEST.encode(SALT, &manifest));
    manifest.levels.push(LevelEntry { counts, slices: PageEntries::default(), pages: vec![pointer(4)] });
    assert_pinned(
        &MANIFEST.encode(SALT, &manifest),
        "1fb29fc89f29492f 504d414e 02000000 52000000 01 01 00 80808002 8020 8020 01 01 00 80808004 8020 05 06 \
         cccccccccccccccc 02 02 01 01 01 01 00 80808006 8020 05 06 cccccccccccccccc 0161 026200 00 \
         02 01 00 01 01 01 00 80808008 8020 05 06 cccccccccccccccc",
    );
    assert_pinned(
        &MANIFEST_PAGE.encode(SALT, &slices())[8..],
        "504d5047 01000000 19000000 01 01 01 00 80808006 8020 05 06 cccccccccccccccc 0161 026200",
    );
}

#[test]
fn root() {
    assert_pinned(
        &ROOT.encode(SALT, &Root { generation: 9, manifest: pointer(1) }),
        "e46320388e265281 50524f54 01000000 14000000 09 01 01 00 80808002 8020 05 06 \
         cccccccccccccccc",
    );
}
