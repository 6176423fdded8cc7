//! The bytes of a shard's rows, as `docs/format.md` gives them.
//! A change here needs a new format version.

use super::keys::DataRow;
use super::*;
use crate::array::{DriveId, Extent, assert_pinned};
use crate::catalog::{BucketId, LockMode, RemoteId, Retention, Tags, TenantId};
use crate::digest::{Checksum, ChecksumAlgorithm};
use crate::index::row;
use crate::runtime::clock::UnixMillis;

const ID: DataId = DataId { boot: 1, serial: 2 };
const SUMMARY: Summary =
    Summary { size: 5, modified: UnixMillis(6), etag: ETag { md5: [0xee; 16], parts: 0 }, is_in_pool: false };

const VERSION: Version = Version {
    id: VersionId::Unique { sequence: SequenceNumber(7), salt: [0x99; 8] },
    sequence: SequenceNumber(8),
};

fn name() -> ObjectName {
    ObjectName { bucket: BucketId(3), key: "a\0b".into() }
}

fn via() -> Via {
    Via([Hop([0x88; 8])].into())
}

fn chunk() -> Chunk {
    let column = |drive| Extent { drive: DriveId(drive), offset: 1 << 22, len: 4096 };
    let (crcs, parity_crcs) = (vec![crc(b"123456789")], vec![[0xdd; 4]]);
    Chunk { len: 9, crcs: crcs.into(), parity_crcs, ..Chunk::new(1, [0, 1].map(column).into()) }
}

fn encryption() -> Option<BlockEncryption> {
    Some(BlockEncryption { salt: [0x55; 16], tags: vec![[0x77; 16]] })
}

fn attributes() -> Attributes {
    let key = WrappedKey {
        encryption: EncryptionKind::Customer,
        key: postcard::from_bytes(&[2, 0xaa, 0xbb]).unwrap(),
    };
    let mut attributes = Attributes { key: Some(key), ..Attributes::default() };
    attributes.properties.add("n", b"v");
    attributes
}

fn checksum() -> Checksum {
    Checksum::new(ChecksumAlgorithm::Crc32c, &[0xcc; 4]).unwrap()
}

#[test]
fn keys_of_rows() {
    assert_pinned(&keys::head(name().bucket, &name().key), "68 0000000000000003 610062");
    assert_pinned(&keys::upload(&name(), ID), "75 0000000000000003 620163 00 00000001 0000000000000002");
    assert_pinned(&keys::garbage(ID), "67 00000001 0000000000000002");
    assert_pinned(&keys::marker(&name()), "6d 0000000000000003 610062");
    assert_pinned(
        &keys::version(&name(), SequenceNumber(7)),
        "76 0000000000000003 620163 00 fffffffffffffff8",
    );
    assert_pinned(&keys::alias(&name(), VersionId::Null), "61 0000000000000003 620163 00");
    assert_pinned(
        &keys::alias(&name(), VERSION.id),
        "61 0000000000000003 620163 00 0000000000000007 9999999999999999",
    );
    assert_pinned(&keys::receipt(name().bucket, ID), "72 0000000000000003 00000001 0000000000000002");
    assert_pinned(&keys::lifecycle_progress(name().bucket), "6a 0000000000000003");
    assert_pinned(&keys::loss(ID), "6c 00000001 0000000000000002");
    assert_pinned(&keys::ilm_entry(ID), "70 00000001 0000000000000002");
    assert_pinned(
        &[keys::pass_state(JobKind::Placement), keys::pass_state(JobKind::Scrub)].concat(),
        "6e00 6e01",
    );
    let rows = [DataRow::Inline, DataRow::PartTable, DataRow::Part(4), DataRow::Page(5)];
    assert_pinned(
        &rows.map(|kind| kind.key(ID)).concat(),
        "64 00000001 0000000000000002 69 64 00000001 0000000000000002 74 64 00000001 \
         0000000000000002 70 0004 64 00000001 0000000000000002 6d 00000005",
    );
}

#[test]
fn shard_of_a_name() {
    assert_pinned(&name().hash().to_be_bytes(), "1d5e6845bad62b70");
}

#[test]
fn counters_and_kinds_of_encryption() {
    use super::counters::BucketCounter::{ObjectBytes, Objects, PartBytes};
    assert_eq!([Objects, ObjectBytes, PartBytes].map(|counter| counter.id(name().bucket)), [12, 13, 14]);
    assert_pinned(
        &postcard::to_allocvec(&[EncryptionKind::Requested, EncryptionKind::NodeWide]).unwrap(),
        "00 01",
    );
}

#[test]
fn head() {
    let checksum = Some(ObjectChecksum { value: checksum(), composite: true });
    let segment = Segment { data: ID, layout: Layout::Direct(chunk()) };
    let accessed = Some(UnixMillis(9));
    let head = Head {
        summary: SUMMARY,
        version: Version::default(),
        attributes: attributes(),
        checksum,
        accessed,
        ingested: Some(UnixMillis(4)),
        remote_state: None,
        segment,
        origins: Some(Box::new(Origins { body: via(), tags: Via::default() })),
    };
    let fields = "05 06 eeeeeeeeeeeeeeeeeeeeeeeeeeeeeeee 00 00 00 00 00 00 00 04 016e 0176 01 02 02aabb 00 \
        01 01 cccccccc 01 0109 0104 00 01 02 02 01 02 00 80808002 8020 01 80808002 8020 09 01 839206e3 01 dddddddd 00 \
        01 01 8888888888888888 00";
    assert_pinned(&row::encode(&head), &format!("02 {fields}"));
    assert_pinned(&row::encode(&StoredVersion::Object(head.into())), &format!("02 01 {fields}"));
    let others = [Layout::Empty, Layout::Inline, Layout::Paged { page_blocks: 1024 }, Layout::Parts];
    assert_pinned(&postcard::to_allocvec(&others).unwrap(), "00 01 03 8008 04");
}

#[test]
fn marker_and_receipt_with_tags_and_a_lock() {
    let marker = DeleteMarker { version: VERSION, modified: UnixMillis(6) };
    assert_pinned(&row::encode(&StoredVersion::Marker(marker)), "02 00 01 07 9999999999999999 08 06");
    let tags = Tags::new([("k".into(), "v".into())], 1).unwrap();
    let lock = VersionLock {
        retention: Some(Retention { mode: LockMode::Compliance, until: UnixMillis(9) }),
        legal_hold: Some(false),
    };
    let attributes = Attributes { tags, lock, ..attributes() }.for_receipt();
    assert_pinned(
        &row::encode(&UploadReceipt {
            summary: SUMMARY,
            version: VersionId::Null,
            checksum: None,
            attributes,
            key: "a".into(),
        }),
        "02 05 06 eeeeeeeeeeeeeeeeeeeeeeeeeeeeeeee 00 00 00 00 01016b0176 010109 0100 00 010200 00 0161",
    );
}

#[test]
fn a_listing_finds_the_checksum_after_any_attributes() {
    let tags = Tags::new([("k".into(), "v".into()), ("é".into(), "w".repeat(200))], 2).unwrap();
    let retention = Some(Retention { mode: LockMode::Compliance, until: UnixMillis(1 << 40) });
    let lock = VersionLock { retention, legal_hold: Some(true) };
    let all = Attributes { tags, lock, reduced_redundancy: true, ..attributes() };
    for attributes in [Attributes::default(), attributes(), all] {
        for composite in [None, Some(false), Some(true)] {
            let head = Box::new(Head {
                summary: SUMMARY,
                version: VERSION,
                attributes: attributes.clone(),
                checksum: composite.map(|composite| ObjectChecksum { value: checksum(), composite }),
                accessed: Some(UnixMillis(9)),
                ingested: None,
                remote_state: None,
                segment: Segment { data: ID, layout: Layout::Empty },
                origins: None,
            });
            let spec =
                composite.map(|composite| ChecksumSpec { algorithm: ChecksumAlgorithm::Crc32c, composite });
            let prefix: HeadPrefix<SkippedTags> = row::decode(&row::encode(&head)).unwrap();
            assert_eq!((prefix.summary, prefix.version, prefix.checksum), (SUMMARY, VERSION, spec));
            let Ok(VersionPrefix::<Tags>::Object(prefix)) =
                row::decode(&row::encode(&StoredVersion::Object(head)))
            else {
                panic!("it is an object's row");
            };
            assert_eq!((&prefix.tags, prefix.checksum), (&attributes.tags, spec));
        }
    }
}

#[test]
fn inline_body_and_page() {
    assert_pinned(
        &row::encode(&SmallBody { bytes: b"hi".into(), encryption: encryption() }),
        "02 026869 01 55555555555555555555555555555555 01 77777777777777777777777777777777",
    );
    assert_pinned(
        &row::encode(&Page(vec![Chunk { encryption: encryption(), ..chunk() }])),
        "02 01 01 02 00 80808002 8020 01 80808002 8020 09 01 839206e3 01 dddddddd \
         01 55555555555555555555555555555555 01 77777777777777777777777777777777",
    );
}

#[test]
fn upload_part_and_part_table() {
    let spec = Some(ChecksumSpec { algorithm: ChecksumAlgorithm::Sha256, composite: true });
    let initiator = Some(Box::new(Initiator { tenant: TenantId(3), user: Some("u".into()) }));
    assert_pinned(
        &row::encode(&Upload {
            initiated: UnixMillis(6),
            checksum: spec,
            attributes: attributes(),
            initiator,
        }),
        "02 06 01 04 01 00 00 00 04 016e 0176 01 02 02aabb 00 01 03 010175",
    );
    let segment = Segment { data: ID, layout: Layout::Inline };
    assert_pinned(
        &row::encode(&Part { number: 4, summary: SUMMARY, checksum: Some(checksum()), segment }),
        "02 04 05 06 eeeeeeeeeeeeeeeeeeeeeeeeeeeeeeee 00 00 01 01 cccccccc 01 02 01",
    );
    let mut table = PartTable::default();
    [(1, 9), (2, 9), (4, 9), (5, 7)].into_iter().for_each(|(number, size)| table.push(number, size));
    assert_pinned(&row::encode(&table), "02 03 01 03 09 04 05 09 05 06 07");
}

#[test]
fn rows_for_remotes() {
    use super::counters::RemoteCounter::*;
    let (remote, time) = (RemoteId(5), UnixMillis(6));
    assert_pinned(&keys::queue_entry(remote, ID), "71 00000005 00000001 0000000000000002");
    assert_pinned(&keys::failure(remote, ID), "66 00000005 00000001 0000000000000002");
    let counters = [Replications, ReplicationBytes, Failures, TieringEntries, PoolCopies, PoolBytes, Retries];
    assert_eq!(counters.map(|counter| counter.id(remote) - (1 << 63)), [40, 41, 42, 43, 44, 45, 46]);
    assert_pinned(&keys::retry_states_of(remote, true, &name()), "77 00000005 01 0000000000000003 620163 00");
    let retry_state = RetryState {
        first_failed: time,
        last_failed: UnixMillis(7),
        strikes: 2,
        is_failure: true,
        reason: "r".into(),
    };
    assert_pinned(&row::encode(&retry_state), "02 06 07 02 01 0172");

    let pool = Some(PoolCopy {
        remote,
        id: ID,
        stage: TieringStage::PoolOnly,
        is_queued: true,
        restored_until: Some(time),
    });
    let replication = ReplicationState {
        remote,
        is_grid: true,
        revision: 9,
        body_revision: 7,
        replicated_revision: Some(8),
        target_version_id: Some("v".into()),
        failure: Some(ID),
    };
    let change_times = super::remotes::ChangeTimes {
        tags: Some(time),
        retention: None,
        legal_hold: Some(UnixMillis(7)),
        bypassed_governance: true,
    };
    assert_pinned(
        &row::encode(&RemoteState { pool, replications: vec![replication], is_replica: true, change_times }),
        "02 01 05 0102 03 01 0106 01 05 01 09 07 0108 010176 010102 01 0106 00 0107 01",
    );
    assert_pinned(
        &row::encode(&[TieringStage::Sending, TieringStage::Both, TieringStage::Moving]),
        "02 00 01 02",
    );
    let kind = QueueEntryKind::Replicate { version: VERSION, may_exist: true, is_noncurrent: false };
    let upload = Some(RemoteUpload { source: (ID, 3), id: Some("u".into()) });
    assert_pinned(
        &row::encode(&QueueEntry {
            name: name(),
            kind,
            bytes: 4,
            upload,
            deferred: Some((2, time)),
            via: via(),
        }),
        "02 03 03610062 00 01 07 9999999999999999 08 01 00 04 01 0102 03 010175 01 02 06 01 8888888888888888",
    );
    let others = [
        QueueEntryKind::Tier { version: VersionId::Null, copy: ID },
        QueueEntryKind::DeletePoolCopy { data: ID, copy: ID },
    ];
    assert_pinned(&row::encode(&others), "02 01 00 0102 02 0102 0102");
    assert_pinned(
        &row::encode(&RemoteFailure {
            name: name(),
            version: Version::default(),
            time,
            reason: "r".into(),
            via: via(),
        }),
        "02 03 03610062 00 00 06 0172 01 8888888888888888",
    );
}
