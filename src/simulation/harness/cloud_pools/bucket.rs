//! The bucket of a simulated pool: its objects and multipart uploads, and what each S3 request does to them.

use std::collections::{BTreeMap, BTreeSet};

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use bytes::Bytes;

use super::message::{Request, Response};
use crate::digest::Md5;

/// Listings are cut into pages of this many entries, so that the node has to ask for more.
const PAGE: usize = 2;

/// The ways in which S3 services differ in what they prove about an upload.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum ServiceKind {
    /// It checks `Content-MD5`, and its ETags are made of MD5s.
    Aws,
    /// It checks `Content-MD5`, but its ETags only look like MD5s, as under a KMS key.
    OpaqueETags,
    /// It computes the ETag of a multipart object in its own way, as Alibaba does.
    OwnMultipartETags,
    /// It ignores `Content-MD5`, so only its ETags show that bytes were altered on their way.
    IgnoresContentMd5,
}

impl ServiceKind {
    pub const ALL: [Self; 4] =
        [Self::Aws, Self::OpaqueETags, Self::OwnMultipartETags, Self::IgnoresContentMd5];
}

/// How a request is carried out.
#[derive(Clone, Copy, PartialEq)]
pub enum Execution {
    Normal,
    /// The node has given up on the request, or has lost power since it sent it.
    Late,
    /// A new object is acknowledged, but not stored.
    Dropping,
    /// A new object is stored with other bytes than were received. Its size, its ETag or, if the service has
    /// multipart ETags of its own, its content shows that.
    Corrupting,
}

#[derive(Clone, Copy, PartialEq)]
enum Tier {
    Standard,
    Archived,
    Restoring,
    Restored,
}

struct Object {
    bytes: Bytes,
    etag: String,
    tier: Tier,
    is_corrupt: bool,
}

struct Version {
    id: u64,
    /// `None` for a delete marker.
    object: Option<Object>,
    /// Whether a late request made it after the key had been deleted. The node can't know of such a version.
    is_stray: bool,
}

struct Upload {
    key: String,
    /// The bytes and the MD5 of each part.
    parts: BTreeMap<u16, (Vec<u8>, [u8; 16])>,
    /// Whether a late request began it. The node can't know of such an upload.
    is_stray: bool,
}

pub struct Bucket {
    pub kind: ServiceKind,
    is_versioned: bool,
    /// Each key's versions, from the oldest.
    keys: BTreeMap<String, Vec<Version>>,
    uploads: BTreeMap<u64, Upload>,
    deleted_keys: BTreeSet<String>,
    last_id: u64,
}

/// The text of each XML element that has this name.
fn elements<'a>(document: &'a str, name: &str) -> Vec<&'a str> {
    document.split(&format!("<{name}>")).skip(1).map(|rest| rest.split('<').next().unwrap()).collect()
}

/// What a test does to the bucket, and sees of it.
impl Bucket {
    pub fn new(kind: ServiceKind, is_versioned: bool) -> Self {
        let (keys, uploads, deleted_keys) = Default::default();
        Self { kind, is_versioned, keys, uploads, deleted_keys, last_id: 0 }
    }

    fn objects(&mut self) -> impl Iterator<Item = &mut Object> {
        self.keys.values_mut().flatten().flat_map(|version| &mut version.object)
    }

    /// Archives the objects that `choose` picks, as a lifecycle rule of the pool would. It spares corrupt
    /// objects: one that can't be read back passes if its parts were right, as the manual says.
    pub fn archive(&mut self, mut choose: impl FnMut() -> bool) {
        let chosen = self.objects().filter(|object| !object.is_corrupt && choose());
        chosen.for_each(|object| object.tier = Tier::Archived);
    }

    /// Ends the restores that the node has asked for.
    pub fn finish_restores(&mut self) {
        let restoring = self.objects().filter(|object| object.tier == Tier::Restoring);
        restoring.for_each(|object| object.tier = Tier::Restored);
    }

    pub fn restore_all(&mut self) {
        self.objects().for_each(|object| object.tier = Tier::Standard);
    }

    /// Loses the keys that `choose` picks, and returns how many.
    pub fn lose(&mut self, mut choose: impl FnMut() -> bool) -> usize {
        self.keys.extract_if(.., |_, _| choose()).count()
    }

    /// Panics if the bucket holds anything but the keys in `needed` and strays. Returns the number of strays.
    pub fn assert_holds_only(&self, needed: &BTreeSet<String>) -> usize {
        let mut strays = self.uploads.len();
        for (id, upload) in &self.uploads {
            assert!(upload.is_stray, "upload {id} of {} is left in the pool", upload.key);
        }
        for (key, versions) in self.keys.iter().filter(|(key, _)| !needed.contains(*key)) {
            assert!(versions.iter().all(|version| version.is_stray), "{key} is left in the pool");
            strays += versions.len();
        }
        strays
    }
}

/// The S3 operations.
impl Bucket {
    pub fn execute(&mut self, request: &Request, execution: Execution) -> Response {
        let declared =
            request.headers.get("content-md5").filter(|_| self.kind != ServiceKind::IgnoresContentMd5);
        let md5 = Md5::of(&request.body);
        if declared.is_some_and(|declared| *declared != BASE64_STANDARD.encode(md5)) {
            return Response::error(400, "BadDigest");
        }
        if let Some(id) = request.query.get("uploadId") {
            return self.execute_on_upload(id.parse().unwrap(), request, md5, execution);
        }
        match &request.method[..] {
            "GET" if request.has("uploads") => self.list_uploads(&request.query["prefix"]),
            "GET" if request.has("versions") => self.list_versions(&request.query["prefix"]),
            "GET" | "HEAD" => self.get(request),
            "PUT" => self.put(request, md5, execution),
            "POST" if request.has("uploads") => self.create_upload(&request.key, execution),
            "POST" if request.has("restore") => self.restore(&request.key),
            "DELETE" => self.delete(request, execution),
            other => panic!("the node has sent a {other} with {:?}", request.query),
        }
    }

    fn new_id(&mut self) -> u64 {
        self.last_id += 1;
        self.last_id
    }

    fn etag(&self, md5: [u8; 16]) -> String {
        hex::encode(if self.kind == ServiceKind::OpaqueETags { Md5::of(&md5) } else { md5 })
    }

    fn with_etag(&self, response: Response, etag: &str) -> Response {
        let response = response.header("etag", format!("\"{etag}\""));
        match self.kind {
            ServiceKind::OpaqueETags => response.header("x-amz-server-side-encryption", "aws:kms"),
            _ => response,
        }
    }

    /// Adds an object or a delete marker, and names the new version in `response`.
    fn add_version(
        &mut self,
        key: &str,
        object: Option<Object>,
        execution: Execution,
        response: Response,
    ) -> Response {
        let (id, is_stray) = (self.new_id(), execution == Execution::Late && self.deleted_keys.contains(key));
        if execution != Execution::Dropping || object.is_none() {
            let versions = self.keys.entry(key.into()).or_default();
            versions.retain(|_| self.is_versioned);
            versions.push(Version { id, object, is_stray });
        }
        if self.is_versioned { response.header("x-amz-version-id", id) } else { response }
    }

    fn put(&mut self, request: &Request, md5: [u8; 16], execution: Execution) -> Response {
        let (mut bytes, mut stored_md5) = (request.body.clone(), md5);
        let is_corrupt = execution == Execution::Corrupting && !bytes.is_empty();
        if is_corrupt {
            match self.kind {
                ServiceKind::OpaqueETags => bytes.truncate(bytes.len() / 2),
                _ => bytes[0] ^= 1,
            }
            stored_md5 = Md5::of(&bytes);
        }
        let object =
            Object { bytes: bytes.into(), etag: self.etag(stored_md5), tier: Tier::Standard, is_corrupt };
        let response = self.with_etag(Response::new(200, ""), &self.etag(md5));
        self.add_version(&request.key, Some(object), execution, response)
    }

    fn get(&self, request: &Request) -> Response {
        let object = match self.keys.get(&request.key).and_then(|versions| versions.last()) {
            Some(Version { object: Some(object), .. }) => object,
            Some(_) => return Response::error(404, "NoSuchKey").header("x-amz-delete-marker", true),
            None => return Response::error(404, "NoSuchKey"),
        };
        if request.method == "HEAD" {
            let response = self.with_etag(Response::new(200, object.bytes.clone()), &object.etag);
            let restore = match object.tier {
                Tier::Standard => return response,
                Tier::Archived => return response.header("x-amz-storage-class", "GLACIER"),
                Tier::Restoring => "ongoing-request=\"true\"",
                Tier::Restored => "ongoing-request=\"false\", expiry-date=\"Thu, 01 Jan 2099 00:00:00 GMT\"",
            };
            return response.header("x-amz-storage-class", "GLACIER").header("x-amz-restore", restore);
        } else if matches!(object.tier, Tier::Archived | Tier::Restoring) {
            return Response::error(403, "InvalidObjectState");
        }
        let (first, last) = request.headers["range"].trim_start_matches("bytes=").split_once('-').unwrap();
        let range = first.parse().unwrap()..object.bytes.len().min(last.parse::<usize>().unwrap() + 1);
        match range.is_empty() {
            true => Response::error(416, "InvalidRange"),
            false => Response::new(206, object.bytes.slice(range)),
        }
    }

    fn restore(&mut self, key: &str) -> Response {
        let current = self.keys.get_mut(key).and_then(|versions| versions.last_mut()?.object.as_mut());
        let Some(object) = current else { return Response::error(404, "NoSuchKey") };
        match object.tier {
            Tier::Standard => Response::error(403, "InvalidObjectState"),
            Tier::Restoring => Response::error(409, "RestoreAlreadyInProgress"),
            Tier::Restored => Response::new(200, ""),
            Tier::Archived => {
                object.tier = Tier::Restoring;
                Response::new(202, "")
            }
        }
    }

    fn delete(&mut self, request: &Request, execution: Execution) -> Response {
        let (key, mut response) = (&request.key, Response::new(204, ""));
        if let Some(id) = request.query.get("versionId") {
            self.keys.entry(key.clone()).or_default().retain(|version| version.id.to_string() != *id);
            self.keys.retain(|_, versions| !versions.is_empty());
            return response;
        } else if self.is_versioned {
            response = self.add_version(key, None, execution, response.header("x-amz-delete-marker", true));
        } else {
            self.keys.remove(key);
        }
        self.deleted_keys.insert(key.clone());
        response
    }

    /// Lists from the newest version, as S3 does. The node's prefixes are whole keys.
    fn list_versions(&self, key: &str) -> Response {
        let versions = self.keys.get(key).map_or(&[][..], Vec::as_slice);
        let entry = |Version { id, object, .. }: &Version| {
            let kind = if object.is_some() { "Version" } else { "DeleteMarker" };
            format!("<{kind}><Key>{key}</Key><VersionId>{id}</VersionId></{kind}>")
        };
        let (page, has_more) =
            (String::from_iter(versions.iter().rev().take(PAGE).map(entry)), versions.len() > PAGE);
        Response::new(200, format!("<Result><IsTruncated>{has_more}</IsTruncated>{page}</Result>"))
    }

    fn create_upload(&mut self, key: &str, execution: Execution) -> Response {
        let (id, is_stray) = (self.new_id(), execution == Execution::Late);
        self.uploads.insert(id, Upload { key: key.into(), parts: BTreeMap::new(), is_stray });
        Response::new(200, format!("<Result><UploadId>{id}</UploadId></Result>"))
    }

    fn list_uploads(&self, prefix: &str) -> Response {
        let uploads = self.uploads.iter().filter(|(_, upload)| upload.key.starts_with(prefix));
        let entries = uploads.map(|(id, _)| format!("<Upload><UploadId>{id}</UploadId></Upload>"));
        Response::new(200, format!("<Result>{}</Result>", String::from_iter(entries)))
    }

    fn execute_on_upload(
        &mut self,
        id: u64,
        request: &Request,
        md5: [u8; 16],
        execution: Execution,
    ) -> Response {
        let Some(upload) = self.uploads.get_mut(&id).filter(|upload| upload.key == request.key) else {
            return Response::error(404, "NoSuchUpload");
        };
        match &request.method[..] {
            "PUT" => {
                upload
                    .parts
                    .insert(request.query["partNumber"].parse().unwrap(), (request.body.clone(), md5));
                self.with_etag(Response::new(200, ""), &self.etag(md5))
            }
            "GET" => self.list_parts(id, request.query["part-number-marker"].parse().unwrap()),
            "POST" => self.complete_upload(id, request, execution),
            _ => {
                self.uploads.remove(&id);
                Response::new(204, "")
            }
        }
    }

    fn list_parts(&self, id: u64, after: u16) -> Response {
        let mut entries = self.uploads[&id].parts.range(after + 1..).map(|(number, (_, md5))| {
            format!("<Part><PartNumber>{number}</PartNumber><ETag>\"{}\"</ETag></Part>", self.etag(*md5))
        });
        let (page, has_more) = (String::from_iter(entries.by_ref().take(PAGE)), entries.next().is_some());
        Response::new(200, format!("<Result><IsTruncated>{has_more}</IsTruncated>{page}</Result>"))
    }

    fn complete_upload(&mut self, id: u64, request: &Request, execution: Execution) -> Response {
        let (document, mut bytes, mut md5s) =
            (str::from_utf8(&request.body).unwrap(), Vec::new(), Vec::new());
        let numbers = elements(document, "PartNumber");
        for (number, etag) in numbers.iter().zip(elements(document, "ETag")) {
            let part = self.uploads[&id].parts.get(&number.parse().unwrap());
            let Some((part, md5)) = part.filter(|(_, md5)| self.etag(*md5) == etag.trim_matches('"')) else {
                return Response::error(400, "InvalidPart");
            };
            bytes.extend_from_slice(part);
            md5s.extend_from_slice(md5);
        }
        self.uploads.remove(&id);
        let has_own_etags = self.kind == ServiceKind::OwnMultipartETags;
        if has_own_etags {
            md5s.push(0);
        }
        let is_corrupt = execution == Execution::Corrupting && !bytes.is_empty();
        if is_corrupt && has_own_etags {
            *bytes.last_mut().unwrap() ^= 1;
        } else if is_corrupt {
            bytes.truncate(bytes.len() / 2);
        }
        let etag = format!("{}-{}", self.etag(Md5::of(&md5s)), numbers.len());
        let response = Response::new(200, format!("<Result><ETag>\"{etag}\"</ETag></Result>"));
        let object = Object { bytes: bytes.into(), etag, tier: Tier::Standard, is_corrupt };
        self.add_version(&request.key, Some(object), execution, response)
    }
}
