//! DeleteObject and DeleteObjects.

use futures_util::{StreamExt, stream};

use crate::catalog::policy::Action;
use crate::http::Response;
use crate::runtime::yield_now;
use crate::s3::body::Expected;
use crate::s3::call::Call;
use crate::s3::error::{Code, S3Error, not_implemented};
use crate::s3::target::LONGEST_KEY;
use crate::s3::xml;

const MOST_KEYS: usize = 1000;
const KEYS_PER_TURN: usize = 4;
/// Enough for the deletes of one request to share flushes.
const DELETES_AT_ONCE: usize = 256;

pub async fn delete_object(call: Call<'_, '_>) -> Result<Response, S3Error> {
    call.store().delete(call.authorize_object(Action::DeleteObject)?).await?;
    Ok(Response::no_content())
}

/// One object of a DeleteObjects request.
struct Named {
    key: String,
    version: Option<String>,
    valid: Result<(), S3Error>,
}

impl Named {
    fn new(object: &xml::Element) -> Result<Self, S3Error> {
        let (key, version) = (object.required("Key")?, object.text_of("VersionId"));
        let valid = match object.children.iter().any(|field| !matches!(&field.name[..], "Key" | "VersionId"))
        {
            true => Err(not_implemented("conditions on a delete")),
            false if key.is_empty() => Err(Code::InvalidArgument.because("The key is empty.")),
            false => Ok(()),
        };
        // The answer repeats them, and must not be many times the size of the request.
        let shortened = |text: &str| text[..text.floor_char_boundary(2 * LONGEST_KEY)].to_owned();
        Ok(Self { key: shortened(key), version: version.map(shortened), valid })
    }
}

/// The objects, and whether the answer is to leave out those that were deleted.
fn parse(request: Option<xml::Element>) -> Result<(Vec<Named>, bool), S3Error> {
    let request = request.unwrap_or_default();
    if !(1..=MOST_KEYS).contains(&request.all("Object").count()) {
        return Err(xml::malformed(format_args!("it must name from 1 to {MOST_KEYS} objects")));
    }
    let quiet = request
        .text_of("Quiet")
        .is_some_and(|quiet| matches!(&*quiet.trim().to_ascii_lowercase(), "true" | "1"));
    Ok((request.all("Object").map(Named::new).collect::<Result<_, _>>()?, quiet))
}

pub async fn delete_objects(mut call: Call<'_, '_>) -> Result<Response, S3Error> {
    let (bucket, store) = (call.authorize_keys(Action::DeleteObject)?, call.store());
    let expected = Expected::new(call.request, call.query())?;
    let (objects, quiet) = parse(call.xml_body("Delete", expected).await?)?;

    let mut permitted = Vec::new();
    for (number, Named { key, version, valid }) in (1..).zip(objects) {
        permitted.push((
            valid.and_then(|()| call.authorize_delete(&bucket, &key, version.as_deref())),
            key,
            version,
        ));
        // A large policy is evaluated for each key.
        if number % KEYS_PER_TURN == 0 {
            yield_now().await;
        }
    }
    let delete = async |(name, key, version)| match name {
        Ok(name) => (key, version, store.delete(name).await.map_err(S3Error::from)),
        Err(refusal) => (key, version, Err(refusal)),
    };
    let outcomes: Vec<_> = stream::iter(permitted).map(&delete).buffered(DELETES_AT_ONCE).collect().await;

    let mut document = xml::Writer::new("DeleteResult");
    for (key, version, outcome) in outcomes.into_iter().filter(|(.., outcome)| !quiet || outcome.is_err()) {
        document.element(if outcome.is_ok() { "Deleted" } else { "Error" }, |xml| {
            xml.text("Key", &key).optional("VersionId", version.as_deref());
            if let Err(error) = outcome {
                error.log(&format!("{}/{key}", call.target.bucket_and_key().0), None);
                error.write(xml);
            }
        });
    }
    Ok(document.into_body_of(Response::ok()))
}
