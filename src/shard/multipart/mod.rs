//! Multipart uploads. An upload is a row under its key, and its parts are rows under the upload's id.
//!
//! `uploads` creates and aborts them, and stores their parts. `completion` turns one into an object.

mod completion;
mod uploads;

pub use completion::{CompleteUpload, CompletedPart, Completion, FindReceipt};
pub use uploads::{AbortUpload, CreateUpload, FindUpload, ListParts, PutPart, discard_parts, list_parts};
