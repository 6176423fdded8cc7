//! Object Lock's retention: until when a version is protected, and in which mode.

use jiff::tz::Offset;
use jiff::{Span, Timestamp};
use serde::{Deserialize, Serialize};

use crate::runtime::clock::UnixMillis;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum LockMode {
    Governance,
    Compliance,
}

impl LockMode {
    /// The mode as S3 spells it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Governance => "GOVERNANCE",
            Self::Compliance => "COMPLIANCE",
        }
    }
}

/// The retention of one version.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Retention {
    pub mode: LockMode,
    pub until: UnixMillis,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Period {
    Days(u16),
    Years(u8),
}

/// The retention that a bucket gives to new versions that don't ask for their own.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct DefaultRetention {
    pub mode: LockMode,
    pub period: Period,
}

impl DefaultRetention {
    /// The retention of a version that is written at `start`. Years are calendar years, so a leap day never
    /// shortens one.
    pub fn starting_at(self, start: UnixMillis) -> Retention {
        let span = match self.period {
            Period::Days(days) => Span::new().days(days),
            Period::Years(years) => Span::new().years(years),
        };
        let start = Timestamp::from_millisecond(start.0 as i64).unwrap_or(Timestamp::MAX);
        let until = Offset::UTC
            .to_timestamp(Offset::UTC.to_datetime(start).saturating_add(span))
            .unwrap_or(Timestamp::MAX);
        Retention { mode: self.mode, until: UnixMillis(until.as_millisecond() as u64) }
    }
}

#[test]
fn a_year_that_has_a_leap_day_is_kept_whole() {
    let millis = |text: &str| UnixMillis(text.parse::<Timestamp>().unwrap().as_millisecond() as u64);
    let until = |period| {
        DefaultRetention { mode: LockMode::Compliance, period }
            .starting_at(millis("2027-06-01T12:00:00.5Z"))
            .until
    };
    assert_eq!(until(Period::Years(1)), millis("2028-06-01T12:00:00.5Z"));
    assert_eq!(until(Period::Days(365)), millis("2028-05-31T12:00:00.5Z"));
}
