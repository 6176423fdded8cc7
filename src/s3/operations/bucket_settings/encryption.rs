//! The operations on a bucket's default encryption, and on whether it blocks writes with SSE-C.

use crate::catalog::policy::Action;
use crate::catalog::{BucketSetting, Settings};
use crate::http::Response;
use crate::s3::authorization::authorize_bucket;
use crate::s3::call::Call;
use crate::s3::error::{Code, S3Error, invalid_argument, not_implemented};
use crate::s3::headers::encryption;
use crate::s3::xml;

const ROOT: &str = "ServerSideEncryptionConfiguration";
const BY_DEFAULT: &str = "ApplyServerSideEncryptionByDefault";
/// This setting is stored and returned, but has no effect. At AWS too it only saves calls to KMS.
const BUCKET_KEY: &str = "BucketKeyEnabled";
const BLOCKED: &str = "BlockedEncryptionTypes";

pub async fn get_bucket_encryption(call: Call<'_, '_>) -> Result<Response, S3Error> {
    let bucket = authorize_bucket(&call, Action::GetEncryptionConfiguration)?;
    let Settings { encrypts_by_default: encrypts, blocks_customer_keys, bucket_key_enabled, .. } =
        *bucket.settings;
    if !encrypts && blocks_customer_keys.is_none() {
        return Err(Code::ServerSideEncryptionConfigurationNotFoundError
            .because("The bucket has no default encryption."));
    }
    let mut document = xml::Writer::new(ROOT);
    document.element("Rule", |xml| {
        if encrypts {
            xml.element(BY_DEFAULT, |xml| {
                xml.text("SSEAlgorithm", "AES256");
            });
        }
        if bucket_key_enabled {
            xml.flag(BUCKET_KEY, true);
        }
        if let Some(blocks) = blocks_customer_keys {
            xml.element(BLOCKED, |xml| {
                xml.text("EncryptionType", if blocks { "SSE-C" } else { "NONE" });
            });
        }
    });
    Ok(document.into_body_of(Response::ok()))
}

pub async fn put_bucket_encryption(mut call: Call<'_, '_>) -> Result<Response, S3Error> {
    let bucket = authorize_bucket(&call, Action::PutEncryptionConfiguration)?;
    let configuration = call.xml_body(ROOT).await?;
    let [rule] = &configuration.children[..] else { return Err(xml::malformed("it must have one <Rule>")) };
    if let Some(other) =
        rule.children.iter().find(|setting| !matches!(&setting.name[..], BY_DEFAULT | BLOCKED | BUCKET_KEY))
    {
        return Err(not_implemented(format_args!("<{}> in a bucket's encryption", other.name)));
    }
    let (default, blocks_customer_keys) =
        (rule.children_named(BY_DEFAULT).next(), blocks_customer_keys(rule)?);
    if let Some(default) = default {
        encryption::check_algorithm(
            "SSEAlgorithm",
            default.required_text("SSEAlgorithm")?.trim().as_bytes(),
        )?;
        if let Some(id) = default.text_of("KMSMasterKeyID").filter(|id| !id.trim().is_empty()) {
            return Err(invalid_argument("KMSMasterKeyID", id, "can't be combined with AES256"));
        }
    } else if blocks_customer_keys.is_none() {
        return Err(xml::malformed(format_args!("the rule has neither <{BY_DEFAULT}> nor <{BLOCKED}>")));
    }
    let bucket_key = rule.children_named(BUCKET_KEY).find(|key| !key.is_empty());
    let bucket_key_enabled = bucket_key.map_or(Ok(false), xml::Element::flag)?;
    let setting =
        BucketSetting::Encryption { encrypts: default.is_some(), blocks_customer_keys, bucket_key_enabled };
    call.catalog().configure_bucket(&bucket, setting).await?;
    Ok(Response::ok())
}

/// Parses whether the rule blocks SSE-C. Returns `None` if the rule doesn't say.
fn blocks_customer_keys(rule: &xml::Element) -> Result<Option<bool>, S3Error> {
    let mut blocks = None;
    for list in rule.children_named(BLOCKED) {
        for kind in &list.allow_only(&["EncryptionType"])?.children {
            blocks = match (kind.text.trim(), blocks) {
                ("SSE-C", None | Some(true)) => Some(true),
                ("NONE", None | Some(false)) => Some(false),
                _ => {
                    return Err(invalid_argument(
                        "EncryptionType",
                        &kind.text,
                        "must be either NONE or SSE-C",
                    ));
                }
            };
        }
    }
    Ok(blocks)
}

pub async fn delete_bucket_encryption(call: Call<'_, '_>) -> Result<Response, S3Error> {
    let bucket = authorize_bucket(&call, Action::PutEncryptionConfiguration)?;
    let setting =
        BucketSetting::Encryption { encrypts: false, blocks_customer_keys: None, bucket_key_enabled: false };
    call.catalog().configure_bucket(&bucket, setting).await?;
    Ok(Response::no_content())
}
