//! A bucket and its configuration.
//!
//! `settings` has [`Bucket`], its [`Settings`] and the rules for changing them. The other files each hold one
//! kind of setting: CORS rules, lifecycle rules, replication rules, Object Lock's retention, and tags.
//! Objects use the last two as well.

mod cors;
pub mod lifecycle;
pub mod replication;
mod retention;
mod settings;
mod tags;

pub use cors::CorsRule;
pub use retention::{DefaultRetention, LockMode, Period, Retention};
pub use settings::{
    Bucket, BucketId, BucketSetting, Consistency, DEFAULT_REGION, NewBucket, ObjectLock, PublicAccessBlock,
    Settings, Versioning,
};
pub use tags::Tags;
