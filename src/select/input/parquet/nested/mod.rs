//! Lists and maps, which a query sees as JSON.
//!
//! Parquet stores each leaf of a nested field as a flat column of entries. An entry's *definition level* says
//! how many of the optional and repeated fields on its path are present. Its *repetition level* says which
//! enclosing list it continues, and is zero at the start of a row.
//!
//! `schema` recognizes lists and maps, `column` reads one column's entries, and `assembly` combines the
//! columns into JSON.

mod assembly;
mod column;
mod schema;

pub use assembly::Collection;
pub use column::RepeatedColumn;
pub use schema::NestedField;
