//! How a request was signed, as a policy's conditions see it.

#[derive(Clone, Copy)]
pub struct SignatureInfo {
    pub location: SignatureLocation,
    pub version: SignatureVersion,
}

#[derive(Clone, Copy)]
pub enum SignatureLocation {
    Header,
    Query,
    Form,
}

#[derive(Clone, Copy)]
pub enum SignatureVersion {
    Two,
    /// The time is in seconds since 1970.
    Four {
        signed_at: i64,
    },
}

impl SignatureInfo {
    pub(super) fn of_request(is_presigned: bool, version: SignatureVersion) -> Self {
        Self {
            location: if is_presigned { SignatureLocation::Query } else { SignatureLocation::Header },
            version,
        }
    }

    pub fn auth_type(self) -> &'static str {
        match self.location {
            SignatureLocation::Header => "REST-HEADER",
            SignatureLocation::Query => "REST-QUERY-STRING",
            SignatureLocation::Form => "POST",
        }
    }

    pub fn algorithm(self) -> &'static str {
        match self.version {
            SignatureVersion::Two => "AWS",
            SignatureVersion::Four { .. } => super::v4::parse::ALGORITHM,
        }
    }

    /// In milliseconds, as `now` is. As at AWS, a signature of Version 2 has no age.
    pub fn age(self, now: u64) -> u64 {
        match self.version {
            SignatureVersion::Two => 0,
            SignatureVersion::Four { signed_at } => now.saturating_sub(signed_at.max(0) as u64 * 1000),
        }
    }
}
