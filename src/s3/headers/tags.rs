//! Parses and writes tags, in the `x-amz-tagging` header and in XML.

use crate::catalog::Tags;
use crate::http::{Request, Response};
use crate::s3::error::{Code, S3Error, invalid_argument};
use crate::s3::uri::Query;
use crate::s3::xml;

pub const HEADER: &str = "x-amz-tagging";

fn validate(pairs: impl IntoIterator<Item = (String, String)>, max_tags: usize) -> Result<Tags, S3Error> {
    Tags::new(pairs, max_tags)
        .map_err(|cause| Code::InvalidTag.because(format!("The tags are refused: {cause}.")))
}

pub fn from_header(request: &Request) -> Result<Tags, S3Error> {
    let Some(header) = request.header(HEADER) else { return Ok(Tags::default()) };
    let pairs = str::from_utf8(header).ok().and_then(|text| Query::parse(text).ok());
    let pairs =
        pairs.ok_or_else(|| invalid_argument(HEADER, header, "must be UTF-8, encoded as a URL's query"))?;
    validate(pairs.iter().map(|(key, value)| (key.into(), value.into())), Tags::MAX_PER_OBJECT)
}

/// Parses a list of `<Tag>` elements.
pub fn from_elements<'a>(
    tags: impl Iterator<Item = &'a xml::Element>,
    max_tags: usize,
) -> Result<Tags, S3Error> {
    let pair = |tag: &xml::Element| {
        let [_, value] = tag.fields(["Key", "Value"])?;
        Ok((tag.required_text("Key")?.to_owned(), value.map(|value| value.text.clone()).unwrap_or_default()))
    };
    validate(tags.take(max_tags + 1).map(pair).collect::<Result<Vec<_>, S3Error>>()?, max_tags)
}

/// Parses a `<Tagging>` document.
pub fn from_document(tagging: &xml::Element, max_tags: usize) -> Result<Tags, S3Error> {
    let [Some(set)] = tagging.fields(["TagSet"])? else { return Err(xml::malformed("it has no <TagSet>")) };
    from_elements(set.allow_only(&["Tag"])?.children.iter(), max_tags)
}

pub fn write(xml: &mut xml::Writer, tags: &Tags) {
    for (key, value) in tags.iter() {
        xml.element("Tag", |xml| {
            xml.text("Key", key).text("Value", value);
        });
    }
}

pub fn into_document(tags: &Tags, response: Response) -> Response {
    let mut document = xml::Writer::new("Tagging");
    document.element("TagSet", |xml| write(xml, tags));
    document.into_body_of(response)
}
