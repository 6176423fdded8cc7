//! The operations on a bucket's lifecycle rules. The rules delete data, so one element that Penstock doesn't
//! understand makes it refuse the whole configuration.

use jiff::Timestamp;
use jiff::civil::Date;
use jiff::tz::Offset;

use super::rules;
use crate::catalog::BucketSetting;
use crate::catalog::lifecycle::{Expiration, Filter, Lifecycle, NoncurrentExpiration, Rule};
use crate::catalog::policy::Action;
use crate::http::Response;
use crate::runtime::clock::UnixMillis;
use crate::s3::authorization::authorize_bucket;
use crate::s3::call::Call;
use crate::s3::error::{Code, S3Error, invalid_argument, not_implemented};
use crate::s3::xml::{self, Element};

const ROOT: &str = "LifecycleConfiguration";
const MAX_NEWER_VERSIONS: u32 = 100;
/// A thousand years, so that every expiry is a date that can be written.
const MAX_DAYS: u32 = 365_250;
const TRANSITIONS: [&str; 2] = ["Transition", "NoncurrentVersionTransition"];

/// A 200 with AWS's default for the minimum size of transitions. Terraform waits until it reads this header
/// back.
fn ok() -> Response {
    Response::ok().header("x-amz-transition-default-minimum-object-size", "all_storage_classes_128K")
}

pub async fn get_bucket_lifecycle(call: Call<'_, '_>) -> Result<Response, S3Error> {
    let bucket = authorize_bucket(&call, Action::GetLifecycleConfiguration)?;
    if bucket.settings.lifecycle.0.is_empty() {
        return Err(Code::NoSuchLifecycleConfiguration.because("The bucket has no lifecycle rules."));
    }
    let mut document = xml::Writer::new(ROOT);
    for rule in &bucket.settings.lifecycle.0 {
        document.element("Rule", |xml| write_rule(xml, rule));
    }
    Ok(document.into_body_of(ok()))
}

pub async fn put_bucket_lifecycle(mut call: Call<'_, '_>) -> Result<Response, S3Error> {
    let bucket = authorize_bucket(&call, Action::PutLifecycleConfiguration)?;
    let lifecycle = parse(&call.xml_body(ROOT).await?)?;
    call.catalog().configure_bucket(&bucket, BucketSetting::Lifecycle(lifecycle)).await?;
    Ok(ok())
}

pub async fn delete_bucket_lifecycle(call: Call<'_, '_>) -> Result<Response, S3Error> {
    let bucket = authorize_bucket(&call, Action::PutLifecycleConfiguration)?;
    call.catalog().configure_bucket(&bucket, BucketSetting::Lifecycle(Lifecycle::default())).await?;
    Ok(Response::no_content())
}

fn parse(document: &Element) -> Result<Lifecycle, S3Error> {
    let elements = &document.allow_only(&["Rule"])?.children;
    rules::check_count(elements.len())?;
    let rules = elements.iter().map(parse_rule).collect::<Result<Vec<_>, _>>()?;
    rules::check_ids(rules.iter().map(|rule| &rule.id))?;
    if elements.iter().any(|rule| transitions(rule).next().is_some()) {
        return Err(not_implemented("transitions in lifecycle rules"));
    }
    Ok(Lifecycle(rules))
}

fn transitions(rule: &Element) -> impl Iterator<Item = &Element> {
    rule.children.iter().filter(|child| TRANSITIONS.contains(&&child.name[..]) && !child.is_empty())
}

fn parse_rule(element: &Element) -> Result<Rule, S3Error> {
    let names = [
        "ID",
        "Status",
        "Prefix",
        "Filter",
        "Expiration",
        "NoncurrentVersionExpiration",
        "AbortIncompleteMultipartUpload",
    ];
    let [id, status, prefix, filter, actions @ ..] = element.fields_and_lists(names, &TRANSITIONS)?;
    let [expiration, noncurrent, uploads] = actions.map(|action| action.filter(|action| !action.is_empty()));
    let rule = Rule {
        id: rules::parse_id(id)?,
        enabled: rules::parse_status(status)?,
        filter: rules::parse_filter(prefix, filter)?,
        expiration: expiration.map(parse_expiration).transpose()?,
        noncurrent: noncurrent.map(parse_noncurrent).transpose()?,
        abort_upload_days: uploads
            .map(|uploads| uploads.only_child("DaysAfterInitiation")?.number_up_to(MAX_DAYS))
            .transpose()?,
    };
    for transition in transitions(element) {
        transition.required_text("StorageClass")?;
        transition.children_named("Date").try_for_each(|date| parse_midnight(date).map(drop))?;
        transition
            .children_named("Days")
            .chain(transition.children_named("NoncurrentDays"))
            .try_for_each(|days| days.number::<u32>().map(drop))?;
    }
    check_rule(&rule, transitions(element).next().is_some()).map(|()| rule)
}

fn check_rule(rule: &Rule, has_transition: bool) -> Result<(), S3Error> {
    let Filter { tags, larger_than, smaller_than, .. } = &rule.filter;
    let filters_objects = !tags.is_empty() || larger_than.is_some() || smaller_than.is_some();
    if rule.expiration.is_none()
        && rule.noncurrent.is_none()
        && rule.abort_upload_days.is_none()
        && !has_transition
    {
        Err(Code::InvalidRequest.because(format!("The rule {:?} has no action.", rule.id)))
    } else if filters_objects
        && (rule.abort_upload_days.is_some()
            || rule.expiration == Some(Expiration::ExpiredDeleteMarkers(true)))
    {
        Err(Code::InvalidRequest.because("A rule for uploads or delete markers can't filter by tag or size."))
    } else if larger_than.zip(*smaller_than).is_some_and(|(min, max)| min >= max) {
        Err(Code::InvalidRequest.because("ObjectSizeGreaterThan must be below ObjectSizeLessThan."))
    } else {
        Ok(())
    }
}

fn parse_expiration(expiration: &Element) -> Result<Expiration, S3Error> {
    let [days, date, markers] = expiration.fields(["Days", "Date", "ExpiredObjectDeleteMarker"])?;
    match (days, date, markers.map(Element::flag).transpose()?) {
        (Some(days), None, None | Some(false)) => days.number_up_to(MAX_DAYS).map(Expiration::Days),
        (None, Some(date), None | Some(false)) => parse_midnight(date).map(Expiration::Date),
        (None, None, Some(removes)) => Ok(Expiration::ExpiredDeleteMarkers(removes)),
        _ => Err(xml::malformed(
            "<Expiration> must have one of <Days>, <Date> and <ExpiredObjectDeleteMarker>",
        )),
    }
}

fn parse_noncurrent(expiration: &Element) -> Result<NoncurrentExpiration, S3Error> {
    let [days, keep] = expiration.fields(["NoncurrentDays", "NewerNoncurrentVersions"])?;
    Ok(NoncurrentExpiration {
        days: days.map(|days| days.number_up_to(MAX_DAYS)).transpose()?,
        newer_versions_to_keep: keep.map(|keep| keep.number_up_to(MAX_NEWER_VERSIONS)).transpose()?,
    })
}

fn parse_midnight(element: &Element) -> Result<UnixMillis, S3Error> {
    let text = element.text.trim();
    let bare_date =
        || Offset::UTC.to_timestamp(text.parse::<Date>().ok().filter(|_| text.len() == 10)?.into()).ok();
    let time = text.parse::<Timestamp>().ok().or_else(bare_date);
    let millis = time.and_then(|time| u64::try_from(time.as_millisecond()).ok());
    let millis = millis.filter(|millis| millis.is_multiple_of(UnixMillis::DAY));
    millis.map(UnixMillis).ok_or_else(|| {
        invalid_argument("Date", text, "must be a midnight in UTC, such as 2020-08-10T00:00:00Z")
    })
}

fn write_rule(xml: &mut xml::Writer, rule: &Rule) {
    rules::write_filter(xml.text("ID", &rule.id), &rule.filter);
    rules::write_status(xml, rule.enabled);
    if let Some(expiration) = rule.expiration {
        xml.element("Expiration", |xml| {
            match expiration {
                Expiration::Days(days) => xml.number("Days", days),
                Expiration::Date(date) => xml.time("Date", date),
                Expiration::ExpiredDeleteMarkers(removes) => xml.flag("ExpiredObjectDeleteMarker", removes),
            };
        });
    }
    if let Some(NoncurrentExpiration { days, newer_versions_to_keep: keep }) = rule.noncurrent {
        xml.element("NoncurrentVersionExpiration", |xml| {
            xml.optional_number("NoncurrentDays", days).optional_number("NewerNoncurrentVersions", keep);
        });
    }
    if let Some(days) = rule.abort_upload_days {
        xml.element("AbortIncompleteMultipartUpload", |xml| {
            xml.number("DaysAfterInitiation", days);
        });
    }
}
