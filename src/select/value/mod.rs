//! SQL's values and the operations on them.
//!
//! `scalar` defines [`Value`], using the types in `decimal` and `timestamp`. `cast`, `compare`, `arithmetic`
//! and `time_format` operate on values.

mod arithmetic;
mod cast;
mod compare;
mod decimal;
mod scalar;
mod time_format;
mod timestamp;

pub use arithmetic::Arithmetic;
pub use cast::{Type, cast, parse_number, parse_short_number, to_bool, to_number, to_timestamp};
pub use compare::{Order, compare};
pub use decimal::Decimal;
pub use scalar::Value;
pub use time_format::TimeFormat;
pub use timestamp::{DatePart, Timestamp};
