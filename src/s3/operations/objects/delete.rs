//! DeleteObject and DeleteObjects.

use futures_util::{StreamExt, stream};
use serde_json::json;

use crate::catalog::policy::Action;
use crate::http::Response;
use crate::runtime::yield_now;
use crate::s3::authorization::{Resource, authorize_delete, precheck};
use crate::s3::body::ExpectedBody;
use crate::s3::call::Call;
use crate::s3::error::{Code, S3Error, not_implemented};
use crate::s3::headers::{conditions, versions};
use crate::s3::reply::error_body;
use crate::s3::uri::truncated_for_echo;
use crate::s3::xml;
use crate::shard::objects::{Deleted, ETagMatch};

const MAX_KEYS: usize = 1000;
const KEYS_PER_YIELD: usize = 4;
/// How many deletes of one request run at once. This is enough for them to share flushes.
const CONCURRENT_DELETES: usize = 256;

pub async fn delete_object(call: Call<'_, '_>) -> Result<Response, S3Error> {
    let (version_ref, preconditions) = authorize_delete(
        &call,
        &Resource::of_request(&call)?,
        conditions::header_match(call.request, "if-match"),
    )
    .await?;
    let requested = version_ref.version;
    let marker = call.store().delete(version_ref, preconditions).await?.marker;
    let mut response = Response::no_content();
    if let Some(id) = marker.or(requested) {
        response = response.header(versions::ID, id.to_string());
    }
    Ok(if marker.is_some() { response.header(versions::MARKER, "true") } else { response })
}

/// One object of a DeleteObjects request.
struct ObjectToDelete {
    key: String,
    version: Option<String>,
    /// The object's ETag condition, or the error to report for this object alone.
    condition: Result<Option<ETagMatch>, S3Error>,
}

impl ObjectToDelete {
    fn new(object: &xml::Element) -> Result<Self, S3Error> {
        // Some clients write every element, and leave those empty that they have no value for.
        let given = |name| object.text_of(name).map(str::trim).filter(|text| !text.is_empty());
        let is_known = |field: &&xml::Element| {
            field.is_empty() || matches!(&field.name[..], "Key" | "VersionId" | "ETag")
        };
        let key = object.required_text("Key")?;
        let condition = match object.children.iter().find(|field| !is_known(field)) {
            Some(field) => Err(not_implemented(format_args!("<{:.100}> on a delete", field.name))),
            None if key.is_empty() => Err(Code::InvalidArgument.because("The key is empty.")),
            None => Ok(given("ETag").map(|etag| conditions::parse_match([etag.as_bytes()].into_iter()))),
        };
        // The response repeats the key and the version, and must not become many times the size of the
        // request.
        Ok(Self {
            key: truncated_for_echo(key),
            version: given("VersionId").map(truncated_for_echo),
            condition,
        })
    }
}

/// Parses a `<Delete>`. Returns its objects, and whether the response should omit those that were deleted.
fn parse_request(request: Option<xml::Element>) -> Result<(Vec<ObjectToDelete>, bool), S3Error> {
    let request = request.unwrap_or_default();
    if !(1..=MAX_KEYS).contains(&request.children_named("Object").count()) {
        return Err(xml::malformed(format_args!("it must name from 1 to {MAX_KEYS} objects")));
    }
    let quiet = request
        .text_of("Quiet")
        .is_some_and(|quiet| matches!(&*quiet.trim().to_ascii_lowercase(), "true" | "1"));
    Ok((request.children_named("Object").map(ObjectToDelete::new).collect::<Result<_, _>>()?, quiet))
}

pub async fn delete_objects(mut call: Call<'_, '_>) -> Result<Response, S3Error> {
    let (keys, store) = (precheck(&call, Action::DeleteObject)?, call.store());
    let expected = ExpectedBody::new(call.request, call.query())?;
    let (objects, quiet) = parse_request(call.optional_xml_body("Delete", expected).await?)?;

    let mut decisions = Vec::new();
    for (number, ObjectToDelete { key, version, condition }) in (1..).zip(objects) {
        let path = [call.target.bucket_and_key().0, "/", &key].concat();
        let decision =
            async { authorize_delete(&call, &keys.resource(&path, version.as_deref()), condition?).await }
                .await;
        decisions.push((decision, key, version));
        // Evaluating a large policy for each of 1,000 keys must not keep the core from its other work.
        if number % KEYS_PER_YIELD == 0 {
            yield_now().await;
        }
    }
    let delete = async |(decision, key, version)| match decision {
        Ok((version_ref, preconditions)) => {
            (key, version, store.delete(version_ref, preconditions).await.map_err(S3Error::from))
        }
        Err(refusal) => (key, version, Err(refusal)),
    };
    let outcomes: Vec<_> = stream::iter(decisions).map(&delete).buffered(CONCURRENT_DELETES).collect().await;

    audit_outcomes(&call, &outcomes);
    Ok(delete_result(&call, outcomes, quiet).into_body_of(Response::ok()))
}

/// What became of one object of a DeleteObjects request: its key, the version that was named, and the result.
type Outcome = (String, Option<String>, Result<Deleted, S3Error>);

/// Lists every object in the request's audit entry.
fn audit_outcomes(call: &Call<'_, '_>, outcomes: &[Outcome]) {
    call.record.update_audit_entry(|entry| {
        let object = |(key, version, outcome): &Outcome| {
            let marker = outcome.as_ref().ok().and_then(|deleted| deleted.marker).map(|id| id.to_string());
            let error = outcome.as_ref().err().map(|error| error.name_and_message().0);
            json!({"key": key, "version": version.clone().or(marker), "error": error})
        };
        entry.details["objects"] = outcomes.iter().map(object).collect();
    });
}

/// Builds the response's XML, and logs the fault behind any server error. With `quiet`, it lists only the
/// objects that could not be deleted.
fn delete_result(call: &Call<'_, '_>, outcomes: Vec<Outcome>, quiet: bool) -> xml::Writer {
    let mut document = xml::Writer::new("DeleteResult");
    for (key, version, outcome) in outcomes.into_iter().filter(|(.., outcome)| !quiet || outcome.is_err()) {
        document.element(if outcome.is_ok() { "Deleted" } else { "Error" }, |xml| {
            xml.text("Key", &key).optional("VersionId", version.as_deref());
            match outcome {
                Ok(Deleted { marker: None }) => {}
                Ok(Deleted { marker: Some(id) }) => {
                    xml.flag("DeleteMarker", true).text("DeleteMarkerVersionId", &id.to_string());
                }
                Err(error) => {
                    error.log(&format!("{}/{key}", call.target.bucket_and_key().0), call.record.id.as_str());
                    error_body::write_code_and_message(xml, &error);
                }
            }
        });
    }
    document
}
