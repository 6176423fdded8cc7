//! Buckets and their settings.

mod cors;
mod create_and_delete;
mod default_settings;
mod lifecycle;
