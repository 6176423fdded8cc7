//! The operations whose response can be large, although their request is small.
//!
//! Each waits for the memory of its largest response, and gives back what it doesn't need once the response
//! is built. Listings of keys and requests with a body reserve their memory themselves.

use crate::s3::route::Operation::{self, *};

/// The memory to reserve before the operation runs, or `None` if its request's slot covers the response.
#[inline]
pub fn for_operation(operation: Operation) -> Option<usize> {
    match operation {
        // A tenant's 10,000 buckets.
        ListBuckets | GetUsage => Some(2 << 20),
        // 1,000 rules or parts.
        GetBucketLifecycle | GetBucketReplication | ListParts | GetObjectAttributes => Some(1 << 20),
        GetBucketCors | GetBucketPolicy | GetBucketTagging => Some(128 << 10),
        _ => None,
    }
}
