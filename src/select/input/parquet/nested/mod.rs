//! Lists and maps, which a query sees as JSON.

mod assembly;
mod column;
mod schema;

pub use assembly::Collection;
pub use column::RepeatedColumn;
pub use schema::NestedField;
