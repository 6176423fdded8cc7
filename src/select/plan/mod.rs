//! Binds a parsed statement to an object's columns, and evaluates the resulting [`Plan`] for each row.
//!
//! `binder` makes the plan once for a query, and checks types by the rules in `static_type`. `expression`
//! evaluates an expression, with the help of `functions` and `like`. `aggregate` accumulates the aggregates.
//! `row` has the traits that each input format implements.

mod aggregate;
mod binder;
mod expression;
mod functions;
mod like;
mod row;
mod static_type;

pub use aggregate::Accumulator;
pub use binder::{Plan, Projection};
pub use expression::Expression;
pub use row::{ColumnNames, Label, Row, Schema};
pub use static_type::StaticType;
