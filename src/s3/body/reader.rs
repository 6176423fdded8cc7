//! Reads a request's body for the store: removes its framing, and checks it against everything the client
//! declared.

use std::time::Duration;

use super::aws_chunked::AwsChunked;
use super::expected::ExpectedBody;
use super::verifier::{PayloadVerifier, SignedPayload};
use crate::digest::{Checksum, Checksummer};
use crate::http::{Exchange, Received, Request, parse_decimal};
use crate::runtime::{Buffer, clock};
use crate::s3::auth::Payload;
use crate::s3::error::{Code, S3Error, invalid_argument};
use crate::store::{BodySource, FillStatus, SignedRange};

/// How long a client may take to fill a buffer in a read with `has_deadline`, before the read reports a
/// stall. The store reads in that way while the upload occupies one of the core's arena buffers.
const STALL_TIMEOUT: Duration = Duration::from_millis(250);
const DECODED_LENGTH: &str = "x-amz-decoded-content-length";

/// A request's body, from which the store pulls the content through [`BodySource`]. Once the body has ended,
/// the operation must call [`Self::verify`] before it commits anything.
pub struct Body<'a, 'connection> {
    exchange: &'a mut Exchange<'connection>,
    chunks: Option<AwsChunked>,
    verifier: Option<PayloadVerifier>,
    expected: ExpectedBody,
    checksummer: Option<Checksummer>,
    /// The length of the content without its framing, if the client declared it.
    declared_len: Option<u64>,
    received: u64,
}

impl<'a, 'connection> Body<'a, 'connection> {
    /// Checks the headers that describe the body. It reads nothing yet, so a client that waits for
    /// `100 Continue` can still be refused before it sends the body.
    pub fn new(
        request: &Request,
        exchange: &'a mut Exchange<'connection>,
        payload: Payload,
        expected: ExpectedBody,
    ) -> Result<Self, S3Error> {
        let takes_trailer = matches!(payload, Payload::Chunked { has_trailer: true, .. });
        if expected.in_trailer && !takes_trailer {
            return Err(Code::InvalidRequest
                .because("x-amz-trailer needs an x-amz-content-sha256 that ends with -TRAILER."));
        }
        let decoded_len = request.header(DECODED_LENGTH).map(|len| {
            parse_decimal(len).ok_or_else(|| invalid_argument(DECODED_LENGTH, len, "must be a number"))
        });
        let decoded_len = decoded_len.transpose()?;
        let (chunks, signed_payload) = match payload {
            Payload::Unsigned => (None, None),
            Payload::Sha256(sha256) => (None, Some(SignedPayload::Sha256(sha256))),
            Payload::Chunked { signer: Some(_), .. } if decoded_len.is_none() => {
                return Err(Code::MissingContentLength
                    .because("Signed chunks need the header x-amz-decoded-content-length."));
            }
            Payload::Chunked { signer, has_trailer } => {
                (Some(AwsChunked::new(has_trailer)), signer.map(SignedPayload::Chunks))
            }
        };
        // The decoded length applies to a plain body too. Otherwise aws-chunked framing that the client
        // failed to announce would be stored as content.
        let declared_len = decoded_len.or(exchange.body_len().filter(|_| chunks.is_none()));
        let body = Self {
            exchange,
            chunks,
            verifier: signed_payload.map(PayloadVerifier::new),
            checksummer: expected.checksummer(),
            expected,
            declared_len,
            received: 0,
        };
        body.check_size(declared_len.unwrap_or(0))?;
        Ok(body)
    }

    fn check_size(&self, size: u64) -> Result<(), S3Error> {
        let max_size = self.expected.max_size;
        if size > max_size {
            return Err(Code::EntityTooLarge
                .because(format!("The body is larger than the limit of {} GiB.", max_size >> 30))
                .with("ProposedSize", size.to_string())
                .with("MaxSizeAllowed", max_size.to_string()));
        }
        Ok(())
    }

    /// Removes the framing from the bytes just received, `buffer[start..]`, and adds them to the checksum.
    fn process_received(&mut self, buffer: &mut Buffer, start: usize, ended: bool) -> Result<(), S3Error> {
        match (&mut self.chunks, &mut self.verifier) {
            (None, None) => {}
            (None, Some(verifier)) => verifier.add(start..buffer.len()),
            (Some(chunks), verifier) => {
                let end = chunks.decode(buffer, start, verifier.as_mut())?;
                buffer.set_len(end);
            }
        }
        if self.verifier.as_ref().is_some_and(PayloadVerifier::has_too_many_ranges) {
            self.check_now(buffer)?;
        }
        if let Some(checksummer) = &mut self.checksummer {
            checksummer.update(&buffer[start..]);
        }
        self.received += (buffer.len() - start) as u64;
        match self.declared_len {
            Some(declared) if self.received > declared || (ended && self.received < declared) => {
                Err(Code::IncompleteBody
                    .because(format!("The body does not have the {declared} bytes that were declared.")))
            }
            _ => self.check_size(self.received),
        }
    }

    /// Hashes and verifies the signed bytes in `buffer` right away. A caller other than the store must call
    /// this after each `fill`. The store uses `take_signed_ranges` instead, to hash many uploads together.
    pub fn check_now(&mut self, buffer: &[u8]) -> Result<(), S3Error> {
        self.verifier.as_mut().map_or(Ok(()), |verifier| verifier.check_now(buffer))
    }

    /// Checks the ended body against its signatures and declared digests. Returns its checksum, if the client
    /// asked for one. `md5` is called only if the request has `Content-MD5`.
    pub fn verify(self, md5: impl FnOnce() -> [u8; 16]) -> Result<Option<Checksum>, S3Error> {
        let mut expected = self.expected;
        let signer = self.verifier.map_or(Ok(None), PayloadVerifier::finish)?;
        if let Some(chunks) = self.chunks {
            let trailer = chunks.finish(expected.algorithm.filter(|_| expected.in_trailer), signer)?;
            expected.checksum = trailer.or(expected.checksum);
        }
        expected.verify(md5, self.checksummer)
    }

    pub fn expects_md5(&self) -> bool {
        self.expected.md5.is_some()
    }
}

impl BodySource for Body<'_, '_> {
    type Error = S3Error;

    fn len(&self) -> Option<u64> {
        self.declared_len
    }

    fn take_signed_ranges(&mut self) -> Vec<SignedRange> {
        self.verifier.as_mut().map(PayloadVerifier::take_ranges).unwrap_or_default()
    }

    fn check_signed_ranges(&mut self, ranges: Vec<SignedRange>) -> Result<(), S3Error> {
        self.verifier.as_mut().map_or(Ok(()), |verifier| verifier.check_ranges(ranges))
    }

    async fn fill(
        &mut self,
        mut buffer: Buffer,
        has_deadline: bool,
    ) -> Result<(Buffer, FillStatus), S3Error> {
        let deadline = has_deadline.then(|| clock::now() + STALL_TIMEOUT);
        loop {
            let (start, received) = (buffer.len(), self.exchange.receive(buffer, deadline).await?);
            buffer = received.0;
            self.process_received(&mut buffer, start, received.1 == Received::Ended)?;
            let fill_status = match received.1 {
                Received::Ended => FillStatus::Ended,
                _ if buffer.spare_capacity() == 0 => FillStatus::Full,
                Received::More if deadline.is_none_or(|deadline| clock::now() < deadline) => continue,
                Received::More | Received::DeadlinePassed => FillStatus::Stalled,
            };
            return Ok((buffer, fill_status));
        }
    }
}
