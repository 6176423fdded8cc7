//! Reads a form as it arrives: first its fields, then its file as a stream.

use std::time::Duration;

use super::fields::{Fields, MAX_FIELD_BYTES, fields_too_large};
use super::parser::{Next, Parser, malformed};
use crate::digest::Md5;
use crate::http::BodyError;
use crate::runtime::Buffer;
use crate::runtime::clock::{self, Instant};
use crate::s3::body::Body;
use crate::s3::error::{Code, S3Error};
use crate::schema::BLOCK;
use crate::store::{BodySource, FillStatus};

/// A form that is being read. The caller uses [`Self::fields`], then [`Self::fill`] until the file ends, and
/// then [`Self::finish`].
pub struct Form<'a, 'connection> {
    body: Body<'a, 'connection>,
    parser: Parser,
    /// The receive buffer, kept between reads.
    spare: Option<Buffer>,
    has_ended: bool,
    /// The MD5 of the whole body, if the POST request itself has a `Content-MD5` header.
    md5: Option<Md5>,
    /// The time allowed for everything before the file, and again for everything after it.
    timeout: Duration,
}

/// The bytes and the time that are left for the fields before the file, or for those after it.
struct FieldBudget {
    bytes: usize,
    deadline: Instant,
}

impl<'a, 'connection> Form<'a, 'connection> {
    pub fn new(parser: Parser, body: Body<'a, 'connection>, timeout: Duration) -> Self {
        Self {
            md5: body.expects_md5().then(Md5::default),
            body,
            parser,
            spare: None,
            has_ended: false,
            timeout,
        }
    }

    fn budget(&self) -> FieldBudget {
        FieldBudget { bytes: MAX_FIELD_BYTES, deadline: clock::now() + self.timeout }
    }

    /// Gives the parser more of the body, and returns the number of bytes.
    async fn read_more(&mut self, has_deadline: bool) -> Result<(usize, FillStatus), S3Error> {
        if self.has_ended {
            return Err(malformed("it ends before its last boundary"));
        }
        let spare = self.spare.take().unwrap_or_else(|| Buffer::from_heap(BLOCK));
        let (mut buffer, fill_status) = self.body.fill(spare, has_deadline).await?;
        self.body.check_now(&buffer)?;
        self.md5.iter_mut().for_each(|md5| md5.update(&buffer));
        self.parser.push(&buffer);
        let len = buffer.len();
        buffer.set_len(0);
        (self.spare, self.has_ended) = (Some(buffer), fill_status == FillStatus::Ended);
        Ok((len, fill_status))
    }

    async fn read_within_budget(&mut self, budget: &mut FieldBudget) -> Result<(), S3Error> {
        if budget.bytes == 0 {
            return Err(fields_too_large());
        }
        if clock::now() > budget.deadline {
            return Err(BodyError::TimedOut.into());
        }
        // The read has a deadline, or a client that trickles bytes could keep it going past the deadline.
        budget.bytes = budget.bytes.saturating_sub(self.read_more(true).await?.0);
        Ok(())
    }

    /// Reads the rest of the current part, and the headers of the next one. Returns the current part's
    /// content, and what follows it.
    async fn next_part(&mut self, budget: &mut FieldBudget) -> Result<(Vec<u8>, Next), S3Error> {
        let mut content = Vec::new();
        loop {
            let (bytes, is_complete) = self.parser.content(usize::MAX);
            content.extend_from_slice(bytes);
            if is_complete && let Some(next) = self.parser.next()? {
                return Ok((content, next));
            }
            self.read_within_budget(budget).await?;
        }
    }

    /// Reads the fields up to the file, and replaces `${filename}` in them with the file's name.
    pub async fn fields(&mut self) -> Result<Fields, S3Error> {
        let (mut fields, mut budget) = (Fields::default(), self.budget());
        let mut next = self.next_part(&mut budget).await?.1;
        while let Next::Part { name, filename } = next {
            if name.eq_ignore_ascii_case("file") {
                return fields.expand_filename(&filename.unwrap_or_default()).map(|()| fields);
            }
            let value;
            (value, next) = self.next_part(&mut budget).await?;
            let refusal = |rule| Code::InvalidArgument.because(format!("The field {name:?} {rule}."));
            let value = String::from_utf8(value).map_err(|_| refusal("is not in UTF-8"))?;
            if fields.set(&name, value).is_some() {
                return Err(refusal("is given twice"));
            }
        }
        Err(Code::InvalidArgument.because("A form needs a field named file, after all the others."))
    }

    /// Appends more of the file to `buffer`.
    pub async fn fill(
        &mut self,
        mut buffer: Buffer,
        has_deadline: bool,
    ) -> Result<(Buffer, FillStatus), S3Error> {
        let mut has_stalled = false;
        loop {
            let (bytes, is_complete) = self.parser.content(buffer.spare_capacity());
            buffer.extend_from_slice(bytes);
            let fill_status = match buffer.spare_capacity() {
                _ if is_complete => FillStatus::Ended,
                0 => FillStatus::Full,
                _ if has_stalled => FillStatus::Stalled,
                _ => {
                    has_stalled = self.read_more(has_deadline).await?.1 == FillStatus::Stalled;
                    continue;
                }
            };
            return Ok((buffer, fill_status));
        }
    }

    /// Skips the fields after the file, such as a submit button, and verifies the body as a whole.
    pub async fn finish(mut self) -> Result<(), S3Error> {
        let mut budget = self.budget();
        while let Next::Part { name, .. } = self.next_part(&mut budget).await?.1 {
            if name.eq_ignore_ascii_case("file") {
                return Err(Code::InvalidArgument.because("A form can have only one file."));
            }
        }
        while !self.has_ended {
            self.read_within_budget(&mut budget).await?;
        }
        self.body.verify(|| self.md5.unwrap_or_default().finish()).map(drop)
    }
}
