//! An object of every kind that stays on the drives.

use std::fs::File;
use std::os::unix::fs::FileExt;

use jiff::Timestamp;

use crate::frozen::transcript::{RecordedRequest, Step};
use crate::harness::{Checksum, KIB, MIB, tagging};
use crate::recorder::{Recorder, content, request};

const SSE: (&str, &str) = ("x-amz-server-side-encryption", "AES256");
pub const LOCK: [(&str, &str); 2] = [
    ("x-amz-object-lock-mode", "GOVERNANCE"),
    ("x-amz-object-lock-retain-until-date", "3200-01-01T00:00:00Z"),
];
const FILLERS: usize = 150;
const PADDING: usize = 400;

fn with_customer_key(recorded: RecordedRequest) -> RecordedRequest {
    RecordedRequest { customer_key: Some("a customer's key of 32 bytes ...".into()), ..recorded }
}

impl Recorder {
    pub fn write_bodies(&mut self) {
        for (key, len) in [
            ("empty", 0),
            ("inline", 2 * KIB),
            ("packed", 5000),
            ("copied", 150 * KIB),
            ("coded", 700 * KIB + 1),
            ("one-row", 3 * 64 * KIB + 4000),
            ("pages", 64 * MIB + 70 * KIB),
            ("a%20b%2B/%C3%A9%F0%9F%92%A7", 1),
        ] {
            self.put(&format!("/plain/{key}"), len);
        }
        let described = request("PUT", "/plain/described").with(&[
            ("Cache-Control", "max-age=60"),
            ("Content-Disposition", "attachment"),
            ("Content-Encoding", "identity"),
            ("Content-Language", "de"),
            ("Content-Type", "text/plain"),
            ("Expires", "Wed, 21 Oct 2015 07:28:00 GMT"),
            ("x-amz-meta-note", "two  words"),
            ("x-amz-storage-class", "REDUCED_REDUNDANCY"),
            ("x-amz-tagging", "b=2&a%20a=1"),
        ]);
        self.write_version(described, 3000);
        for kind in Checksum::ALL {
            let put = request("PUT", &format!("/plain/{}", kind.name()));
            let body = content(&put.target, 100);
            let response = self.send(&put.clone().with(&[(&kind.header(), &kind.of(&body))]), &body);
            self.record_version(&put, &response, &body);
        }
        let parts = [(1, 5 * MIB), (2, 5 * MIB), (7, 100)];
        self.write_multipart_version(request("PUT", "/plain/parts"), Some(Checksum::Sha256), &parts);
        self.write_multipart_version(
            request("PUT", "/plain/one-part"),
            Some(Checksum::Crc64Nvme),
            &[(1, 70 * KIB)],
        );

        // A copy onto itself keeps the time of its ingest.
        let (put, body) = (request("PUT", "/plain/renewed"), content("renewed", 3000));
        self.send(&put, &body);
        let copy = [("x-amz-copy-source", "/plain/renewed"), ("x-amz-metadata-directive", "REPLACE")];
        let response = self.send(&put.clone().with(&copy).with(&[("x-amz-meta-again", "yes")]), "");
        self.record_version(&put, &response, &body);
    }

    /// The encrypted objects are few and small, because ciphertext can't be compressed.
    pub fn write_encrypted(&mut self) {
        self.put("/sealed/inline", 100);
        self.put("/sealed/blocks", 64 * KIB + 100);
        self.write_multipart_version(request("PUT", "/plain/sealed-part").with(&[SSE]), None, &[(1, 3000)]);
        self.write_version(with_customer_key(request("PUT", "/plain/customer")), 3000);
        self.write_multipart_version(
            with_customer_key(request("PUT", "/plain/customer-part")),
            None,
            &[(1, 100)],
        );
    }

    pub fn write_versions(&mut self) {
        self.put("/versions/untouched", 10);
        self.put("/versions/history", 10);
        self.set_versioning("versions", "Enabled");
        self.put("/versions/history", 3000);
        self.call("DELETE", "/versions/history", "");
        self.put("/versions/history", 20);
        self.put("/versions/hidden", 10);
        self.call("DELETE", "/versions/hidden", "");
        self.record_status(request("GET", "/versions/hidden"), 404);

        // A replica whose id doesn't contain its sequence number needs an alias row.
        let now = Timestamp::now().as_millisecond();
        let replica = format!("{:016x}{:016x} {} {now}", now * 1000 - 8000, 7, now * 1000);
        self.write_version(
            request("PUT", "/versions/replica").with(&[("x-amz-penstock-replica", &replica)]),
            10,
        );

        self.set_versioning("suspended", "Enabled");
        self.put("/suspended/null", 10);
        self.put("/suspended/null-marker", 10);
        self.set_versioning("suspended", "Suspended");
        self.put("/suspended/null", 20);
        self.call("DELETE", "/suspended/null-marker", "");
        self.call("GET", "/suspended/null", "");
    }

    pub fn write_locked(&mut self) {
        let hold = |state| [("x-amz-object-lock-legal-hold", state)];
        for put in [
            request("PUT", "/locked/by-default"),
            request("PUT", "/governed/by-default").with(&hold("OFF")),
            request("PUT", "/governed/held").with(&LOCK).with(&hold("ON")),
        ] {
            let version = self.write_version(put.clone(), 10).version_id();
            self.record_status(put.then("DELETE", &format!("versionId={version}")), 403);
        }
    }

    /// Writes so many objects that the first level is too large to be compacted with the second, and its
    /// table has several partitions.
    pub fn write_fillers(&self) {
        (0..FILLERS).for_each(|number| drop(self.call("PUT", &format!("/many/{number:03}"), "filler")));
        (0..PADDING)
            .for_each(|number| drop(self.call("PUT", &format!("/many/padding-{number:03}"), [b'p'; 2048])));
    }

    /// Deletes one filler, and replaces and tags the two after it.
    pub fn change_fillers(&self, first: usize) {
        self.call("DELETE", &format!("/many/{first:03}"), "");
        self.call("PUT", &format!("/many/{:03}", first + 1), content("replaced", 3000));
        self.call("PUT", &format!("/many/{:03}?tagging", first + 2), tagging(&[("changed", "yes")]));
    }

    pub fn record_fillers(&mut self) {
        for number in 0..FILLERS {
            let recorded = request("GET", &format!("/many/{number:03}"));
            match recorded.send(&self.node, &[]) {
                response if response.status == 200 => self.record_content(recorded, &response.body),
                _ => self.record_status(recorded, 404),
            };
        }
    }

    /// Makes a scrub record an object as lost. Then restores its bytes, so that `penstock check` still
    /// passes.
    pub fn scrub_with_a_loss(&mut self) {
        self.put("/plain/once-lost", 5000);
        let explained = self.node.cli("ilm explain plain once-lost");
        let flip_each_copy = || {
            for piece in explained["pieces"].as_array().unwrap() {
                let drive = File::options().read(true).write(true).open(piece["path"].as_str().unwrap());
                let (drive, offset, mut byte) = (drive.unwrap(), piece["offset"].as_u64().unwrap(), [0]);
                drive.read_exact_at(&mut byte, offset).unwrap();
                drive.write_all_at(&[!byte[0]], offset).unwrap();
                drive.sync_all().unwrap();
            }
        };
        flip_each_copy();
        assert!(!self.node.run(&mut self.node.cli_command("scrub")).status.success());
        flip_each_copy();
    }

    /// Leaves two uploads unfinished. Returns a function that records the steps that complete them.
    pub fn begin_uploads(&mut self) -> impl FnOnce(&mut Self) + use<> {
        let described = [("x-amz-meta-note", "kept"), ("x-amz-tagging", "k=v")];
        let uploads = [
            (
                request("PUT", "/plain/unfinished").with(&described),
                Some(Checksum::Crc32),
                &[(1, 5 * MIB), (3, 9)][..],
            ),
            (request("PUT", "/versions/unfinished").with(&[SSE]), None, &[(1, 3000)]),
        ];
        let uploads = uploads.map(|(object, checksum, parts)| {
            let (completion, bodies) = self.upload(&object, checksum, parts);
            self.record_status(request("GET", &completion.target), 200);
            (object, completion, bodies.concat())
        });
        |recorder: &mut Self| {
            for (object, completion, body) in uploads {
                recorder.record_status(completion, 200).is_brief = true;
                recorder.record_content(object.then("GET", ""), &body).is_brief = true;
            }
            recorder.record_step(
                Step::Send(request("GET", "/plain/unfinished?tagging")),
                &["Tagging/TagSet/Tag/Key: k"],
            );
        }
    }
}
