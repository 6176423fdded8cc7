//! CreateBucket, HeadBucket, DeleteBucket, GetBucketLocation and ListBuckets.

use std::net::Ipv4Addr;
use std::rc::Rc;

use crate::catalog::policy::Action;
use crate::catalog::{
    Bucket, CatalogError, DEFAULT_REGION, MAX_BUCKETS_PER_TENANT, NewBucket, Settings, Tags,
};
use crate::http::Response;
use crate::s3::authorization::{
    ConditionContext, authorize_bucket, authorize_new_bucket, authorize_tenant, precheck_create_bucket,
};
use crate::s3::body::ExpectedBody;
use crate::s3::call::Call;
use crate::s3::error::{Code, S3Error, invalid_argument, not_implemented};
use crate::s3::headers::tags;
use crate::s3::headers::unsupported::FORCE_DELETE;
use crate::s3::{encoding, xml};
use crate::shard::StoreError;

const LOCK_ENABLED: &str = "x-amz-bucket-object-lock-enabled";

pub async fn create_bucket(mut call: Call<'_, '_>) -> Result<Response, S3Error> {
    let name = call.target.bucket_and_key().0.to_owned();
    precheck_create_bucket(&call)?;
    check_name(&name)?;
    let expected = ExpectedBody::new(call.request, call.query())?;
    let configuration =
        call.optional_xml_body("CreateBucketConfiguration", expected).await?.unwrap_or_default();
    check_configuration(&configuration)?;
    let location = configuration.text_of("LocationConstraint").map(str::trim).filter(|text| !text.is_empty());
    let region = parse_region(location)?;
    let tags = tags::from_elements(
        configuration.children_named("Tags").flat_map(|tags| &tags.children),
        Tags::MAX_PER_BUCKET,
    )?;
    let context = ConditionContext { location, new_bucket_tags: Some(&tags), ..ConditionContext::default() };
    let owner = authorize_new_bucket(&call, Action::CreateBucket, &name, context)?.id;
    let settings = Settings { tags: tags.clone(), ..initial_settings(&call, &name, context)? };
    let wants_lock = settings.lock.is_some();
    match call
        .catalog()
        .create_bucket(NewBucket { name: name.clone(), owner, region: region.into(), settings })
        .await
    {
        // As in AWS's default region, creating one's own bucket again changes nothing.
        Err(CatalogError::BucketExists(existing)) if existing == owner => {
            let has_lock_and_tags = |bucket: Rc<Bucket>| {
                (!wants_lock || bucket.settings.lock.is_some()) && bucket.settings.tags.contains_all(&tags)
            };
            if !call.catalog().snapshot().bucket(&name).is_none_or(has_lock_and_tags) {
                return Err(Code::BucketAlreadyOwnedByYou
                    .because("The bucket exists, without the lock or the tags asked for."));
            }
        }
        created => created?,
    }
    Ok(Response::ok().header("Location", format!("/{name}")))
}

fn check_name(name: &str) -> Result<(), S3Error> {
    let is_label = |label: &str| {
        let characters = label.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-'));
        characters && !label.is_empty() && !label.starts_with('-') && !label.ends_with('-')
    };
    if (3..=63).contains(&name.len()) && name.split('.').all(is_label) && name.parse::<Ipv4Addr>().is_err() {
        return Ok(());
    }
    let rule = "A bucket's name has 3 to 63 lower-case letters, digits, hyphens and dots, as a host name does, and is no IP address.";
    Err(Code::InvalidBucketName.because(rule).with("BucketName", name))
}

/// Refuses a `<CreateBucketConfiguration>` that asks for anything but a region and tags.
fn check_configuration(configuration: &xml::Element) -> Result<(), S3Error> {
    let is_known = |setting: &&xml::Element| {
        setting.is_empty() || ["LocationConstraint", "Tags"].contains(&&setting.name[..])
    };
    if let Some(setting) = configuration.children.iter().find(|setting| !is_known(setting)) {
        return Err(not_implemented(format_args!("<{}> in a bucket's configuration", setting.name)));
    }
    Ok(())
}

/// Returns the region to store for a `LocationConstraint`. The default region is stored as an empty string.
fn parse_region(location: Option<&str>) -> Result<&str, S3Error> {
    let region = location.filter(|&region| region != DEFAULT_REGION).unwrap_or_default();
    if region.len() > 64 || !region.bytes().all(|byte| byte.is_ascii_graphic() && byte != b'/') {
        return Err(invalid_argument(
            "LocationConstraint",
            region,
            "must be a region's name, of at most 64 characters",
        ));
    }
    Ok(region)
}

/// Returns a new bucket's settings, without its tags. Object Lock and tags each need further permissions,
/// which are checked here.
fn initial_settings(
    call: &Call<'_, '_>,
    name: &str,
    context: ConditionContext<'_>,
) -> Result<Settings, S3Error> {
    let settings = match call.request.header(LOCK_ENABLED).map(<[u8]>::to_ascii_lowercase).as_deref() {
        None | Some(b"false") => Settings::default(),
        Some(b"true") => {
            authorize_new_bucket(call, Action::PutBucketObjectLockConfiguration, name, context)?;
            authorize_new_bucket(call, Action::PutBucketVersioning, name, context)?;
            Settings::with_object_lock()
        }
        Some(other) => return Err(invalid_argument(LOCK_ENABLED, other, "must be true or false")),
    };
    if context.new_bucket_tags.is_some_and(|tags| !tags.is_empty()) {
        authorize_new_bucket(call, Action::PutBucketTagging, name, context)?;
    }
    Ok(settings)
}

pub async fn head_bucket(call: Call<'_, '_>) -> Result<Response, S3Error> {
    let bucket = authorize_bucket(&call, Action::ListBucket)?;
    Ok(Response::ok().header("x-amz-bucket-region", bucket.region_name()))
}

pub async fn delete_bucket(call: Call<'_, '_>) -> Result<Response, S3Error> {
    let bucket = authorize_bucket(&call, Action::DeleteBucket)?;
    let is_forced =
        call.request.header(FORCE_DELETE).is_some_and(|force| force.eq_ignore_ascii_case(b"true"));
    match call.store().delete_bucket(&bucket).await {
        Err(StoreError::BucketNotEmpty) if is_forced => {
            Err(not_implemented(format_args!("{FORCE_DELETE}; delete the bucket's versions first")))
        }
        deleted => Ok(deleted.map(|()| Response::no_content())?),
    }
}

pub async fn get_bucket_location(call: Call<'_, '_>) -> Result<Response, S3Error> {
    let mut document = xml::Writer::new("LocationConstraint");
    document.characters(&authorize_bucket(&call, Action::GetBucketLocation)?.region);
    Ok(document.into_body_of(Response::ok()))
}

pub async fn list_buckets(call: Call<'_, '_>) -> Result<Response, S3Error> {
    let (tenant, query) = (authorize_tenant(&call, Action::ListAllMyBuckets, "*")?, call.query());
    let limit = query.number("max-buckets")?.unwrap_or(MAX_BUCKETS_PER_TENANT);
    if !(1..=MAX_BUCKETS_PER_TENANT).contains(&limit) {
        return Err(invalid_argument("max-buckets", limit.to_string(), "must be from 1 to 10000"));
    }
    let (prefix, in_region) = (query.get("prefix"), query.get("bucket-region"));
    let after = encoding::parse_continuation_token(query.get("continuation-token").unwrap_or_default());
    let snapshot = call.catalog().snapshot();
    let mut buckets = snapshot.buckets_after(after).filter(|bucket| {
        bucket.owner == tenant.id
            && bucket.name.starts_with(prefix.unwrap_or_default())
            && in_region.is_none_or(|wanted| bucket.region_name() == wanted)
    });
    let page: Vec<&Bucket> = buckets.by_ref().take(limit).collect();

    let mut document = xml::Writer::new("ListAllMyBucketsResult");
    document.tenant("Owner", &tenant).element("Buckets", |xml| {
        for bucket in &page {
            xml.element("Bucket", |xml| {
                xml.text("Name", &bucket.name)
                    .time("CreationDate", bucket.created)
                    .text("BucketRegion", bucket.region_name());
            });
        }
    });
    let next = buckets.next().and(page.last()).map(|last| encoding::continuation_token(&last.name));
    document.optional("ContinuationToken", next.as_deref()).optional("Prefix", prefix);
    Ok(document.into_body_of(Response::ok()))
}
