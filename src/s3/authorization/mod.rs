//! Authorization: whether the bucket's and the groups' access policies allow what a call asks for.
//!
//! The store needs a bucket's id for everything, and an operation gets that id only from the `authorize_*`
//! functions here. So an operation can't reach the store unchecked.
//!
//! - `buckets`, `versions` and `writes` have the `authorize_*` functions.
//! - `evaluate` asks the catalog, which holds the compiled policies, about one action.
//! - `resource` finds the bucket, key and version that the action is on.
//! - `condition_context` supplies the values of a policy's condition keys, such as `aws:SourceIp`.

mod buckets;
mod condition_context;
mod evaluate;
mod resource;
mod versions;
mod writes;

pub use buckets::{
    PerKeyAccess, authorize_bucket, authorize_bucket_with, authorize_new_bucket, authorize_tenant, precheck,
    precheck_create_bucket,
};
pub use condition_context::ConditionContext;
pub use evaluate::evaluate_for_head;
pub use resource::Resource;
pub use versions::{AuthorizedVersion, authorize_read, authorize_version, authorized_head, lookup_error};
pub use writes::{
    AuthorizedWrite, authorize_delete, authorize_key, authorize_upload, authorize_write, bypasses_governance,
    may_overwrite,
};
