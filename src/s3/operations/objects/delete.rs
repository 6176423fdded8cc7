//! DeleteObject and DeleteObjects.

use futures_util::{StreamExt, stream};
use serde_json::json;

use crate::catalog::policy::Action;
use crate::http::Response;
use crate::runtime::yield_now;
use crate::s3::body::Expected;
use crate::s3::call::Call;
use crate::s3::error::{Code, S3Error, not_implemented};
use crate::s3::headers::{conditions, versions};
use crate::s3::uri::target::clipped;
use crate::s3::xml;
use crate::store::{Deleted, ETagMatch};

const MOST_KEYS: usize = 1000;
const KEYS_PER_TURN: usize = 4;
/// Enough for the deletes of one request to share flushes.
const DELETES_AT_ONCE: usize = 256;

pub async fn delete_object(call: Call<'_, '_>) -> Result<Response, S3Error> {
    let (which, terms) =
        call.authorize_delete(&call.named()?, conditions::header_match(call.request, "if-match")).await?;
    let named = which.version;
    let marker = call.store().delete(which, terms).await?.marker;
    let mut response = Response::no_content();
    if let Some(id) = marker.or(named) {
        response = response.header(versions::ID, id.to_string());
    }
    Ok(if marker.is_some() { response.header(versions::MARKER, "true") } else { response })
}

/// One object of a DeleteObjects request.
struct Item {
    key: String,
    version: Option<String>,
    condition: Result<Option<ETagMatch>, S3Error>,
}

impl Item {
    fn new(object: &xml::Element) -> Result<Self, S3Error> {
        // Some clients write every field, also those that they have no value for.
        let given = |name| object.text_of(name).map(str::trim).filter(|text| !text.is_empty());
        let is_known = |field: &&xml::Element| {
            field.is_empty() || matches!(&field.name[..], "Key" | "VersionId" | "ETag")
        };
        let key = object.required("Key")?;
        let condition = match object.children.iter().find(|field| !is_known(field)) {
            Some(field) => Err(not_implemented(format_args!("<{:.100}> on a delete", field.name))),
            None if key.is_empty() => Err(Code::InvalidArgument.because("The key is empty.")),
            None => Ok(given("ETag").map(|etag| conditions::parse_match([etag.as_bytes()].into_iter()))),
        };
        // The answer repeats them, and must not be many times the size of the request.
        Ok(Self { key: clipped(key), version: given("VersionId").map(clipped), condition })
    }
}

/// The objects, and whether the answer is to leave out those that were deleted.
fn parse(request: Option<xml::Element>) -> Result<(Vec<Item>, bool), S3Error> {
    let request = request.unwrap_or_default();
    if !(1..=MOST_KEYS).contains(&request.all("Object").count()) {
        return Err(xml::malformed(format_args!("it must name from 1 to {MOST_KEYS} objects")));
    }
    let quiet = request
        .text_of("Quiet")
        .is_some_and(|quiet| matches!(&*quiet.trim().to_ascii_lowercase(), "true" | "1"));
    Ok((request.all("Object").map(Item::new).collect::<Result<_, _>>()?, quiet))
}

pub async fn delete_objects(mut call: Call<'_, '_>) -> Result<Response, S3Error> {
    let (bucket, store) = (call.authorize_keys(Action::DeleteObject)?, call.store());
    let expected = Expected::new(call.request, call.query())?;
    let (objects, quiet) = parse(call.xml_body("Delete", expected).await?)?;

    let mut permitted = Vec::new();
    for (number, Item { key, version, condition }) in (1..).zip(objects) {
        let path = [call.target.bucket_and_key().0, "/", &key].concat();
        let decision =
            async { call.authorize_delete(&bucket.named(&path, version.as_deref()), condition?).await }.await;
        permitted.push((decision, key, version));
        // A large policy is evaluated for each key.
        if number % KEYS_PER_TURN == 0 {
            yield_now().await;
        }
    }
    let delete = async |(decision, key, version)| match decision {
        Ok((which, terms)) => (key, version, store.delete(which, terms).await.map_err(S3Error::from)),
        Err(refusal) => (key, version, Err(refusal)),
    };
    let outcomes: Vec<_> = stream::iter(permitted).map(&delete).buffered(DELETES_AT_ONCE).collect().await;

    call.trail.note(|entry| {
        let object = |(key, version, outcome): &(String, Option<String>, Result<Deleted, S3Error>)| {
            let marker = outcome.as_ref().ok().and_then(|deleted| deleted.marker).map(|id| id.to_string());
            let error = outcome.as_ref().err().map(|error| error.name_and_message().0);
            json!({"key": key, "version": version.clone().or(marker), "error": error})
        };
        entry.details["objects"] = outcomes.iter().map(object).collect();
    });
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
                    error.log(&format!("{}/{key}", call.target.bucket_and_key().0), call.trail.id);
                    error.write(xml);
                }
            }
        });
    }
    Ok(document.into_body_of(Response::ok()))
}
