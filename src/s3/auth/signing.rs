//! How a request was signed, as a policy's conditions see it.

#[derive(Clone, Copy)]
pub struct Signing {
    pub place: Place,
    pub version: Version,
}

#[derive(Clone, Copy)]
pub enum Place {
    Header,
    Query,
    Form,
}

#[derive(Clone, Copy)]
pub enum Version {
    Two,
    /// The time is in seconds since 1970.
    Four {
        signed_at: i64,
    },
}

impl Signing {
    pub(super) fn of_request(is_presigned: bool, version: Version) -> Self {
        Self { place: if is_presigned { Place::Query } else { Place::Header }, version }
    }

    pub fn auth_type(self) -> &'static str {
        match self.place {
            Place::Header => "REST-HEADER",
            Place::Query => "REST-QUERY-STRING",
            Place::Form => "POST",
        }
    }

    pub fn algorithm(self) -> &'static str {
        match self.version {
            Version::Two => "AWS",
            Version::Four { .. } => super::v4::parse::ALGORITHM,
        }
    }

    /// In milliseconds, as `now` is. As at AWS, a signature of Version 2 has no age.
    pub fn age(self, now: u64) -> u64 {
        match self.version {
            Version::Two => 0,
            Version::Four { signed_at } => now.saturating_sub(signed_at.max(0) as u64 * 1000),
        }
    }
}
