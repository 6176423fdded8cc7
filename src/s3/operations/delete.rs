//! DeleteObject and DeleteObjects.

use futures_util::{StreamExt, stream};

use crate::http::Response;
use crate::s3::body::Expected;
use crate::s3::call::{Call, check_version};
use crate::s3::error::{Code, S3Error, not_implemented};
use crate::s3::target::check_key;
use crate::s3::xml;
use crate::store::ObjectName;

const MOST_KEYS: usize = 1000;
/// Enough for the deletes of one request to share flushes.
const DELETES_AT_ONCE: usize = 256;

pub async fn delete_object(call: Call<'_, '_>) -> Result<Response, S3Error> {
    call.store().delete(call.authorize_object()?).await?;
    Ok(Response::no_content())
}

pub async fn delete_objects(mut call: Call<'_, '_>) -> Result<Response, S3Error> {
    let (bucket, store) = (call.authorize_bucket()?, call.store());
    let expected = Expected::new(call.request, call.query())?;
    let request =
        call.xml_body("Delete", expected).await?.ok_or_else(|| xml::malformed("the body is empty"))?;
    let quiet = request
        .text_of("Quiet")
        .is_some_and(|quiet| matches!(&*quiet.trim().to_ascii_lowercase(), "true" | "1"));
    let objects = request
        .all("Object")
        .map(|object| Ok((object.required("Key")?, object)))
        .collect::<Result<Vec<_>, S3Error>>()?;
    if !(1..=MOST_KEYS).contains(&objects.len()) {
        return Err(xml::malformed(format_args!("it must name from 1 to {MOST_KEYS} objects")));
    }

    let delete = async |key: &str, object: &xml::Element| {
        if key.is_empty() {
            return Err(Code::InvalidArgument.because("The key is empty."));
        }
        check_key(key)?;
        check_version(object.text_of("VersionId"))?;
        if let Some(condition) =
            object.children.iter().find(|field| !matches!(&field.name[..], "Key" | "VersionId"))
        {
            return Err(not_implemented(format_args!("<{}> as a condition of a delete", condition.name)));
        }
        Ok(store.delete(ObjectName { bucket: bucket.id, key: key.into() }).await?)
    };
    let outcomes: Vec<_> = stream::iter(&objects)
        .map(|(key, object)| delete(key, object))
        .buffered(DELETES_AT_ONCE)
        .collect()
        .await;

    let mut document = xml::Writer::new("DeleteResult");
    for ((key, object), outcome) in
        objects.iter().zip(outcomes).filter(|(_, outcome)| !quiet || outcome.is_err())
    {
        document.element(if outcome.is_ok() { "Deleted" } else { "Error" }, |xml| {
            xml.text("Key", key).optional("VersionId", object.text_of("VersionId"));
            if let Err(error) = outcome {
                error.log(&format!("{}/{key}", bucket.name), None);
                error.write(xml);
            }
        });
    }
    Ok(document.into_body_of(Response::ok()))
}
