//! Floating-point decimals with 38 significant digits, rounded to nearest, with ties to even.
//!
//! A result that is exact in 128 bits is computed here, without allocating. Any other is left to
//! `bigdecimal`.

use std::cmp::Ordering;
use std::fmt;
use std::num::NonZeroU64;

use bigdecimal::{BigDecimal, RoundingMode, ToPrimitive};

use crate::select::{Code, Error, Result};

const PRECISION: usize = 38;
/// Limiting the exponent limits the work of aligning two numbers.
const MAX_EXPONENT: i64 = 6000;
/// A number whose exponent is further from zero than this prints as `1E100` instead of with all its zeros.
const MAX_PRINTED_ZEROS: u32 = 60;

const POWERS_OF_TEN: [i128; PRECISION + 1] = {
    let (mut powers, mut index) = ([1; PRECISION + 1], 1);
    while index <= PRECISION {
        powers[index] = powers[index - 1] * 10;
        index += 1;
    }
    powers
};

/// The number `digits` × 10^`exponent`. Trailing zeros are kept, so 1.50 prints as it was written.
#[derive(Clone, Copy, Debug)]
#[repr(Rust, packed(8))]
pub struct Decimal {
    digits: i128,
    exponent: i32,
}

fn out_of_range() -> Error {
    Code::NumberFormatError.because(format_args!("A decimal's exponent is beyond ±{MAX_EXPONENT}"))
}

impl From<i64> for Decimal {
    fn from(value: i64) -> Self {
        Self { digits: value.into(), exponent: 0 }
    }
}

impl Decimal {
    /// Returns `None` if the number would need rounding, or its exponent is out of range.
    fn exactly(digits: i128, exponent: i64) -> Option<Self> {
        (digits.unsigned_abs() < POWERS_OF_TEN[PRECISION] as u128 && exponent.abs() <= MAX_EXPONENT)
            .then_some(Self { digits, exponent: exponent as i32 })
    }

    #[inline]
    pub fn with_places(digits: i64, places: u8) -> Self {
        Self { digits: digits.into(), exponent: -i32::from(places) }
    }

    #[inline]
    pub fn new(digits: i128, exponent: i64) -> Result<Self> {
        Self::exactly(digits, exponent)
            .map_or_else(|| Self::rounded(BigDecimal::new(digits.into(), -exponent)), Ok)
    }

    pub fn rounded(mut exact: BigDecimal) -> Result<Self> {
        // This may take two rounds, since rounding 99…9 up adds a digit.
        while exact.digits() > PRECISION as u64 {
            exact = exact.with_precision_round(
                const { NonZeroU64::new(PRECISION as u64).unwrap() },
                RoundingMode::HalfEven,
            );
        }
        let (digits, scale) = exact.into_bigint_and_scale();
        digits.to_i128().and_then(|digits| Self::exactly(digits, -scale)).ok_or_else(out_of_range)
    }

    fn to_big(self) -> BigDecimal {
        BigDecimal::new({ self.digits }.into(), -i64::from(self.exponent))
    }

    /// Parses an optional sign, digits with an optional point anywhere, and an optional exponent.
    pub fn parse(text: &str) -> Option<Self> {
        let unsigned = text.strip_prefix(['-', '+']).unwrap_or(text).as_bytes();
        let (mut digits, mut exponent, mut has_point, mut has_digits) = (0i128, 0i64, false, false);
        let (mut first_dropped, mut has_more_dropped) = (None, false);
        for (index, &byte) in unsigned.iter().enumerate() {
            match byte {
                b'0'..=b'9' if digits < POWERS_OF_TEN[PRECISION - 1] => {
                    (digits, has_digits) = (digits * 10 + i128::from(byte - b'0'), true);
                    exponent -= i64::from(has_point);
                }
                b'0'..=b'9' => {
                    has_more_dropped |= first_dropped.is_some() && byte != b'0';
                    first_dropped = first_dropped.or(Some(byte));
                    exponent += i64::from(!has_point);
                }
                b'.' if !has_point => has_point = true,
                b'e' | b'E' => {
                    exponent += i64::from(str::from_utf8(&unsigned[index + 1..]).ok()?.parse::<i32>().ok()?);
                    break;
                }
                _ => return None,
            }
        }
        let tie_rounds_up = has_more_dropped || digits & 1 == 1;
        digits +=
            i128::from(first_dropped.is_some_and(|digit| digit > b'5' || (digit == b'5' && tie_rounds_up)));
        Self::new(if text.starts_with('-') { -digits } else { digits }, exponent).ok().filter(|_| has_digits)
    }

    pub fn is_zero(self) -> bool {
        self.digits == 0
    }

    /// Scales both numbers to the smaller exponent. Returns their digits and that exponent, or `None` on
    /// overflow.
    #[inline]
    fn align(self, other: Self) -> Option<(i128, i128, i64)> {
        let exponent = self.exponent.min(other.exponent);
        let scaled = |one: Self| match one.exponent - exponent {
            0 => Some(one.digits),
            // This product can't overflow, and checking for that would cost more than the multiplication.
            shift @ ..=18 if one.digits.unsigned_abs() < 1 << 63 => {
                Some(one.digits * POWERS_OF_TEN[shift as usize])
            }
            shift => one.digits.checked_mul(*POWERS_OF_TEN.get(shift as usize)?),
        };
        Some((scaled(self)?, scaled(other)?, exponent.into()))
    }

    #[inline]
    pub fn compare(self, other: Self) -> Ordering {
        self.align(other)
            .map_or_else(|| self.to_big().cmp(&other.to_big()), |(one, other, _)| one.cmp(&other))
    }

    pub fn checked_add(self, other: Self) -> Result<Self> {
        self.combine_aligned(other, i128::checked_add, |one, other| one + other)
    }

    pub fn checked_sub(self, other: Self) -> Result<Self> {
        self.combine_aligned(other, i128::checked_sub, |one, other| one - other)
    }

    /// `other` must not be zero.
    pub fn checked_rem(self, other: Self) -> Result<Self> {
        self.combine_aligned(other, i128::checked_rem, |one, other| one % other)
    }

    /// Uses `fast` on the aligned digits if the result is exact in 38 digits, and otherwise rounds the result
    /// of `slow`.
    #[inline]
    fn combine_aligned(
        self,
        other: Self,
        fast: fn(i128, i128) -> Option<i128>,
        slow: fn(BigDecimal, BigDecimal) -> BigDecimal,
    ) -> Result<Self> {
        let exact =
            self.align(other).and_then(|(one, other, exponent)| Self::exactly(fast(one, other)?, exponent));
        exact.map_or_else(|| Self::rounded(slow(self.to_big(), other.to_big())), Ok)
    }

    pub fn checked_mul(self, other: Self) -> Result<Self> {
        let exponent = i64::from(self.exponent + other.exponent);
        let exact = self.digits.checked_mul(other.digits).and_then(|digits| Self::exactly(digits, exponent));
        exact.map_or_else(|| Self::rounded(self.to_big() * other.to_big()), Ok)
    }

    /// `other` must not be zero.
    pub fn checked_div(self, other: Self) -> Result<Self> {
        // `bigdecimal` rounds the quotient to 100 digits. Rounding that again to 38 is safe: it could go
        // wrong only if the digits after the 39th were a run of some 60 zeros or nines, and a divisor of 38
        // digits can't produce one.
        let precise = self.to_big() / other.to_big();
        let (mut quotient, preferred) = (Self::rounded(precise.clone())?, self.exponent - other.exponent);
        if quotient.to_big() == precise {
            while quotient.exponent < preferred && quotient.digits % 10 == 0 {
                quotient = Self { digits: quotient.digits / 10, exponent: quotient.exponent + 1 };
            }
            while quotient.exponent > preferred && quotient.digits.abs() < POWERS_OF_TEN[PRECISION - 1] {
                quotient = Self { digits: quotient.digits * 10, exponent: quotient.exponent - 1 };
            }
        }
        Self::new(quotient.digits, quotient.exponent.into())
    }

    pub fn to_f64(self) -> f64 {
        const EXACT_POWERS: [f64; 16] =
            [1.0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15];
        let Self { digits, exponent } = self;
        match EXACT_POWERS.get(-exponent as usize) {
            Some(power) if digits.abs() < 1 << 53 => digits as i64 as f64 / power,
            _ => format!("{digits}e{exponent}").parse().expect("it is a number"),
        }
    }

    /// Truncates towards zero. Returns `None` if the result doesn't fit.
    pub fn to_integer(self) -> Option<i64> {
        let power = POWERS_OF_TEN.get(self.exponent.unsigned_abs() as usize);
        let whole = match self.exponent < 0 || self.digits == 0 {
            true => power.map_or(0, |power| self.digits / power),
            false => self.digits.checked_mul(*power?)?,
        };
        whole.try_into().ok()
    }
}

impl fmt::Display for Decimal {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (Self { digits, exponent }, mut buffer) = (*self, itoa::Buffer::new());
        let (text, places) = (buffer.format(digits.unsigned_abs()), exponent.unsigned_abs() as usize);
        out.write_str(if digits < 0 { "-" } else { "" })?;
        match text.len().checked_sub(places) {
            _ if exponent.unsigned_abs() > MAX_PRINTED_ZEROS => write!(out, "{text}E{exponent}"),
            _ if exponent >= 0 => write!(out, "{text}{:0<1$}", "", if digits == 0 { 0 } else { places }),
            Some(whole @ 1..) => write!(out, "{}.{}", &text[..whole], &text[whole..]),
            _ => write!(out, "0.{text:0>places$}"),
        }
    }
}
