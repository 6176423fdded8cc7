//! StorageGRID's consistency levels, as the `Consistency-Control` header and a bucket's setting name them.

use crate::catalog::Consistency;
use crate::s3::error::{S3Error, invalid_argument};

const CONSISTENCIES: [(Consistency, &str); 5] = [
    (Consistency::All, "all"),
    (Consistency::StrongGlobal, "strong-global"),
    (Consistency::StrongSite, "strong-site"),
    (Consistency::ReadAfterNewWrite, "read-after-new-write"),
    (Consistency::Available, "available"),
];

/// Parses a consistency level. `name` is the header or parameter that it came in, for the error.
pub fn parse_consistency(name: &str, text: &[u8]) -> Result<Consistency, S3Error> {
    let known = CONSISTENCIES.into_iter().find(|(_, known)| known.as_bytes() == text);
    known.map(|(consistency, _)| consistency).ok_or_else(|| {
        invalid_argument(
            name,
            text,
            "must be all, strong-global, strong-site, read-after-new-write or available",
        )
    })
}

pub fn consistency_name(consistency: Consistency) -> &'static str {
    let (_, name) =
        CONSISTENCIES.into_iter().find(|(known, _)| *known == consistency).expect("each has a name");
    name
}
