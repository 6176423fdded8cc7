//! A statement that has been bound to an object's columns, checked and folded, once for all its rows.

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
