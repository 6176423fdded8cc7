//! The remotes, the placement policy, and objects at each stage of tiering and of replication.

use crate::frozen::remotes::unreachable_address;
use crate::frozen::transcript::Step;
use crate::harness::{ACCESS_KEY, KIB, Request, SECRET_KEY, eventually, replication_rule, tagging};
use crate::objects::LOCK;
use crate::recorder::{Recorder, content, digest, request};

const POLICY: &str = r#"
[[rule]]
name = "away"
match = { key_prefix = "away/" }
ingest = "dual-commit"
placement = [{ from_day = 0, cloud_pool = "cold" }]

[[rule]]
name = "in both places"
match = { bucket = "plain", key_suffix = "both" }
ingest = "dual-commit"
placement = [{ from_day = 0, copies = 3, cloud_pool = "cold" }]

[[rule]]
name = "on their way"
match = { tags = { pool = "slow" } }
ingest = "dual-commit"
placement = [{ from_day = 0, cloud_pool = "slow" }]

[[rule]]
name = "placed later"
match = { metadata = { placed = "later" }, min_size = "200KiB", max_size = "1MiB" }
ingest = "dual-commit"
reference_time = "user-defined"
placement = [{ from_day = 0, erasure = "4+2" }]

[[rule]]
name = "aging"
match = { tenant = "acme" }
ingest = "strict"
placement = [{ from_day = 0, copies = 3 }, { from_day = 30, erasure = "4+2" }, { from_day = 3650, delete = true }]

[[rule]]
name = "everything else"
placement = [{ from_day = 0, erasure = "4+2" }]
"#;
const SLOW: [(&str, &str); 1] = [("x-amz-tagging", "pool=slow")];

impl Recorder {
    pub fn add_remotes(&self) {
        self.remote_node.allow_replicas();
        self.remote_node
            .send(Request::new("PUT", "/grid").header("x-amz-bucket-object-lock-enabled", true))
            .expect(200);
        self.node.write_ca_certificate("ca.pem");
        let (keys, nowhere) =
            (format!("--access-key {ACCESS_KEY} --secret-key {SECRET_KEY}"), unreachable_address());
        let url_and_keys = format!("--url {} {keys}", self.remote_node.url());
        let named = nowhere.replace("127.0.0.1", "localhost");
        for line in [
            format!("cold {url_and_keys} --bucket pool --part-size 5MiB --timeout 30"),
            format!("hosted --url http://{named} --bucket hosted {keys} --addressing virtual"),
            format!("slow {url_and_keys} --bucket pool"),
            format!("mirror {url_and_keys} --bucket mirror --tenant default --tenant acme"),
            format!("grid {url_and_keys} --bucket grid --kind grid"),
            format!(
                "azure --url http://{nowhere} --bucket blobs --kind azure --access-key a --secret-key AAAA"
            ),
            format!(
                "private --url https://{nowhere} --bucket vault {keys} --ca ca.pem --region eu-west-1 \
                --storage-class GLACIER --bandwidth 1MiB"
            ),
        ] {
            self.node.cli(&format!("remote add {line}"));
        }
        self.node.apply_placement_policy(POLICY);
    }

    fn set_secret(&self, remote: &str, secret: &str) {
        self.node.cli(&format!("remote change {remote} --secret-key {secret}"));
    }

    fn make_unreachable(&self, remote: &str) {
        self.node.cli(&format!(
            "remote change {remote} --url http://{} --secret-key {SECRET_KEY}",
            unreachable_address()
        ));
    }

    fn await_empty_backlog(&self, remote: &str) {
        eventually(&format!("nothing is queued for {remote}"), || self.node.has_empty_backlog(remote));
    }

    fn await_stage(&self, key: &str, stage: &str) {
        let explain = format!("ilm explain plain {key}");
        eventually(&format!("{key} is {stage}"), || self.node.cli(&explain)["pool_state"] == stage);
    }

    pub fn write_tiered(&mut self) {
        self.put("/plain/away/inline", 100);
        self.put("/plain/away/blocks", 70 * KIB);
        self.put("/sealed/away/sealed", 3000);
        self.write_multipart_version(request("PUT", "/plain/away/part"), None, &[(1, 3000)]);
        self.put("/plain/both", 3000);
        for key in ["erased", "returning"] {
            self.send(&request("PUT", &format!("/plain/{key}")).with(&SLOW), content(key, 3000));
        }
        self.node.cli("ilm run");
        self.await_empty_backlog("cold");
        self.await_empty_backlog("slow");
    }

    pub fn write_replicated(&mut self) {
        let rule = "<ID>all</ID><Priority>3</Priority><Filter><Prefix></Prefix></Filter>\
            <DeleteMarkerReplication><Status>Enabled</Status></DeleteMarkerReplication>";
        let rule = replication_rule("mirror", rule)
            .replace("</Destination>", "<StorageClass>REDUCED_REDUNDANCY</StorageClass></Destination>");
        let rules = |rules: &str| format!("<ReplicationConfiguration>{rules}</ReplicationConfiguration>");
        self.set_versioning("mirrored", "Enabled");
        self.call("PUT", "/mirrored?replication", rules(&format!("<Role>role</Role>{rule}")));
        self.call("PUT", "/grid?replication", rules(&replication_rule("grid", "")));

        self.put("/mirrored/arrived", 10);
        self.write_version(request("PUT", "/grid/amended").with(&LOCK), 10);
        self.await_empty_backlog("grid");
        self.call("PUT", "/grid/amended?tagging", tagging(&[("k", "v")]));
        self.call("PUT", "/grid/amended?legal-hold", "<LegalHold><Status>ON</Status></LegalHold>");
        let shorter =
            request("PUT", "/grid/amended?retention").with(&[("x-amz-bypass-governance-retention", "true")]);
        let retention = "<Retention><Mode>GOVERNANCE</Mode><RetainUntilDate>3100-01-01T00:00:00Z</RetainUntilDate></Retention>";
        self.send(&shorter, retention);
        self.await_empty_backlog("grid");
        self.await_empty_backlog("mirror");
    }

    /// Leaves failures, and queue entries of every kind. Returns a function that records the steps that work
    /// them off.
    pub fn leave_work_for_remotes(&mut self) -> impl FnOnce(&mut Self) + use<> {
        self.set_secret("mirror", "wrong");
        self.put("/mirrored/refused", 11);
        let via_another_node = [("x-penstock-via", "0123456789abcdef")];
        self.send(&request("DELETE", "/mirrored/refused-marker").with(&via_another_node), "");
        self.await_empty_backlog("mirror");
        self.make_unreachable("mirror");
        self.put("/mirrored/pending", 12);
        self.send(&request("PUT", "/mirrored/passed-on").with(&via_another_node), "data");
        self.send(&request("DELETE", "/mirrored/passed-on").with(&via_another_node), "");

        // These changes stay queued for good, because a test's second node would refuse times so far in the
        // future.
        self.make_unreachable("grid");
        let version = self.put("/grid/pending", 10).version_id();
        self.put("/grid/pending", 20);
        self.call("PUT", &format!("/grid/pending?tagging&versionId={version}"), tagging(&[("k", "v")]));
        self.call("DELETE", "/grid/pending", "");
        self.node.cli("remote backfill grid");

        self.set_secret("slow", "wrong");
        self.write_version(request("PUT", "/plain/put-off").with(&SLOW), 3000);
        self.await_row("row_q deferred");
        self.await_row("row_w is_failure");
        self.make_unreachable("slow");
        self.write_multipart_version(request("PUT", "/plain/begun").with(&SLOW), None, &[(1, 3000)]);
        self.await_row("row_q remote_upload");
        self.call("DELETE", "/plain/erased", "");
        self.call("DELETE", "/plain/returning?tagging", "");
        self.await_stage("returning", "there, and partly on the drives");

        |recorder: &mut Self| {
            recorder.record_step(Step::Connect("slow".into()), &[]);
            recorder.record_content(request("GET", "/plain/returning"), &content("returning", 3000));
            recorder.record_step(Step::Command("remote retry mirror".into()), &["/queued: 2"]);
            recorder.record_step(Step::Connect("mirror".into()), &[]);
            for (key, len) in [("refused", 11), ("pending", 12)] {
                let body = content(&format!("/mirrored/{key} {len}"), len);
                recorder
                    .record_step(
                        Step::SendToRemote(request("GET", &format!("/mirror/{key}"))),
                        &[&digest(&body)],
                    )
                    .is_brief = true;
            }
            recorder.record_step(Step::Command("remote status".into()), &[]);
        }
    }
}
