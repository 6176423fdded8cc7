//! A bucket and its configuration.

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
