//! Encodes the messages of AWS's event stream, the binary format of a Select response.

use crate::digest::crc32;
use crate::s3::error::S3Error;
use crate::select::Stats;

/// The type code of a header whose value is a string.
const STRING_TYPE: u8 = 7;
/// Each message has two lengths and two CRC32s, of four bytes each.
const FRAMING_BYTES: usize = 16;
const MAX_ERROR_MESSAGE_BYTES: usize = 4096;

fn message(headers: &[(&str, &str)], payload: &[u8]) -> Vec<u8> {
    let header = |(name, value): &(&str, &str)| {
        [
            &[name.len() as u8],
            name.as_bytes(),
            &[STRING_TYPE],
            &(value.len() as u16).to_be_bytes(),
            value.as_bytes(),
        ]
        .concat()
    };
    let headers: Vec<u8> = headers.iter().flat_map(header).collect();
    let len = FRAMING_BYTES + headers.len() + payload.len();
    let mut bytes = Vec::with_capacity(len);
    bytes.extend([len, headers.len()].into_iter().flat_map(|len| (len as u32).to_be_bytes()));
    bytes.extend(crc32(&bytes).to_be_bytes());
    bytes.extend(headers);
    bytes.extend_from_slice(payload);
    bytes.extend(crc32(&bytes).to_be_bytes());
    bytes
}

fn event(name: &str, content_type: &str, payload: &[u8]) -> Vec<u8> {
    message(&[(":message-type", "event"), (":event-type", name), (":content-type", content_type)], payload)
}

pub fn records(bytes: &[u8]) -> Vec<u8> {
    event("Records", "application/octet-stream", bytes)
}

/// Encodes the event `Cont` or `End`.
pub fn without_payload(name: &str) -> Vec<u8> {
    message(&[(":message-type", "event"), (":event-type", name)], &[])
}

/// Encodes the event `Progress` or `Stats`.
pub fn byte_counts(name: &str, Stats { scanned, processed }: Stats, returned: u64) -> Vec<u8> {
    let xml = format!(
        "<{name}><BytesScanned>{scanned}</BytesScanned><BytesProcessed>{processed}</BytesProcessed>\
         <BytesReturned>{returned}</BytesReturned></{name}>"
    );
    event(name, "text/xml", xml.as_bytes())
}

pub fn error(error: &S3Error) -> Vec<u8> {
    let (code, text) = error.name_and_message();
    let text = &text[..text.floor_char_boundary(MAX_ERROR_MESSAGE_BYTES)];
    message(&[(":message-type", "error"), (":error-code", &code), (":error-message", text)], &[])
}
