//! Authorizes a SelectObjectContent request, admits it when there is memory, and starts its query.

use std::time::Duration;

use super::request;
use crate::catalog::policy::Action;
use crate::runtime::{Permit, clock};
use crate::s3::authorization::{AuthorizedVersion, Resource, authorize_read, lookup_error};
use crate::s3::call::Call;
use crate::s3::error::{Code, S3Error, invalid_argument};
use crate::s3::headers::tiering;
use crate::s3::reply::{Reply, SelectStream};
use crate::s3::service_state::FREE_EIGHTHS_FOR_LARGE_REQUEST;
use crate::select::{self, BASE_MEMORY};
use crate::store::unwrap_customer_key;

/// How often the first query in the queue looks for free memory.
const ADMISSION_POLL: Duration = Duration::from_millis(5);
/// A query starts only if this many eighths of the core's transfer memory stay free.
const FREE_EIGHTHS_AFTER_START: usize = 4;

pub async fn select_object_content(mut call: Call<'_, '_>) -> Result<Reply, S3Error> {
    let AuthorizedVersion { version_ref, bucket } =
        authorize_read(&call, &Resource::of_request(&call)?, Action::GetObject).await?;
    // Select must be allowed for the caller's tenant or, for an anonymous request, for the bucket's owner.
    let tenant = call.tenant(call.caller.as_ref().map_or(bucket.owner, |caller| caller.tenant))?;
    if !tenant.allow_select {
        return Err(Code::AccessDenied
            .because("S3 Select is not allowed for this tenant. The node's operator can allow it."));
    } else if call.query().get("select-type") != Some("2") {
        let given = call.query().get("select-type").unwrap_or_default();
        return Err(invalid_argument("select-type", given.as_bytes(), "must be 2"));
    } else if call.request.header("range").is_some() {
        return Err(select::Code::UnsupportedRangeHeader
            .because("Select takes a ScanRange, and no Range header")
            .into());
    }
    let customer_key = call.customer_key()?;
    let body_len = call.body_len().map_or(usize::MAX, |len| len as usize);
    let parsed = request::parse(&call.xml_body(request::ROOT).await?)?;
    call.admission.release_all_but(body_len);

    let name = version_ref.name.clone();
    let object = match call.store().open(version_ref).await {
        Err(error) => return Err(lookup_error(&call, &Resource::of_request(&call)?, error)),
        Ok(object) => object,
    };
    unwrap_customer_key(&object.head.attributes, customer_key.as_ref())?;
    tiering::require_readable(call.store(), &object.head).await?;
    let admitted = call.admission.wait(admit(&call)).await;
    let memory = admitted.map_err(|_| Code::SlowDown.because("Too many queries are running."))?;
    // From here on, the query's own memory covers its text.
    call.admission.release_all_but(0);
    if bucket.settings.records_access_time {
        call.store().record_access(&name, &object.head).await;
    }
    let size = object.head.summary.size;
    let (reader, wants_progress) = (object.read(0..0, customer_key.as_ref())?, parsed.wants_progress);
    let mut stream = Box::new(SelectStream::start(
        call.store(),
        parsed.for_size(size),
        wants_progress,
        size,
        reader,
        memory,
    )?);
    stream.begin(&call.admission).await?;
    Ok(Reply::Select(stream))
}

/// Waits, in order of arrival, for the memory that every query needs to start. It is safe to cancel.
async fn admit(call: &Call<'_, '_>) -> Vec<Permit> {
    let _first_in_queue = call.service.select_queue.reserve(1).await;
    loop {
        call.service.free_transfer_memory(FREE_EIGHTHS_FOR_LARGE_REQUEST).await;
        match call.store().transfer_memory().borrow(BASE_MEMORY, FREE_EIGHTHS_AFTER_START) {
            Some(memory) => return memory,
            None => clock::sleep(ADMISSION_POLL).await,
        }
    }
}
