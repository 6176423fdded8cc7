//! Whether a remote's object can be read, and how an archived one becomes so.

use http::Method;

use super::{Error, RemoteClient, Request, Response};
use crate::runtime::clock::{self, UnixMillis};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum RestoreTier {
    Expedited,
    Standard,
    Bulk,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum ArchiveState {
    Readable,
    Archived,
    Restoring,
    /// It is archived again then.
    Restored(UnixMillis),
}

impl Response {
    /// For the answer to a HEAD. Whoever did the archiving, it shows here.
    pub fn archive_state(&self) -> ArchiveState {
        if self.header("x-ms-access-tier") == Some("Archive") {
            return self
                .header("x-ms-archive-status")
                .map_or(ArchiveState::Archived, |_| ArchiveState::Restoring);
        }
        let is_archived = matches!(self.header("x-amz-storage-class"), Some("GLACIER" | "DEEP_ARCHIVE"))
            || self.header("x-amz-archive-status").is_some();
        let expiry = |restore: &str| {
            let date = restore.split_once("expiry-date=\"")?.1.split('"').next()?;
            let time = jiff::fmt::rfc2822::DateTimeParser::new().parse_timestamp(date).ok()?;
            u64::try_from(time.as_millisecond()).ok().map(UnixMillis)
        };
        match self.header("x-amz-restore") {
            _ if !is_archived => ArchiveState::Readable,
            Some(restore) if restore.contains("ongoing-request=\"true\"") => ArchiveState::Restoring,
            restore => restore
                .and_then(expiry)
                .filter(|&until| until > clock::wall())
                .map_or(ArchiveState::Archived, ArchiveState::Restored),
        }
    }

    pub fn supports_restore_tier(&self, tier: RestoreTier) -> bool {
        let is_slow = self.header("x-ms-access-tier").is_some()
            || self.header("x-amz-storage-class") == Some("DEEP_ARCHIVE")
            || self.header("x-amz-archive-status") == Some("DEEP_ARCHIVE_ACCESS");
        tier != RestoreTier::Expedited || !is_slow
    }
}

impl Error {
    pub fn is_archived(&self) -> bool {
        ["InvalidObjectState", "BlobArchived", "BlobBeingRehydrated"].iter().any(|code| self.has_code(code))
    }
}

impl RemoteClient {
    /// `seen` is the object's HEAD. Azure knows no days, so there the caller must `archive` it again.
    pub async fn restore(
        &self,
        key: &str,
        seen: &Response,
        days: u32,
        tier: RestoreTier,
    ) -> Result<(), Error> {
        let request = if self.is_azure() {
            // The cooler tiers charge for leaving within a month.
            set_tier(key, "Hot")
        } else {
            // Intelligent-Tiering moves the object back for good, and refuses days.
            let days = if seen.header("x-amz-archive-status").is_some() {
                "".into()
            } else {
                format!("<Days>{days}</Days>")
            };
            Request::new(Method::POST, key).parameter("restore", "").xml(format!(
                "<RestoreRequest xmlns=\"http://s3.amazonaws.com/doc/2006-03-01/\">{days}\
                 <GlacierJobParameters><Tier>{tier:?}</Tier></GlacierJobParameters></RestoreRequest>"
            ))
        };
        match self.send(&request).await {
            // An attempt whose answer was lost has begun it.
            Err(error)
                if error.has_code("RestoreAlreadyInProgress") || error.has_code("BlobBeingRehydrated") =>
            {
                Ok(())
            }
            asked => asked.map(drop),
        }
    }

    /// Only for Azure.
    pub async fn archive(&self, key: &str) -> Result<(), Error> {
        self.send(&set_tier(key, "Archive")).await.map(drop)
    }
}

fn set_tier(key: &str, tier: &str) -> Request {
    Request::new(Method::PUT, key).parameter("comp", "tier").header("x-ms-access-tier", tier)
}

#[test]
fn the_headers_of_each_service_give_the_readiness() {
    crate::runtime::Executor::simulated(0).run(async {
        clock::suspend_until(UnixMillis(2000));
        let of = |headers: &[(&'static str, &str)]| {
            let headers = headers.iter().map(|(name, value)| (name.parse().unwrap(), value.parse().unwrap()));
            let answer =
                Response { status: http::StatusCode::OK, headers: headers.collect(), body: Vec::new() };
            (answer.archive_state(), answer.supports_restore_tier(RestoreTier::Expedited))
        };
        let (class, restore) = ("x-amz-storage-class", "x-amz-restore");
        let until = |second| {
            format!("ongoing-request=\"false\", expiry-date=\"Thu, 01 Jan 1970 00:00:0{second} GMT\"")
        };
        assert_eq!(of(&[(class, "GLACIER_IR")]), (ArchiveState::Readable, true));
        assert_eq!(of(&[(class, "DEEP_ARCHIVE")]), (ArchiveState::Archived, false));
        assert_eq!(
            of(&[(class, "GLACIER"), (restore, "ongoing-request=\"true\"")]),
            (ArchiveState::Restoring, true)
        );
        assert_eq!(
            of(&[(class, "GLACIER"), (restore, &until(3))]),
            (ArchiveState::Restored(UnixMillis(3000)), true)
        );
        assert_eq!(of(&[(class, "GLACIER"), (restore, &until(1))]), (ArchiveState::Archived, true));
        assert_eq!(of(&[("x-amz-archive-status", "ARCHIVE_ACCESS")]), (ArchiveState::Archived, true));
        assert_eq!(of(&[("x-ms-access-tier", "Cool")]), (ArchiveState::Readable, false));
        let rehydrating =
            [("x-ms-access-tier", "Archive"), ("x-ms-archive-status", "rehydrate-pending-to-cool")];
        assert_eq!(of(&rehydrating), (ArchiveState::Restoring, false));
    });
}
