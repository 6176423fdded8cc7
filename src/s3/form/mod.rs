//! The `multipart/form-data` body that a browser sends for PostObject.
//!
//! - `reader` has [`Form`], which reads the [`Fields`] and then streams the file.
//! - `parser` splits the bytes into parts.
//! - `policy` checks the fields against the POST policy, in which the form's signer limits what may be
//!   uploaded.

mod fields;
mod parser;
mod policy;
mod reader;

pub use fields::Fields;
#[cfg(any(test, fuzzing))]
pub use parser::Next;
pub use parser::Parser;
pub use policy::PostPolicy;
pub use reader::Form;
