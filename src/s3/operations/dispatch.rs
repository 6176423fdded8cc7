//! Which function serves each operation.

use super::{
    acl, bucket_settings, buckets, listing, multipart, object_lock, objects, response_memory, select,
    storagegrid, tagging,
};
use crate::runtime::boxed;
use crate::s3::call::Call;
use crate::s3::error::S3Error;
use crate::s3::reply::Reply;
use crate::s3::route::Operation;

macro_rules! dispatch {
    ($($operation:ident => $function:path,)*) => {
        /// Runs the operation's function, which authorizes the call, carries it out and returns what to send.
        pub async fn run(operation: Operation, mut call: Call<'_, '_>) -> Result<Reply, S3Error> {
            if let Some(bytes) = response_memory::for_operation(operation) {
                Box::pin(call.reserve_memory(bytes)).await?;
            }
            match operation {
                $(Operation::$operation => boxed(|| $function(call)).await.map(Reply::from),)*
            }
        }
    };
}

dispatch! {
    GetObjectAttributes => objects::attributes::get_object_attributes,
    UploadPartCopy => objects::copy::upload_part_copy,
    CopyObject => objects::copy::copy_object,
    DeleteObject => objects::delete::delete_object,
    DeleteObjects => objects::delete::delete_objects,
    GetObject => objects::get::get_object,
    HeadObject => objects::get::head_object,
    PostObject => objects::post::post_object,
    PutObject => objects::put::put_object,
    RestoreObject => objects::restore::restore_object,
    SelectObjectContent => select::select_object_content,

    UploadPart => multipart::upload_part,
    AbortMultipartUpload => multipart::abort_multipart_upload,
    CreateMultipartUpload => multipart::create_multipart_upload,
    CompleteMultipartUpload => multipart::complete_multipart_upload,

    ListObjectsV2 => listing::objects::list_objects_v2,
    ListObjects => listing::objects::list_objects,
    ListParts => listing::uploads::list_parts,
    ListMultipartUploads => listing::uploads::list_multipart_uploads,
    ListObjectVersions => listing::versions::list_object_versions,

    GetObjectAcl => acl::get_object_acl,
    PutObjectAcl => acl::put_object_acl,
    GetBucketAcl => acl::get_bucket_acl,
    PutBucketAcl => acl::put_bucket_acl,
    GetObjectLegalHold => object_lock::get_object_legal_hold,
    GetObjectRetention => object_lock::get_object_retention,
    PutObjectLegalHold => object_lock::put_object_legal_hold,
    PutObjectRetention => object_lock::put_object_retention,
    GetObjectLockConfiguration => object_lock::get_object_lock_configuration,
    PutObjectLockConfiguration => object_lock::put_object_lock_configuration,
    GetObjectTagging => tagging::get_object_tagging,
    PutObjectTagging => tagging::put_object_tagging,
    DeleteObjectTagging => tagging::delete_object_tagging,
    GetBucketTagging => tagging::get_bucket_tagging,
    PutBucketTagging => tagging::put_bucket_tagging,
    DeleteBucketTagging => tagging::delete_bucket_tagging,

    GetBucketLocation => buckets::get_bucket_location,
    HeadBucket => buckets::head_bucket,
    CreateBucket => buckets::create_bucket,
    DeleteBucket => buckets::delete_bucket,
    ListBuckets => buckets::list_buckets,

    GetBucketCors => bucket_settings::cors::get_bucket_cors,
    PutBucketCors => bucket_settings::cors::put_bucket_cors,
    DeleteBucketCors => bucket_settings::cors::delete_bucket_cors,
    GetBucketEncryption => bucket_settings::encryption::get_bucket_encryption,
    PutBucketEncryption => bucket_settings::encryption::put_bucket_encryption,
    DeleteBucketEncryption => bucket_settings::encryption::delete_bucket_encryption,
    GetBucketLifecycle => bucket_settings::lifecycle::get_bucket_lifecycle,
    PutBucketLifecycle => bucket_settings::lifecycle::put_bucket_lifecycle,
    DeleteBucketLifecycle => bucket_settings::lifecycle::delete_bucket_lifecycle,
    GetBucketPolicy => bucket_settings::policy::get_bucket_policy,
    PutBucketPolicy => bucket_settings::policy::put_bucket_policy,
    DeleteBucketPolicy => bucket_settings::policy::delete_bucket_policy,
    GetBucketPolicyStatus => bucket_settings::public_access::get_bucket_policy_status,
    GetPublicAccessBlock => bucket_settings::public_access::get_public_access_block,
    PutPublicAccessBlock => bucket_settings::public_access::put_public_access_block,
    DeletePublicAccessBlock => bucket_settings::public_access::delete_public_access_block,
    GetBucketReplication => bucket_settings::replication::get_bucket_replication,
    PutBucketReplication => bucket_settings::replication::put_bucket_replication,
    DeleteBucketReplication => bucket_settings::replication::delete_bucket_replication,
    GetBucketAccelerate => bucket_settings::unsupported::get_bucket_accelerate,
    PutBucketAccelerate => bucket_settings::unsupported::put_bucket_accelerate,
    GetBucketLogging => bucket_settings::unsupported::get_bucket_logging,
    PutBucketLogging => bucket_settings::unsupported::put_bucket_logging,
    GetBucketNotification => bucket_settings::unsupported::get_bucket_notification,
    PutBucketNotification => bucket_settings::unsupported::put_bucket_notification,
    GetBucketOwnershipControls => bucket_settings::unsupported::get_bucket_ownership_controls,
    PutBucketOwnershipControls => bucket_settings::unsupported::put_bucket_ownership_controls,
    DeleteBucketOwnershipControls => bucket_settings::unsupported::delete_bucket_ownership_controls,
    GetBucketRequestPayment => bucket_settings::unsupported::get_bucket_request_payment,
    PutBucketRequestPayment => bucket_settings::unsupported::put_bucket_request_payment,
    GetBucketWebsite => bucket_settings::unsupported::get_bucket_website,
    DeleteBucketWebsite => bucket_settings::unsupported::delete_bucket_website,
    GetBucketVersioning => bucket_settings::versioning::get_bucket_versioning,
    PutBucketVersioning => bucket_settings::versioning::put_bucket_versioning,

    GetBucketConsistency => storagegrid::get_bucket_consistency,
    PutBucketConsistency => storagegrid::put_bucket_consistency,
    GetBucketLastAccessTime => storagegrid::get_bucket_last_access_time,
    PutBucketLastAccessTime => storagegrid::put_bucket_last_access_time,
    GetUsage => storagegrid::get_usage,
}
