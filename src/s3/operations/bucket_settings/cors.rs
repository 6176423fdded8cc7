//! The operations on a bucket's CORS rules. `headers::cors` applies the rules to requests.

use crate::catalog::policy::Action;
use crate::catalog::{BucketSetting, CorsRule};
use crate::http::Response;
use crate::s3::authorization::authorize_bucket;
use crate::s3::body::ExpectedBody;
use crate::s3::call::Call;
use crate::s3::error::{Code, S3Error};
use crate::s3::xml;

const ROOT: &str = "CORSConfiguration";
const MAX_DOCUMENT_BYTES: usize = 64 << 10;
const MAX_RULES: usize = 100;
/// The limit on the elements of all rules together. A preflight tries each header that it names against each
/// entry.
const MAX_ENTRIES: usize = 2000;
const LISTS: [&str; 4] = ["AllowedOrigin", "AllowedMethod", "AllowedHeader", "ExposeHeader"];

pub async fn get_bucket_cors(call: Call<'_, '_>) -> Result<Response, S3Error> {
    let bucket = authorize_bucket(&call, Action::GetBucketCORS)?;
    if bucket.settings.cors.is_empty() {
        return Err(Code::NoSuchCORSConfiguration.because("The bucket has no CORS rules."));
    }
    let mut document = xml::Writer::new(ROOT);
    for rule in &bucket.settings.cors {
        document.element("CORSRule", |xml| {
            xml.optional("ID", rule.id.as_deref());
            for (name, list) in LISTS.into_iter().zip([
                &rule.origins,
                &rule.methods,
                &rule.allowed_headers,
                &rule.exposed_headers,
            ]) {
                for entry in list {
                    xml.text(name, entry);
                }
            }
            xml.optional_number("MaxAgeSeconds", rule.max_age_seconds);
        });
    }
    Ok(document.into_body_of(Response::ok()))
}

pub async fn put_bucket_cors(mut call: Call<'_, '_>) -> Result<Response, S3Error> {
    let bucket = authorize_bucket(&call, Action::PutBucketCORS)?;
    let text = call.read_body(ExpectedBody::new(call.request, call.query())?, MAX_DOCUMENT_BYTES).await?;
    let text = text.ok_or_else(|| {
        Code::MaxMessageLengthExceeded
            .because(format!("A CORS configuration can have at most {} KiB.", MAX_DOCUMENT_BYTES >> 10))
    })?;
    let document = xml::parse(&text, ROOT)?;
    let rules = &document.allow_only(&["CORSRule"])?.children;
    if !(1..=MAX_RULES).contains(&rules.len())
        || rules.iter().map(|rule| rule.children.len()).sum::<usize>() > MAX_ENTRIES
    {
        return Err(xml::malformed(format_args!(
            "it must have from 1 to {MAX_RULES} rules, with at most {MAX_ENTRIES} entries"
        )));
    }
    let rules = rules.iter().map(parse_rule).collect::<Result<_, _>>()?;
    call.catalog().configure_bucket(&bucket, BucketSetting::Cors(rules)).await?;
    Ok(Response::ok())
}

pub async fn delete_bucket_cors(call: Call<'_, '_>) -> Result<Response, S3Error> {
    let bucket = authorize_bucket(&call, Action::PutBucketCORS)?;
    call.catalog().configure_bucket(&bucket, BucketSetting::Cors(Vec::new())).await?;
    Ok(Response::no_content())
}

fn parse_rule(rule: &xml::Element) -> Result<CorsRule, S3Error> {
    rule.allow_only(&[&LISTS[..], &["ID", "MaxAgeSeconds"]].concat())?;
    let [origins, methods, allowed_headers, exposed_headers] = LISTS
        .map(|name| rule.children_named(name).map(|entry| entry.text.trim().to_owned()).collect::<Vec<_>>());
    if origins.is_empty() || methods.is_empty() {
        return Err(xml::malformed("a rule needs an <AllowedOrigin> and an <AllowedMethod>"));
    }
    let refuse = |entry: Option<&String>, rule: &str| match entry {
        Some(entry) => Err(Code::InvalidRequest.because(format!("{:.100} {rule}.", format!("{entry:?}")))),
        None => Ok(()),
    };
    refuse(
        methods.iter().find(|method| !["GET", "PUT", "POST", "DELETE", "HEAD"].contains(&&method[..])),
        "is not a method that CORS can allow",
    )?;
    refuse(
        origins.iter().chain(&allowed_headers).find(|pattern| pattern.matches('*').count() > 1),
        "has more than one *",
    )?;
    refuse(
        exposed_headers.iter().find(|name| http::HeaderName::from_bytes(name.as_bytes()).is_err()),
        "is not a header's name",
    )?;
    let max_age_seconds =
        rule.children_named("MaxAgeSeconds").next().map(xml::Element::number).transpose()?;
    Ok(CorsRule {
        id: rule.text_of("ID").map(String::from),
        origins,
        methods,
        allowed_headers,
        exposed_headers,
        max_age_seconds,
    })
}
