//! The rows of a multipart upload, and those that remain once it is completed.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::attributes::Attributes;
use super::object_summary::{ChecksumSpec, ObjectChecksum, Summary};
use super::segment::Segment;
use super::version::VersionId;
use crate::catalog::TenantId;
use crate::digest::Checksum;
use crate::runtime::clock::UnixMillis;

/// A multipart upload that has been neither completed nor aborted.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Upload {
    pub initiated: UnixMillis,
    pub checksum: Option<ChecksumSpec>,
    pub attributes: Attributes,
    /// `None` if the upload was begun anonymously, or in format 1, which didn't store this.
    pub initiator: Option<Box<Initiator>>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Initiator {
    pub tenant: TenantId,
    /// `None` if the access key belongs to the tenant itself and not to one of its users.
    pub user: Option<String>,
}

/// One uploaded part. Its row stays when the upload is completed.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Part {
    pub number: u16,
    pub summary: Summary,
    pub checksum: Option<Checksum>,
    pub segment: Segment,
}

/// The numbers and sizes of a multipart object's parts, run-length encoded. Clients use one size for all
/// parts but the last, so it nearly always has two entries.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct PartTable(Vec<EqualParts>);

impl PartTable {
    pub fn push(&mut self, number: u16, size: u64) {
        match self.0.last_mut() {
            Some(last) if last.numbers.end == number && last.size == size => last.numbers.end += 1,
            _ => self.0.push(EqualParts { numbers: number..number + 1, size }),
        }
    }

    /// Each part's number, and its range of bytes within the object.
    pub fn iter(&self) -> impl Iterator<Item = (u16, Range<u64>)> {
        let sizes = self.0.iter().flat_map(|parts| parts.numbers.clone().map(|number| (number, parts.size)));
        sizes.scan(0, |end, (number, size)| {
            *end += size;
            Some((number, *end - size..*end))
        })
    }
}

/// Parts with consecutive numbers and the same size.
#[derive(Clone, Serialize, Deserialize)]
struct EqualParts {
    numbers: Range<u16>,
    size: u64,
}

/// The result of a completed upload. It is kept for a day, so that a repeated CompleteMultipartUpload gets
/// the same response.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct UploadReceipt {
    pub summary: Summary,
    pub version: VersionId,
    pub checksum: Option<ObjectChecksum>,
    /// See [`Attributes::for_receipt`].
    pub attributes: Attributes,
    pub key: String,
}
