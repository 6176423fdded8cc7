//! PostObject: an upload from a browser's form. The form's fields stand for the headers of a PutObject.

use std::ops::RangeInclusive;

use http::StatusCode;

use crate::catalog::Tags;
use crate::digest::Checksummer;
use crate::http::{Request, Response};
use crate::runtime::Buffer;
use crate::s3::authorization::Resource;
use crate::s3::body::ExpectedBody;
use crate::s3::call::Call;
use crate::s3::error::{Code, S3Error, invalid_argument, not_implemented};
use crate::s3::form::{Fields, Form, Parser, PostPolicy};
use crate::s3::headers::{checksums, metadata, tags, unsupported};
use crate::s3::operations::object_write::{MAX_PUT_BYTES, ObjectWrite};
use crate::s3::route::Operation;
use crate::s3::uri::escape;
use crate::s3::{auth, encoding, xml};
use crate::schema::{BLOCK, ETag};
use crate::shard::StoreError;
use crate::store::{BodySource, FillStatus};

/// The memory that a form holds beyond that of a PUT: its receive buffer, the parser's window and its fields.
const FORM_BYTES: usize = 4 * BLOCK;

/// The form's file as the body of a write. It fails if its size is outside the range that the POST policy
/// allows.
struct FormFile<'a, 'connection> {
    form: Form<'a, 'connection>,
    sizes: RangeInclusive<u64>,
    size: u64,
    checksummer: Option<Checksummer>,
}

impl BodySource for FormFile<'_, '_> {
    type Error = S3Error;

    fn len(&self) -> Option<u64> {
        None
    }

    async fn fill(&mut self, buffer: Buffer, has_deadline: bool) -> Result<(Buffer, FillStatus), S3Error> {
        let start = buffer.len();
        let (buffer, fill_status) = self.form.fill(buffer, has_deadline).await?;
        self.checksummer.iter_mut().for_each(|checksummer| checksummer.update(&buffer[start..]));
        self.size += (buffer.len() - start) as u64;
        let (min, max) = (*self.sizes.start(), MAX_PUT_BYTES.min(*self.sizes.end()));
        if self.size > max {
            Err(Code::EntityTooLarge.because(format!("The file can have at most {max} bytes.")))
        } else if self.size < min && fill_status == FillStatus::Ended {
            Err(Code::EntityTooSmall.because(format!("The file must have at least {min} bytes.")))
        } else {
            Ok((buffer, fill_status))
        }
    }
}

pub async fn post_object(mut post: Call<'_, '_>) -> Result<Response, S3Error> {
    let parser = Parser::new(post.request.header("content-type").unwrap_or_default())?;
    // Fail before waiting for the fields if the bucket doesn't exist.
    Resource::of_request(&post)?;
    let memory = post.service.form_memory.try_acquire().ok_or(StoreError::Busy)?;
    let mut form = Form::new(parser, post.body(ExpectedBody::md5_only(post.request)?)?, post.idle_timeout);
    let mut fields = form.fields().await?;
    let key = fields.get("key").filter(|key| !key.is_empty()).map(String::from);
    let key =
        key.ok_or_else(|| Code::InvalidArgument.because("A form needs the field key, before the file."))?;
    let bucket = post.target.bucket_and_key().0.to_owned();
    fields.set("bucket", bucket);

    let target = post.target.with_key(&key);
    post.record.set_target(&target);
    let signer = auth::authenticate_form(&post.catalog().snapshot(), |name| fields.get(name), post.record)?;
    let policy = fields.get("policy").map(PostPolicy::parse).transpose()?;
    policy.iter().try_for_each(|policy| policy.check(&fields))?;

    let request = as_put_request(post.request, &fields)?;
    unsupported::check(Operation::PutObject, &request, false)?;
    let call = Call { request: &request, target, caller: signer.or(post.caller), ..post };
    let tags = match fields.get("tagging") {
        Some(text) => tags::from_document(&xml::parse(text.as_bytes(), "Tagging")?, Tags::MAX_PER_OBJECT)?,
        None => tags::from_header(&request)?,
    };
    let write = ObjectWrite::authorize(&call, tags).await?;
    let algorithm = request.header("x-amz-checksum-algorithm").map(checksums::parse_algorithm).transpose()?;
    let expected = ExpectedBody::new(&request, call.query())?.with_algorithm(algorithm)?;

    let sizes = policy.map_or(0..=u64::MAX, |policy| policy.sizes);
    let mut file = FormFile { form, sizes, size: 0, checksummer: expected.checksummer() };
    // The form is authorized, and from here on its memory counts as a transfer's.
    let _transfer_memory = call.store().transfer_memory().borrow(FORM_BYTES, 0).ok_or(StoreError::Busy)?;
    drop(memory);
    let received =
        call.store().receive(&write.name, &write.attributes, write.customer_key.as_ref(), &mut file).await?;
    file.form.finish().await?;
    let checksum = expected.verify(|| received.md5(), file.checksummer)?;
    let (response, etag) = write.commit(&call, received, checksum).await?;
    Ok(success_response(&call, &fields, response, etag))
}

/// Builds the headers of the equivalent PutObject from the form's fields. Of the POST's own headers it keeps
/// only the expected bucket owner and those that a policy's conditions use to identify the browser.
fn as_put_request(post: &Request, fields: &Fields) -> Result<Request, S3Error> {
    let mut headers: Vec<_> = post
        .headers_with_prefix("")
        .filter(|(name, _)| {
            matches!(*name, "host" | "referer" | "user-agent" | "x-amz-expected-bucket-owner")
        })
        .collect();
    for (name, value) in fields.iter() {
        if name.starts_with("x-amz-copy-source") || name.starts_with("x-minio-") || name == "x-amz-trailer" {
            return Err(not_implemented(format_args!("the field {name:.100} in a form")));
        }
        // A browser also sends the fields that were left blank, and those are not conditions.
        let is_condition = matches!(name, "if-match" | "if-none-match") && !value.is_empty();
        if is_condition
            || name.starts_with("x-amz-")
            || name == "content-md5"
            || metadata::is_content_header(name)
        {
            if metadata::has_control_character(value.as_bytes()) {
                return Err(invalid_argument(name, "", "can't hold a control character"));
            }
            headers.push((name, value.as_bytes()));
        } else if name == "acl" {
            headers.push(("x-amz-acl", value.as_bytes()));
        }
    }
    let mut request = Request::default();
    request.add_headers(headers);
    Ok(request)
}

/// Turns the PUT's response into the redirect or the status that the form's `success_action_*` fields ask
/// for.
fn success_response(call: &Call<'_, '_>, form: &Fields, response: Response, etag: ETag) -> Response {
    let (bucket, key) = call.target.bucket_and_key();
    let redirect = form.get("success_action_redirect").or(form.get("redirect"));
    if let Some(url) = redirect.filter(|url| url.starts_with("http://") || url.starts_with("https://")) {
        let (url, fragment) = url.split_at(url.find('#').unwrap_or(url.len()));
        return response.with_status(StatusCode::SEE_OTHER).header_with("Location", |line| {
            line.extend(
                format!("{url}{}bucket={bucket}&key=", if url.contains('?') { '&' } else { '?' }).bytes(),
            );
            escape::IN_PARAMETER.append(key, line);
            line.extend(b"&etag=%22");
            encoding::write_etag(etag, line);
            line.extend(format!("%22{fragment}").bytes());
        });
    }
    let response = response.header("Location", call.location());
    match form.get("success_action_status") {
        Some("200") => response,
        Some("201") => {
            let mut document = xml::Writer::without_namespace("PostResponse");
            document.text("Location", &call.location()).text("Bucket", bucket).text("Key", key).etag(etag);
            document.into_body_of(response.with_status(StatusCode::CREATED))
        }
        _ => response.with_status(StatusCode::NO_CONTENT),
    }
}
