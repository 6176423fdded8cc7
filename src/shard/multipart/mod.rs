//! Multipart uploads.

mod completion;
mod uploads;

pub use completion::{CompleteUpload, CompletedPart, Completion, FindReceipt};
pub use uploads::{AbortUpload, CreateUpload, FindUpload, ListParts, PutPart, discard_parts, list_parts};
