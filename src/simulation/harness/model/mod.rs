//! The reference model: a simple description of what the store should hold.
//!
//! [`store`] is the whole model. It has a [`register`] for each value that clients may race to write, and a
//! [`history`] for each key with versions. [`content`] stands for the bytes.

mod content;
mod history;
mod register;
mod store;

pub use content::{Content, NOISE};
pub use history::{Condition, Entry, History, KeyVersions, Object, Request};
pub use store::{Model, Upload};
