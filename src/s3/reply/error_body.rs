//! Turns an [`S3Error`] into a response: S3's `<Error>` document, or the format of another service.

use serde_json::{Value, json};

use crate::http::Response;
use crate::s3::access_record::RequestId;
use crate::s3::error::{ErrorFormat, S3Error};
use crate::s3::xml;

/// Writes the error's `<Code>` and `<Message>` into the element that is open.
pub fn write_code_and_message(xml: &mut xml::Writer, error: &S3Error) {
    let (name, message) = error.name_and_message();
    xml.text("Code", &name).text("Message", message);
}

/// Builds S3's `<Error>` document. `resource` is the request's decoded path.
pub fn document(error: &S3Error, resource: &str, id: RequestId) -> xml::Writer {
    let mut document = xml::Writer::without_namespace("Error");
    write_code_and_message(&mut document, error);
    for (element, text) in error.elements() {
        document.text(element, text);
    }
    document.text("Resource", resource).text("RequestId", id.as_str());
    document
}

/// Builds the whole response: the error's status, its headers, and a body in its format.
pub fn response(error: &S3Error, resource: &str, id: RequestId) -> Response {
    let headers = error.headers().iter();
    let response =
        headers.fold(Response::new(error.status()), |response, (name, value)| response.header(name, value));
    let (code, message) = error.name_and_message();
    let with_json = |response: Response, kind, body: Value| response.body(kind, body.to_string().into());
    match error.format() {
        ErrorFormat::S3 => document(error, resource, id).into_body_of(response),
        ErrorFormat::Query => {
            let mut document = xml::Writer::without_namespace("ErrorResponse");
            document.element("Error", |xml| write_code_and_message(xml.constant("Type", "Sender"), error));
            document.text("RequestId", id.as_str());
            document.into_body_of(response)
        }
        ErrorFormat::Json => {
            with_json(response, "application/x-amz-json-1.1", json!({"__type": code, "message": message}))
        }
        ErrorFormat::Minio => {
            let body =
                json!({"Code": code, "Message": message, "Resource": resource, "RequestId": id.as_str()});
            with_json(response, "application/json", body)
        }
    }
}
