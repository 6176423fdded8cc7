//! RestoreObject: makes an object readable again that a cloud pool has archived.

use http::StatusCode;

use crate::catalog::policy::Action;
use crate::http::Response;
use crate::remote::{ArchiveState, RestoreTier};
use crate::s3::authorization::{AuthorizedVersion, Resource, authorize_read, lookup_error};
use crate::s3::body::ExpectedBody;
use crate::s3::call::Call;
use crate::s3::error::{Code, S3Error};
use crate::s3::xml;

const MAX_DAYS: u32 = 30_000;

/// Returns the number of days and the restore tier of a `<RestoreRequest>`.
fn parse_request(request: Option<&xml::Element>) -> Result<(u32, RestoreTier), S3Error> {
    let request = request.ok_or_else(|| xml::malformed("the body is empty, and must be <RestoreRequest>"))?;
    let [days, job, tier, _] = request.fields(["Days", "GlacierJobParameters", "Tier", "Description"])?;
    let days = days.ok_or_else(|| xml::malformed("<RestoreRequest> has no <Days>"))?;
    let count = days.number_up_to(MAX_DAYS)?;
    let tier = job.filter(|job| !job.is_empty()).map(|job| job.only_child("Tier")).transpose()?.or(tier);
    match tier.map(|tier| tier.text.trim()) {
        Some("Expedited") => Ok((count, RestoreTier::Expedited)),
        Some("Standard" | "") | None => Ok((count, RestoreTier::Standard)),
        Some("Bulk") => Ok((count, RestoreTier::Bulk)),
        Some(_) => Err(xml::malformed("<Tier> must be Expedited, Standard or Bulk")),
    }
}

pub async fn restore_object(mut call: Call<'_, '_>) -> Result<Response, S3Error> {
    let AuthorizedVersion { version_ref, .. } =
        authorize_read(&call, &Resource::of_request(&call)?, Action::RestoreObject).await?;
    let (store, name) = (call.store(), version_ref.name.clone());
    let head = match store.head(version_ref).await {
        Err(error) => return Err(lookup_error(&call, &Resource::of_request(&call)?, error)),
        Ok(head) => head,
    };
    let request =
        call.optional_xml_body("RestoreRequest", ExpectedBody::new(call.request, call.query())?).await?;
    if request
        .as_ref()
        .is_some_and(|request| request.text_of("Type").is_some_and(|kind| kind.trim() == "SELECT"))
    {
        return Err(Code::XNotImplemented.because("A restore of the type SELECT is not supported."));
    } else if !head.summary.is_in_pool {
        return Err(
            Code::InvalidObjectState.because("The object is in no cloud pool, so it can be read as it is.")
        );
    }
    let days_and_tier = parse_request(request.as_ref())?;
    let Some(copy) = store.cloud_pools().needed_copy(&head).await? else { return Ok(Response::ok()) };
    match store.cloud_pools().restore(&name, &head, copy, days_and_tier).await? {
        ArchiveState::Readable | ArchiveState::Restored(_) => Ok(Response::ok()),
        ArchiveState::Archived => Ok(Response::new(StatusCode::ACCEPTED)),
        ArchiveState::Restoring => {
            Err(Code::RestoreAlreadyInProgress.because("The object is being restored."))
        }
    }
}
