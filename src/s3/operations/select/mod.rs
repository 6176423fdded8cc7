//! SelectObjectContent.

pub mod request;

use crate::s3::reply::select_stream::{self, SelectStream};

use crate::catalog::policy::Action;
use crate::s3::authorization::objects::AuthorizedVersion;
use crate::s3::call::Call;
use crate::s3::error::{Code, S3Error};
use crate::s3::headers::{encryption, tiering};
use crate::s3::reply::send::Reply;
use crate::s3::uri::target::invalid_argument;
use crate::select;

pub async fn select_object_content(mut call: Call<'_, '_>) -> Result<Reply, S3Error> {
    let AuthorizedVersion { version_ref, bucket } =
        call.authorize_read(&call.named()?, Action::GetObject).await?;
    // A bucket's owner answers for what anyone may do with it.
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
    let customer = encryption::customer_key(&call)?;
    let parsed = request::parse(&call.xml_body(request::ROOT).await?)?;

    let name = version_ref.name.clone();
    let object = match call.store().open(version_ref).await {
        Err(error) => return Err(call.lookup_error(&call.named()?, error)),
        Ok(object) => object,
    };
    object.head.attributes.unwrap_customer_key(customer.as_ref())?;
    tiering::require_readable(call.store(), &object.head).await?;
    let memory = select_stream::admit(&call).await?;
    if bucket.settings.records_access_time {
        call.store().record_access(&name, &object.head).await;
    }
    let size = object.head.summary.size;
    let mut stream =
        Box::new(SelectStream::start(&call, parsed, size, object.read(0..0, customer.as_ref())?, memory)?);
    stream.begin().await?;
    Ok(Reply::Events(stream))
}
