//! S3's additional checksums, such as CRC32C, in headers and in XML.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;

use crate::digest::{Checksum, ChecksumAlgorithm};
use crate::http::{Request, Response};
use crate::s3::error::{Code, S3Error, not_implemented};
use crate::s3::xml;
use crate::schema::{ChecksumSpec, ObjectChecksum, Summary};

const PREFIX: &str = "x-amz-checksum-";

/// The names of the header and of the XML element that carry a checksum of this algorithm.
pub fn names(algorithm: ChecksumAlgorithm) -> (&'static str, &'static str) {
    match algorithm {
        ChecksumAlgorithm::Crc32 => ("x-amz-checksum-crc32", "ChecksumCRC32"),
        ChecksumAlgorithm::Crc32c => ("x-amz-checksum-crc32c", "ChecksumCRC32C"),
        ChecksumAlgorithm::Crc64Nvme => ("x-amz-checksum-crc64nvme", "ChecksumCRC64NVME"),
        ChecksumAlgorithm::Sha1 => ("x-amz-checksum-sha1", "ChecksumSHA1"),
        ChecksumAlgorithm::Sha256 => ("x-amz-checksum-sha256", "ChecksumSHA256"),
        ChecksumAlgorithm::Sha512 => ("x-amz-checksum-sha512", "ChecksumSHA512"),
        ChecksumAlgorithm::Md5 => ("x-amz-checksum-md5", "ChecksumMD5"),
        ChecksumAlgorithm::XxHash64 => ("x-amz-checksum-xxhash64", "ChecksumXXHASH64"),
        ChecksumAlgorithm::XxHash3 => ("x-amz-checksum-xxhash3", "ChecksumXXHASH3"),
        ChecksumAlgorithm::XxHash128 => ("x-amz-checksum-xxhash128", "ChecksumXXHASH128"),
    }
}

pub fn parse_algorithm(name: &[u8]) -> Result<ChecksumAlgorithm, S3Error> {
    let known = ChecksumAlgorithm::ALL
        .into_iter()
        .find(|algorithm| algorithm.name().as_bytes().eq_ignore_ascii_case(name));
    known.ok_or_else(|| {
        not_implemented(format_args!("the checksum algorithm {}", String::from_utf8_lossy(name)))
    })
}

/// The algorithm in a header's name, such as `x-amz-checksum-crc32`.
pub fn algorithm_of_header(name: &[u8]) -> Result<ChecksumAlgorithm, S3Error> {
    match name.split_at_checked(PREFIX.len()) {
        Some((prefix, algorithm)) if prefix.eq_ignore_ascii_case(PREFIX.as_bytes()) => {
            parse_algorithm(algorithm)
        }
        _ => Err(Code::InvalidRequest.because("x-amz-trailer must name one checksum header.")),
    }
}

pub fn decode(algorithm: ChecksumAlgorithm, text: &[u8]) -> Result<Checksum, S3Error> {
    let checksum = BASE64_STANDARD.decode(text).ok().and_then(|bytes| Checksum::new(algorithm, &bytes));
    checksum.ok_or_else(|| {
        Code::BadDigest
            .because(format!("The {} checksum is not base64 of the right length.", algorithm.name()))
    })
}

pub fn encode(checksum: &Checksum) -> String {
    BASE64_STANDARD.encode(checksum.bytes())
}

/// Returns the algorithm and the base64 value of the request's checksum header. Fails if there are several
/// that differ.
pub fn header(request: &Request) -> Result<Option<(ChecksumAlgorithm, &[u8])>, S3Error> {
    let mut values = request
        .headers_with_prefix(PREFIX)
        .filter(|(name, _)| !matches!(&name[PREFIX.len()..], "algorithm" | "mode" | "type"));
    let Some((name, value)) = values.next() else { return Ok(None) };
    if values.any(|other| other != (name, value)) {
        return Err(more_than_one());
    }
    Ok(Some((algorithm_of_header(name.as_bytes())?, value)))
}

pub fn more_than_one() -> S3Error {
    Code::InvalidRequest.because("A request can have only one checksum, of one algorithm.")
}

/// The checksum's type. A composite checksum is computed from the checksums of an object's parts.
pub fn type_name(composite: bool) -> &'static str {
    if composite { "COMPOSITE" } else { "FULL_OBJECT" }
}

/// Returns the algorithm, text and type of an object's checksum. A composite one ends in `-` and the number
/// of parts.
pub fn describe_object(
    checksum: Option<&ObjectChecksum>,
    summary: &Summary,
) -> Option<(ChecksumAlgorithm, String, &'static str)> {
    let checksum = checksum?;
    let mut text = encode(&checksum.value);
    if checksum.composite {
        text = format!("{text}-{}", summary.etag.parts);
    }
    Some((checksum.value.algorithm(), text, type_name(checksum.composite)))
}

pub fn write<'a>(xml: &'a mut xml::Writer, checksum: &Checksum) -> &'a mut xml::Writer {
    xml.text(names(checksum.algorithm()).1, &encode(checksum))
}

/// Writes a checksum's algorithm and type without its value, as a listing shows them.
pub fn write_spec(xml: &mut xml::Writer, spec: Option<ChecksumSpec>) {
    if let Some(spec) = spec {
        xml.constant("ChecksumAlgorithm", spec.algorithm.name())
            .constant("ChecksumType", type_name(spec.composite));
    }
}

pub fn write_object_checksum(xml: &mut xml::Writer, checksum: Option<&ObjectChecksum>, summary: &Summary) {
    if let Some((algorithm, text, kind)) = describe_object(checksum, summary) {
        xml.text(names(algorithm).1, &text).text("ChecksumType", kind);
    }
}

pub fn add_header(response: Response, checksum: Option<&Checksum>) -> Response {
    match checksum {
        Some(checksum) => response.header(names(checksum.algorithm()).0, encode(checksum)),
        None => response,
    }
}
