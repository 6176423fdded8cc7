//! SQL's timestamps, and the date arithmetic on them.

use std::fmt;

use jiff::SignedDuration;
use jiff::civil::DateTime;

/// A part of a timestamp, as in `EXTRACT(YEAR FROM …)`. `Year` to `Second` are in order of rising precision.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub enum DatePart {
    Year,
    Month,
    Day,
    Hour,
    Minute,
    Second,
    OffsetHour,
    OffsetMinute,
}

/// An instant in the years 1 to 9999. It keeps the UTC offset and the precision that it was written with, and
/// prints with them.
#[derive(Clone, Copy, Debug)]
pub struct Timestamp {
    /// Seconds since 1970, in UTC.
    seconds: i64,
    nanos: u32,
    /// The offset from UTC in minutes. `None` is an unknown offset, which counts as UTC.
    offset: Option<i16>,
    precision: DatePart,
    fraction_digits: u8,
}

const NANOS_PER_SECOND: i128 = 1_000_000_000;
/// The years 1 to 9999, in seconds since 1970.
const LOCAL_SECONDS: std::ops::RangeInclusive<i64> = -62_135_596_800..=253_402_300_799;

fn epoch() -> DateTime {
    DateTime::new(1970, 1, 1, 0, 0, 0, 0).expect("it is a date")
}

fn take_digits(text: &mut &str, digits: usize) -> Option<i16> {
    let (taken, rest) = text.split_at_checked(digits)?;
    *text = rest;
    taken.bytes().try_fold(0, |sum, byte| byte.is_ascii_digit().then(|| sum * 10 + i16::from(byte - b'0')))
}

fn eat(text: &mut &str, choices: &[char]) -> bool {
    text.strip_prefix(choices).map(|rest| *text = rest).is_some()
}

/// The outer `None` means that `text` is invalid, and the inner one that the offset is unknown.
fn parse_offset(mut text: &str) -> Option<Option<i16>> {
    let sign = if text.starts_with('-') { -1 } else { 1 };
    match text {
        "" | "-00:00" => return Some(None),
        "Z" | "z" => return Some(Some(0)),
        _ => eat(&mut text, &['+', '-']).then_some(())?,
    }
    let hours = take_digits(&mut text, 2)?;
    let minutes = if eat(&mut text, &[':']) || !text.is_empty() { take_digits(&mut text, 2)? } else { 0 };
    (text.is_empty() && hours < 24 && minutes < 60).then_some(Some(sign * (hours * 60 + minutes)))
}

impl Timestamp {
    /// The instant `count` units after 1970, where `per_second` units make a second. It prints with 0, 3, 6
    /// or 9 fractional digits, whichever is the fewest that it needs.
    #[inline]
    pub fn from_count(count: i64, per_second: i64) -> Option<Self> {
        let nanos = (count.rem_euclid(per_second) * (NANOS_PER_SECOND as i64 / per_second)) as u32;
        let fraction_digits =
            [1_000_000_000, 1_000_000, 1000].iter().filter(|&&unit| !nanos.is_multiple_of(unit)).count()
                as u8
                * 3;
        Self {
            seconds: count.div_euclid(per_second),
            nanos,
            offset: Some(0),
            precision: DatePart::Second,
            fraction_digits,
        }
        .checked()
    }

    pub fn from_day(day: i32) -> Option<Self> {
        Some(Self { offset: None, precision: DatePart::Day, ..Self::from_count(i64::from(day) * 86_400, 1)? })
    }

    pub fn from_day_and_nanos(day: i64, nanos: i64) -> Option<Self> {
        let time_of_day = Self::from_count(nanos, NANOS_PER_SECOND as i64)?;
        Self { seconds: day * 86_400 + time_of_day.seconds, ..time_of_day }.checked()
    }

    fn checked(self) -> Option<Self> {
        LOCAL_SECONDS.contains(&self.seconds.checked_add(self.offset_seconds())?).then_some(self)
    }

    fn at_local(self, local: DateTime) -> Option<Self> {
        Self { seconds: local.duration_since(epoch()).as_secs() - self.offset_seconds(), ..self }.checked()
    }

    /// Parses Amazon Ion's forms of a timestamp, such as `2007T` and `2007-02-23T12:14Z`. It also accepts a
    /// space before the time, and a time without an offset.
    pub fn parse(mut text: &str) -> Option<Self> {
        let mut timestamp =
            Self { seconds: 0, nanos: 0, offset: None, precision: DatePart::Year, fraction_digits: 0 };
        let (year, mut fields) = (take_digits(&mut text, 4)?, [1, 1, 0, 0, 0]);
        let parts = [DatePart::Month, DatePart::Day, DatePart::Hour, DatePart::Minute, DatePart::Second];
        let separators: [&[char]; 5] = [&['-'], &['-'], &['T', 't', ' '], &[':'], &[':']];
        for ((part, separator), field) in parts.into_iter().zip(separators).zip(&mut fields) {
            if text == "T" || !eat(&mut text, separator) {
                break;
            }
            (*field, timestamp.precision) = (take_digits(&mut text, 2)? as i8, part);
        }
        if timestamp.precision == DatePart::Second && eat(&mut text, &['.']) {
            let (fraction, rest) = text.split_at(text.bytes().take_while(u8::is_ascii_digit).count());
            let kept = &fraction[..fraction.len().min(9)];
            timestamp.nanos = kept.parse::<u32>().ok()? * 10u32.pow(9 - kept.len() as u32);
            (timestamp.fraction_digits, text) = (kept.len() as u8, rest);
        }
        match (timestamp.precision, text) {
            (DatePart::Year | DatePart::Month | DatePart::Day, "T") | (DatePart::Day, "") => {}
            (DatePart::Minute | DatePart::Second, _) => timestamp.offset = parse_offset(text)?,
            _ => return None,
        }
        let [month, day, hour, minute, second] = fields;
        timestamp.at_local(DateTime::new(year, month, day, hour, minute, second, 0).ok()?)
    }

    /// The seconds since 1970 and the nanoseconds, by which timestamps compare.
    pub fn instant(self) -> (i64, u32) {
        (self.seconds, self.nanos)
    }

    pub(super) fn offset_seconds(self) -> i64 {
        i64::from(self.offset.unwrap_or(0)) * 60
    }

    /// The date and time at the timestamp's own offset, without the fraction of a second.
    pub(super) fn local(self) -> DateTime {
        epoch()
            .checked_add(SignedDuration::from_secs(self.seconds + self.offset_seconds()))
            .expect("its year was checked")
    }

    pub fn extract(self, part: DatePart) -> i64 {
        let local = self.local();
        match part {
            DatePart::Year => local.year().into(),
            DatePart::Month => local.month().into(),
            DatePart::Day => local.day().into(),
            DatePart::Hour => local.hour().into(),
            DatePart::Minute => local.minute().into(),
            DatePart::Second => local.second().into(),
            DatePart::OffsetHour => self.offset_seconds() / 3600,
            DatePart::OffsetMinute => self.offset_seconds() / 60 % 60,
        }
    }

    /// Adds `count` of `part`. If the resulting month is too short, the day becomes its last. Returns `None`
    /// outside the years 1 to 9999.
    pub fn add(self, part: DatePart, count: i64) -> Option<Self> {
        let finer = Self { precision: if part > self.precision { part } else { self.precision }, ..self };
        let Some(months) = part.months() else {
            return Self { seconds: self.seconds.checked_add(count.checked_mul(part.seconds())?)?, ..finer }
                .checked();
        };
        let old = self.local();
        let month = month_number(old).checked_add(count.checked_mul(months)?)?;
        let (year, month) = (i16::try_from(month.div_euclid(12)).ok()?, month.rem_euclid(12) as i8 + 1);
        let day = old.day().min(DateTime::new(year, month, 1, 0, 0, 0, 0).ok()?.days_in_month());
        finer.at_local(DateTime::new(year, month, day, old.hour(), old.minute(), old.second(), 0).ok()?)
    }

    /// How many whole units of `part` lie between this timestamp and `later`. It is negative if `later` is in
    /// fact earlier.
    pub fn until(self, later: Self, part: DatePart) -> i64 {
        let Some(months) = part.months() else {
            let nanos = |timestamp: Self| {
                i128::from(timestamp.seconds) * NANOS_PER_SECOND + i128::from(timestamp.nanos)
            };
            return ((nanos(later) - nanos(self)) / (i128::from(part.seconds()) * NANOS_PER_SECOND)) as i64;
        };
        let later = Self { offset: self.offset, ..later }.checked().unwrap_or(later);
        let in_month = |timestamp: Self| (timestamp.local().day(), timestamp.local().time(), timestamp.nanos);
        let whole = match month_number(later.local()) - month_number(self.local()) {
            count @ 1.. => count - i64::from(in_month(later) < in_month(self)),
            count @ ..0 => count + i64::from(in_month(later) > in_month(self)),
            0 => 0,
        };
        whole / months
    }
}

fn month_number(local: DateTime) -> i64 {
    i64::from(local.year()) * 12 + i64::from(local.month()) - 1
}

impl DatePart {
    fn months(self) -> Option<i64> {
        [12, 1].get(self as usize).copied()
    }

    fn seconds(self) -> i64 {
        match self {
            Self::Day => 86_400,
            Self::Hour => 3600,
            Self::Minute => 60,
            _ => 1,
        }
    }
}

impl fmt::Display for Timestamp {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let local = self.local();
        let (year, month, day) = (local.year(), local.month(), local.day());
        match self.precision {
            DatePart::Year => return write!(out, "{year:04}T"),
            DatePart::Month => return write!(out, "{year:04}-{month:02}T"),
            DatePart::Day => return write!(out, "{year:04}-{month:02}-{day:02}"),
            _ => write!(out, "{year:04}-{month:02}-{day:02}T{:02}:{:02}", local.hour(), local.minute())?,
        }
        if self.precision == DatePart::Second {
            write!(out, ":{:02}", local.second())?;
        }
        if self.fraction_digits > 0 {
            let digits = usize::from(self.fraction_digits);
            write!(out, ".{:0digits$}", self.nanos / 10u32.pow(9 - digits as u32))?;
        }
        match self.offset {
            None => out.write_str("-00:00"),
            Some(0) => out.write_str("Z"),
            Some(minutes) => {
                write!(
                    out,
                    "{}{:02}:{:02}",
                    if minutes < 0 { '-' } else { '+' },
                    minutes.abs() / 60,
                    minutes.abs() % 60
                )
            }
        }
    }
}
