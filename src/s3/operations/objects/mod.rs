//! The operations that write, read, copy, restore and delete objects.

pub mod attributes;
pub mod copy;
mod copy_source;
pub mod delete;
pub mod get;
pub mod post;
pub mod put;
pub mod restore;
