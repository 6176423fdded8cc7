//! Multipart uploads.

mod receipts;
mod uploads;

pub use receipts::FindReceipt;
pub use uploads::{
    AbortUpload, CompleteUpload, CompletedPart, Completion, CreateUpload, FindUpload, ListParts, PutPart,
};
