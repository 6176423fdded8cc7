//! Tests that pin the bytes of the catalog's rows to what `docs/format.md` says. A change here needs a new
//! format version.

use serde::Serialize;

use super::lifecycle::*;
use super::rows::Counters;
use super::*;
use crate::array::assert_pinned;
use crate::cipher::Sealed;
use crate::index::row;
use crate::runtime::clock::UnixMillis;

#[test]
fn keys_and_values() {
    let pin = |entry: Entry, hex| assert_pinned(&[entry.key(), row::encode(&entry)].concat(), hex);
    let (tenant, name, created) = (TenantId(2), || "n".to_owned(), UnixMillis(6));
    pin(
        Entry::Counters(Counters {
            starts: 1,
            tenants: 2,
            buckets: 3,
            revoked_keys: 4,
            remotes: 5,
            time: Default::default(),
        }),
        "63 02 00 01 02 03 04 05 000000",
    );
    pin(
        Entry::Tenant(Tenant { id: tenant, name: name(), allow_select: true, quota: Some(9) }),
        "74 00000002 02 01 02 016e 01 0109",
    );
    let secret: Sealed = postcard::from_bytes(&[2, 0xaa, 0xbb]).unwrap();
    let remote = Remote {
        id: RemoteId(5),
        name: name(),
        kind: RemoteKind::Grid,
        url: "u".into(),
        bucket: "b".into(),
        region: Some("r".into()),
        access_key: "K".into(),
        storage_class: Some("s".into()),
        tenants: [tenant].into(),
        ca: Some("c".into()),
        bandwidth: Some(7),
        timeout_seconds: 8,
        part_size: 9,
        is_virtual_hosted: true,
    };
    pin(
        Entry::Remote(remote, secret.clone(), true),
        "72 00000005 02 07 05 016e 02 0175 0162 010172 014b 010173 0102 010163 0107 08 09 02aabb 01",
    );
    pin(
        Entry::Key(StoredAccessKey {
            id: "K".into(),
            tenant,
            user: Some(name()),
            created,
            expires: Some(UnixMillis(7)),
            writes_replicas: true,
            secret,
        }),
        "6b 4b 02 02 014b 02 01016e 06 0107 01 02aabb",
    );
    let (region, policy) = ("r".into(), Some("p".to_owned()));
    pin(
        Entry::Bucket(Bucket {
            id: BucketId(3),
            name: name(),
            owner: tenant,
            created,
            region,
            settings: Settings {
                encrypts_by_default: true,
                policy: policy.clone(),
                ..Settings::with_object_lock()
            }
            .into(),
        }),
        "62 6e 02 03 03 016e 02 06 0172 01 0100 01 00 00 010170 00 00 00 00 000000 00 00 00 00 00",
    );
    pin(
        Entry::User(User { tenant, name: name(), groups: ["g".into()].into() }),
        "75 00000002 6e 02 04 02 016e 010167",
    );
    let text = PlacementPolicyText {
        toml: "t".into(),
        tenants: [(name(), tenant)].into(),
        pools: [(name(), RemoteId(5))].into(),
    };
    pin(
        Entry::Ilm(super::rows::Ilm { policy: Some(text), revision: 3, scrub_requests: 4 }),
        "69 02 06 01 0174 01016e02 01016e05 03 04",
    );
    pin(Entry::Rebalancing(Rebalancing { is_paused: true, bytes_per_second: Some(5) }), "65 02 08 01 0105");
    pin(
        Entry::Group(Group { tenant, name: name(), policy: policy.map(|text: String| text.into()) }),
        "67 00000002 6e 02 05 02 016e 010170",
    );
}

#[test]
fn settings_of_a_bucket() {
    fn pin(value: impl Serialize, hex: &str) {
        assert_pinned(&postcard::to_allocvec(&value).unwrap(), hex);
    }
    let (text, tags) =
        (|text: &str| vec![text.to_owned()], Tags::new([("k".into(), "v".into())], 1).unwrap());
    pin([Versioning::Never, Versioning::Enabled, Versioning::Suspended], "00 01 02");
    pin(
        [Consistency::All, Consistency::StrongGlobal, Consistency::StrongSite, Consistency::Available],
        "01 02 03 04",
    );
    pin(PublicAccessBlock { block_public_acls: true, ..PublicAccessBlock::default() }, "01 00 00 00");
    pin(PublicAccessBlock { block_public_policy: true, ..PublicAccessBlock::default() }, "00 00 01 00");
    pin(PublicAccessBlock { restrict_public_buckets: true, ..PublicAccessBlock::default() }, "00 00 00 01");
    let defaults = [(LockMode::Governance, Period::Days(7)), (LockMode::Compliance, Period::Years(8))];
    pin(
        defaults.map(|(mode, period)| ObjectLock { default: Some(DefaultRetention { mode, period }) }),
        "01 00 0007 01 01 0108",
    );
    pin(
        CorsRule {
            id: None,
            origins: text("o"),
            methods: text("m"),
            allowed_headers: text("a"),
            exposed_headers: text("e"),
            max_age_seconds: Some(9),
        },
        "00 01016f 01016d 010161 010165 0109",
    );
    let filter = Filter {
        syntax: FilterSyntax::And,
        prefix: Some("p".into()),
        tags,
        larger_than: Some(1),
        smaller_than: None,
    };
    let rule = replication::Rule {
        id: "i".into(),
        enabled: true,
        priority: Some(2),
        filter: Filter::default(),
        remote: RemoteId(5),
        storage_class: Some("s".into()),
        replicates_delete_markers: Some(false),
    };
    pin(
        replication::Replication { rules: vec![rule], is_cross_grid: true, role: Some("r".into()) },
        "01 0169 01 0102 01 00 00 00 00 05 010173 0100 01 010172",
    );
    let noncurrent = Some(NoncurrentExpiration { days: Some(3), newer_versions_to_keep: None });
    let expiration = Some(Expiration::Days(2));
    pin(
        Lifecycle(vec![Rule {
            id: "i".into(),
            enabled: true,
            filter,
            expiration,
            noncurrent,
            abort_upload_days: Some(4),
        }]),
        "01 0169 01 02 010170 01016b0176 0101 00 010002 01 0103 00 0104",
    );
    pin(
        (FilterSyntax::LegacyPrefix, Expiration::Date(UnixMillis(6)), Expiration::ExpiredDeleteMarkers(true)),
        "00 0106 0201",
    );
}
