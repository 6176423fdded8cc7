//! The S3 operations. Each is a function with the name that S3's API reference gives it, such as
//! `put_object`.
//!
//! A function takes a `Call`, authorizes it, calls the store or the catalog, and returns the response.
//! `tagging` is a short example. `dispatch` lists every operation's function.
//!
//! - `objects`: PUT, POST, GET, HEAD, copy, delete, restore and attributes. `select` has SelectObjectContent.
//! - `multipart`: creating an upload, adding parts, completing and aborting it.
//! - `object_write`: the steps that `objects` and `multipart` share to write data.
//! - `listing`: lists of objects, versions, uploads and parts.
//! - `acl`, `object_lock` and `tagging`: features that both buckets and objects have.
//! - `buckets`: creating, deleting and listing buckets. `bucket_settings` has their configuration.
//! - `storagegrid`: StorageGRID's extensions to S3.
//! - `response_memory`: what the operations with large responses reserve before they run.

mod acl;
mod bucket_settings;
mod buckets;
mod dispatch;
mod listing;
mod multipart;
mod object_lock;
mod object_write;
mod objects;
mod response_memory;
mod select;
mod storagegrid;
mod tagging;

pub use dispatch::run;
