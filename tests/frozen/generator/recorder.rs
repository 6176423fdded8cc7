//! Writes to the store, and records the steps by which a test will read it back.

use crate::frozen::transcript::{RecordedRequest, RecordedStep, Step};
use crate::harness::{Checksum, KIB, Node, Response};

pub const FLAGS: [&str; 4] = ["--shards", crate::SHARDS, "--capacity", "256MiB"];

/// The node whose store will be frozen, and the transcript so far. The generator's other files add the
/// methods that write each kind of data.
pub struct Recorder {
    pub node: Node,
    pub remote_node: Node,
    /// Each step, with texts that must each be the end of some line of its output. If one is missing, the
    /// store is not frozen.
    pub steps: Vec<(RecordedStep, Vec<String>)>,
}

pub fn request(method: &str, target: &str) -> RecordedRequest {
    RecordedRequest { method: method.into(), target: target.into(), ..RecordedRequest::default() }
}

impl RecordedRequest {
    pub fn with(mut self, headers: &[(&str, &str)]) -> Self {
        self.headers.extend(headers.iter().map(|&(name, value)| (name.into(), value.into())));
        self
    }

    /// Another request by the same caller for the same object.
    pub fn then(&self, method: &str, query: &str) -> Self {
        let target = format!("{}?{query}", self.target).trim_end_matches('?').into();
        Self { method: method.into(), target, headers: Vec::new(), ..self.clone() }
    }
}

/// A body in which each block begins with a sector that names the object and the block. The rest is zeros,
/// which take no space in the archive.
pub fn content(name: &str, len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    for (number, block) in bytes.chunks_mut(64 * KIB).enumerate() {
        let line = format!("{name} {number}\n");
        block.iter_mut().take(4 * KIB).zip(line.bytes().cycle()).for_each(|(byte, letter)| *byte = letter);
    }
    bytes
}

pub fn digest(body: &[u8]) -> String {
    format!("body: {}", Checksum::Crc32c.of(body))
}

impl Recorder {
    #[track_caller]
    pub fn send(&self, recorded: &RecordedRequest, body: impl AsRef<[u8]>) -> Response {
        let response = recorded.send(&self.node, body.as_ref());
        assert!(response.status < 300, "{response:?}");
        response
    }

    #[track_caller]
    pub fn call(&self, method: &str, target: &str, body: impl AsRef<[u8]>) -> Response {
        self.send(&request(method, target), body)
    }

    pub fn record_step(&mut self, step: Step, expected: &[&str]) -> &mut RecordedStep {
        let record = RecordedStep { step, is_brief: false, is_lasting: false, output: Vec::new() };
        self.steps.push((record, expected.iter().map(|line| line.to_string()).collect()));
        &mut self.steps.last_mut().unwrap().0
    }

    pub fn record_status(&mut self, recorded: RecordedRequest, status: u16) -> &mut RecordedStep {
        self.record_step(Step::Send(recorded), &[&format!("status: {status}")])
    }

    pub fn record_content(&mut self, recorded: RecordedRequest, body: &[u8]) -> &mut RecordedStep {
        let record = self.record_step(Step::Send(recorded), &[&digest(body)]);
        record.is_lasting = true;
        record
    }

    /// Records reads of the body, the attributes and the tags of the version that `write` created.
    pub fn record_version(&mut self, write: &RecordedRequest, response: &Response, body: &[u8]) {
        let version = format!("versionId={}", response.find_header("x-amz-version-id").unwrap_or("null"));
        self.record_content(write.then("GET", &version).with(&[("x-amz-checksum-mode", "ENABLED")]), body);
        let all = [("x-amz-object-attributes", "ETag,Checksum,ObjectParts,StorageClass,ObjectSize")];
        self.record_status(write.then("GET", &format!("attributes&{version}")).with(&all), 200);
        let tags = RecordedRequest { customer_key: None, ..write.then("GET", &format!("tagging&{version}")) };
        self.record_status(tags, 200);
    }

    /// Writes a version that stays in the store, and records the reads that verify it.
    #[track_caller]
    pub fn write_version(&mut self, put: RecordedRequest, len: usize) -> Response {
        let body = content(&format!("{} {len}", put.target), len);
        let response = self.send(&put, &body);
        self.record_version(&put, &response, &body);
        response
    }

    #[track_caller]
    pub fn put(&mut self, target: &str, len: usize) -> Response {
        self.write_version(request("PUT", target), len)
    }

    /// Creates an upload with parts of these numbers and sizes. Returns the request that would complete it,
    /// and the parts' bodies.
    #[track_caller]
    pub fn upload(
        &self,
        object: &RecordedRequest,
        checksum: Option<Checksum>,
        parts: &[(usize, usize)],
    ) -> (RecordedRequest, Vec<Vec<u8>>) {
        let mut creation =
            RecordedRequest { headers: object.headers.clone(), ..object.then("POST", "uploads") };
        creation.headers.extend(checksum.map(|kind| ("x-amz-checksum-algorithm".into(), kind.name())));
        let id = self.send(&creation, "").element("UploadId");
        let (mut entries, mut bodies) = (String::new(), Vec::new());
        for (number, len) in parts {
            let body = content(&format!("{} part {number}", object.target), *len);
            let mut part = object.then("PUT", &format!("partNumber={number}&uploadId={id}"));
            part.headers.extend(checksum.map(|kind| (kind.header(), kind.of(&body))));
            let etag = self.send(&part, &body).header("etag").to_owned();
            let sum = checksum.map(|kind| format!("<{0}>{1}</{0}>", kind.element(), kind.of(&body)));
            let sum = sum.unwrap_or_default();
            entries += &format!("<Part><PartNumber>{number}</PartNumber><ETag>{etag}</ETag>{sum}</Part>");
            bodies.push(body);
        }
        let body = format!("<CompleteMultipartUpload>{entries}</CompleteMultipartUpload>");
        (RecordedRequest { body, ..object.then("POST", &format!("uploadId={id}")) }, bodies)
    }

    /// Writes a multipart version that stays in the store, and records the reads that verify it.
    #[track_caller]
    pub fn write_multipart_version(
        &mut self,
        object: RecordedRequest,
        checksum: Option<Checksum>,
        parts: &[(usize, usize)],
    ) {
        let (completion, bodies) = self.upload(&object, checksum, parts);
        let response = self.send(&completion, &completion.body);
        self.record_version(&object, &response, &bodies.concat());
        for (number, body) in (1..).zip(&bodies) {
            self.record_step(
                Step::Send(object.then("GET", &format!("partNumber={number}"))),
                &[&digest(body)],
            );
        }
        // A repeated completion is answered from the upload's receipt.
        self.record_status(completion, 200);
    }
}
