//! The tenants with their users and keys, and the buckets with their settings.

use std::fs;

use crate::frozen::transcript::{RecordedRequest, Step};
use crate::harness::tagging;
use crate::recorder::{Recorder, request};

const SETTINGS: [&str; 17] = [
    "location",
    "versioning",
    "object-lock",
    "encryption",
    "x-ntap-sg-consistency",
    "x-ntap-sg-lastaccesstime",
    "policy",
    "publicAccessBlock",
    "ownershipControls",
    "accelerate",
    "tagging",
    "cors",
    "lifecycle",
    "replication",
    "list-type=2&fetch-owner=true",
    "versions",
    "uploads",
];
const BUCKETS: [&str; 9] =
    ["plain", "many", "sealed", "versions", "suspended", "governed", "locked", "mirrored", "grid"];

const CORS: &str = "<CORSConfiguration><CORSRule><ID>site</ID><AllowedOrigin>https://*.example.com</AllowedOrigin>\
    <AllowedMethod>GET</AllowedMethod><AllowedMethod>PUT</AllowedMethod><AllowedHeader>x-amz-*</AllowedHeader>\
    <ExposeHeader>ETag</ExposeHeader><MaxAgeSeconds>300</MaxAgeSeconds></CORSRule></CORSConfiguration>";
const LIFECYCLE: &str = "<LifecycleConfiguration>\
    <Rule><ID>days</ID><Status>Enabled</Status><Prefix>history</Prefix><Expiration><Days>400</Days></Expiration>\
    <NoncurrentVersionExpiration><NoncurrentDays>300</NoncurrentDays>\
    <NewerNoncurrentVersions>2</NewerNoncurrentVersions></NoncurrentVersionExpiration></Rule>\
    <Rule><ID>date</ID><Status>Disabled</Status><Filter><And><Prefix>logs/</Prefix>\
    <Tag><Key>k</Key><Value>v</Value></Tag><ObjectSizeGreaterThan>10</ObjectSizeGreaterThan>\
    <ObjectSizeLessThan>2000</ObjectSizeLessThan></And></Filter>\
    <Expiration><Date>3100-01-01T00:00:00Z</Date></Expiration></Rule>\
    <Rule><ID>leftovers</ID><Status>Enabled</Status><Filter><Prefix>tmp/</Prefix></Filter>\
    <Expiration><ExpiredObjectDeleteMarker>true</ExpiredObjectDeleteMarker></Expiration>\
    <AbortIncompleteMultipartUpload><DaysAfterInitiation>7</DaysAfterInitiation></AbortIncompleteMultipartUpload>\
    </Rule></LifecycleConfiguration>";
const ENCRYPTION: &str = "<ServerSideEncryptionConfiguration><Rule><ApplyServerSideEncryptionByDefault>\
    <SSEAlgorithm>AES256</SSEAlgorithm></ApplyServerSideEncryptionByDefault>\
    <BucketKeyEnabled>true</BucketKeyEnabled></Rule></ServerSideEncryptionConfiguration>";
const NO_CUSTOMER_KEYS: &str = "<ServerSideEncryptionConfiguration><Rule><BlockedEncryptionTypes>\
    <EncryptionType>SSE-C</EncryptionType></BlockedEncryptionTypes></Rule></ServerSideEncryptionConfiguration>";
const NOT_PUBLIC: &str = "<PublicAccessBlockConfiguration><BlockPublicAcls>true</BlockPublicAcls>\
    <IgnorePublicAcls>true</IgnorePublicAcls><BlockPublicPolicy>true</BlockPublicPolicy>\
    <RestrictPublicBuckets>true</RestrictPublicBuckets></PublicAccessBlockConfiguration>";
const BUCKET_POLICY: &str = r#"{"Statement": {"Effect": "Allow", "Principal": {"AWS": "00000000000000000002"},
    "Action": "s3:GetObject", "Resource": "arn:aws:s3:::plain/inline",
    "Condition": {"IpAddress": {"aws:SourceIp": "127.0.0.0/8"}}}}"#;
const GROUP_POLICY: &str = r#"{"Statement": {"Effect": "Allow", "Action": ["s3:GetObject", "s3:PutObject"],
    "Resource": "arn:aws:s3:::acme/${aws:username}/*"}}"#;

fn secret_of(access_key: &str) -> String {
    format!("{access_key}-guards-nothing")
}

pub fn key_flags(access_key: &str) -> String {
    format!("--access-key {access_key} --secret-key {}", secret_of(access_key))
}

fn by(access_key: &str, method: &str, target: &str) -> RecordedRequest {
    RecordedRequest { keys: Some((access_key.into(), secret_of(access_key))), ..request(method, target) }
}

impl Recorder {
    pub fn create_tenants(&mut self) {
        fs::write(self.node.scratch("policy.json"), GROUP_POLICY).unwrap();
        for line in [
            &format!("tenant create acme --quota 1GiB {}", key_flags("ACME")),
            "tenant create leaving",
            "group create readers --tenant acme --policy policy.json",
            "group create idlers --tenant acme",
            "user create ann --tenant acme --group readers --group idlers",
            &format!(
                "key create --tenant acme --user ann --expires 3500-01-01T00:00:00Z {}",
                key_flags("ANN")
            ),
            &format!("key create --tenant acme {}", key_flags("REVOKED")),
        ] {
            self.node.cli(line);
        }
        self.node.allow_replicas();
        let region = "<CreateBucketConfiguration><LocationConstraint>eu-west-1</LocationConstraint>\
            </CreateBucketConfiguration>";
        self.send(&by("ACME", "PUT", "/acme"), region);
    }

    /// Leaves deletions in the catalog's log that hide rows in its table.
    pub fn remove_from_the_catalog(&self) {
        self.node.cli("key revoke REVOKED");
        self.node.cli("tenant remove leaving");
        self.call("DELETE", "/leaving", "");
    }

    pub fn set_versioning(&self, bucket: &str, status: &str) {
        let document =
            format!("<VersioningConfiguration><Status>{status}</Status></VersioningConfiguration>");
        self.call("PUT", &format!("/{bucket}?versioning"), document);
    }

    pub fn create_buckets(&self) {
        for bucket in BUCKETS.into_iter().chain(["leaving"]) {
            let locks = ["governed", "locked", "grid"].contains(&bucket).to_string();
            let creation = request("PUT", &format!("/{bucket}"));
            self.send(&creation.with(&[("x-amz-bucket-object-lock-enabled", &locks)]), "");
        }
        let lock = |mode: &str, period: &str| {
            format!(
                "<ObjectLockConfiguration><ObjectLockEnabled>Enabled</ObjectLockEnabled><Rule><DefaultRetention>\
                <Mode>{mode}</Mode>{period}</DefaultRetention></Rule></ObjectLockConfiguration>"
            )
        };
        for (target, document) in [
            ("/plain?policy", BUCKET_POLICY),
            ("/plain?publicAccessBlock", NOT_PUBLIC),
            ("/many?publicAccessBlock", "<PublicAccessBlockConfiguration/>"),
            ("/many?encryption", NO_CUSTOMER_KEYS),
            (
                "/many?accelerate",
                "<AccelerateConfiguration><Status>Suspended</Status></AccelerateConfiguration>",
            ),
            ("/plain?cors", CORS),
            ("/plain?tagging", &tagging(&[("owner", "caf\u{e9}"), ("cost", "")])),
            ("/plain?x-ntap-sg-consistency=all", ""),
            ("/many?x-ntap-sg-consistency=strong-global", ""),
            ("/sealed?x-ntap-sg-consistency=strong-site", ""),
            ("/sealed?encryption", ENCRYPTION),
            ("/versions?x-ntap-sg-consistency=available", ""),
            ("/versions?lifecycle", LIFECYCLE),
            ("/suspended?x-ntap-sg-lastaccesstime=enabled", ""),
            ("/governed?object-lock", &lock("GOVERNANCE", "<Days>300</Days>")),
            ("/locked?object-lock", &lock("COMPLIANCE", "<Years>7</Years>")),
        ] {
            self.call("PUT", target, document);
        }
        self.call("DELETE", "/many?ownershipControls", "");
    }

    /// Records requests which show that each secret and access policy still admits the same callers, and no
    /// others.
    pub fn record_access(&mut self) {
        self.write_version(by("ACME", "PUT", "/acme/ann/own"), 10);
        self.write_version(by("ACME", "PUT", "/acme/other"), 10);
        self.send(&by("ANN", "POST", "/acme/ann/unfinished?uploads"), "");
        for (access_key, target, status) in [
            ("ACME", "/acme?uploads", 200),
            ("ACME", "/", 200),
            ("ACME", "/acme?location", 200),
            ("ACME", "/plain/inline", 200),
            ("ACME", "/plain/packed", 403),
            ("ANN", "/acme/ann/own", 200),
            ("ANN", "/acme/other", 403),
            ("REVOKED", "/acme/other", 403),
        ] {
            self.record_status(by(access_key, "GET", target), status);
        }
    }

    pub fn record_buckets(&mut self) {
        self.record_status(request("GET", "/"), 200);
        for bucket in BUCKETS {
            for setting in SETTINGS {
                let recorded = request("GET", &format!("/{bucket}?{setting}"));
                let status = recorded.send(&self.node, &[]).status;
                self.record_step(Step::Send(recorded), &[&format!("status: {status}")]);
            }
        }
    }
}
