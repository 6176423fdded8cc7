//! Multipart uploads.

mod copied_parts;
mod uploads;
