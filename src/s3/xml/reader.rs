//! Parses a request's XML into a small tree. Text is kept exactly, because a key may begin with a space.

use std::borrow::Cow;
use std::str::FromStr;

use quick_xml::Reader;
use quick_xml::escape::resolve_xml_entity;
use quick_xml::events::Event;

use crate::s3::error::{Code, S3Error, invalid_argument};

/// More than the largest legal request, which is a DeleteObjects of 1,000 keys with every byte escaped.
pub const MAX_BODY_BYTES: usize = 8 << 20;
const MAX_DEPTH: usize = 16;
/// More than a CompleteMultipartUpload needs for 10,000 parts, each with every field.
const MAX_ELEMENTS: usize = 100_000;

/// An XML element with its text and its child elements. Attributes are dropped.
#[derive(Debug, Default)]
pub struct Element {
    /// The name without its namespace prefix.
    pub name: String,
    pub text: String,
    pub children: Vec<Element>,
}

impl Element {
    pub fn children_named(&self, name: &str) -> impl Iterator<Item = &Self> {
        self.children.iter().filter(move |child| child.name == name)
    }

    /// The text of the first child with this name.
    pub fn text_of(&self, name: &str) -> Option<&str> {
        self.children_named(name).next().map(|child| &child.text[..])
    }

    pub fn required_text(&self, name: &str) -> Result<&str, S3Error> {
        self.text_of(name).ok_or_else(|| malformed(format_args!("<{}> has no <{name}>", self.name)))
    }

    pub fn is_empty(&self) -> bool {
        self.children.is_empty() && self.text.trim().is_empty()
    }

    /// Fails if the element has text of its own, or a child whose name is not in `names`.
    pub fn allow_only(&self, names: &[&str]) -> Result<&Self, S3Error> {
        match self.children.iter().find(|child| !names.contains(&&child.name[..])) {
            Some(unknown) => {
                Err(malformed(format_args!("<{}> can't have <{:.100}>", self.name, unknown.name)))
            }
            None if !self.text.trim().is_empty() => {
                Err(malformed(format_args!("<{}> can't have text", self.name)))
            }
            None => Ok(self),
        }
    }

    /// Returns the child for each of `names`. Fails if one is repeated, or if there is any other child.
    pub fn fields<const N: usize>(&self, names: [&str; N]) -> Result<[Option<&Self>; N], S3Error> {
        self.fields_and_lists(names, &[])
    }

    /// Like [`Self::fields`], but also allows any number of children whose names are in `lists`.
    pub fn fields_and_lists<const N: usize>(
        &self,
        names: [&str; N],
        lists: &[&str],
    ) -> Result<[Option<&Self>; N], S3Error> {
        self.allow_only(&[&names, lists].concat())?;
        match names.into_iter().find(|name| self.children_named(name).nth(1).is_some()) {
            Some(name) => Err(malformed(format_args!("<{}> has <{name}> twice", self.name))),
            None => Ok(names.map(|name| self.children.iter().find(|child| child.name == name))),
        }
    }

    /// Returns the element's one child, which must have this name.
    pub fn only_child(&self, name: &str) -> Result<&Self, S3Error> {
        let [child] = self.fields([name])?;
        child.ok_or_else(|| malformed(format_args!("<{}> has no <{name}>", self.name)))
    }

    pub fn number<T: FromStr>(&self) -> Result<T, S3Error> {
        self.text
            .trim()
            .parse()
            .map_err(|_| malformed(format_args!("<{}> is not a whole number in range", self.name)))
    }

    /// Parses the text as a number from 1 to `max`.
    pub fn number_up_to(&self, max: u32) -> Result<u32, S3Error> {
        let count = u32::try_from(self.number::<i64>()?).ok().filter(|count| (1..=max).contains(count));
        count.ok_or_else(|| invalid_argument(&self.name, &self.text, &format!("must be from 1 to {max}")))
    }

    pub fn flag(&self) -> Result<bool, S3Error> {
        match &self.text.trim().to_ascii_lowercase()[..] {
            "true" | "1" => Ok(true),
            "false" | "0" => Ok(false),
            _ => Err(malformed(format_args!("<{}> must be true or false", self.name))),
        }
    }
}

pub fn malformed(cause: impl std::fmt::Display) -> S3Error {
    Code::MalformedXML.because(format!("The XML is not what this operation takes: {cause}."))
}

/// Decodes UTF-8, or UTF-16 with a byte-order mark. XML requires both, and Windows PowerShell saves files in
/// UTF-16.
fn decode(bytes: &[u8]) -> Option<Cow<'_, str>> {
    let (unit, rest): (fn([u8; 2]) -> u16, _) = match bytes {
        [0xff, 0xfe, rest @ ..] => (u16::from_le_bytes, rest),
        [0xfe, 0xff, rest @ ..] => (u16::from_be_bytes, rest),
        _ => return str::from_utf8(bytes).ok().map(Cow::from),
    };
    let (pairs, []) = rest.as_chunks() else { return None };
    char::decode_utf16(pairs.iter().copied().map(unit)).map(Result::ok).collect()
}

/// Parses a document and returns its root element. `root` is only the name to use in error messages. Like
/// AWS, we accept a root of any name, because SDKs have been released with wrong ones.
pub fn parse(bytes: &[u8], root: &str) -> Result<Element, S3Error> {
    let text = decode(bytes)
        .filter(|text| !text.contains('\0'))
        .ok_or_else(|| malformed("it is neither in UTF-8 nor in UTF-16 with a byte-order mark"))?;
    let mut reader = Reader::from_str(text.trim_start_matches('\u{feff}'));
    reader.config_mut().expand_empty_elements = true;
    let (mut current, mut parents, mut count) = (Element::default(), Vec::new(), 0);
    loop {
        match reader.read_event().map_err(malformed)? {
            Event::Start(_) if parents.len() == MAX_DEPTH => {
                return Err(malformed(format_args!("it is nested more than {MAX_DEPTH} deep")));
            }
            Event::Start(_) if count == MAX_ELEMENTS => {
                return Err(malformed(format_args!("it has more than {MAX_ELEMENTS} elements")));
            }
            Event::Start(start) => {
                count += 1;
                let child = Element { name: start.local_name().into_inner().into(), ..Element::default() };
                parents.push(std::mem::replace(&mut current, child));
            }
            Event::End(_) => {
                current.children.shrink_to_fit();
                let child = std::mem::replace(
                    &mut current,
                    parents.pop().ok_or_else(|| malformed("an element ends twice"))?,
                );
                current.children.push(child);
            }
            // The SDKs send a carriage return in a Select delimiter unescaped. XML's rules would turn it into
            // a line feed.
            Event::Text(text) if current.name.ends_with("Delimiter") => current.text.push_str(&text),
            Event::Text(text) => current.text.push_str(&text.xml10_content()),
            Event::CData(text) => current.text.push_str(&text.xml10_content()),
            Event::GeneralRef(reference) => match reference.resolve_char_ref().map_err(malformed)? {
                Some(character) => current.text.push(character),
                None => current.text.push_str(
                    resolve_xml_entity(&reference).ok_or_else(|| malformed("it uses an unknown entity"))?,
                ),
            },
            Event::DocType(_) => return Err(malformed("it has a DTD")),
            Event::Eof => break,
            Event::Empty(_) | Event::Comment(_) | Event::Decl(_) | Event::PI(_) => {}
        }
    }
    let is_complete = parents.is_empty() && current.children.len() == 1 && current.text.trim().is_empty();
    let document = current
        .children
        .pop()
        .filter(|_| is_complete)
        .map(|document| Element { name: root.into(), ..document });
    document.ok_or_else(|| malformed(format_args!("it must be one whole <{root}> element")))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_is_kept_exactly_however_the_document_was_saved() {
        let clean = "<?xml version=\"1.0\"?>\n<s3:D xmlns:s3=\"x\">\n<Key> a&amp;&#13;<![CDATA[<b>]]> </Key>\n</s3:D>\n";
        for document in [clean.into(), format!("\u{feff}{clean}"), clean.replace('\n', "\r\n")] {
            assert_eq!(parse(document.as_bytes(), "D").unwrap().text_of("Key"), Some(" a&\r<b> "));
        }
    }

    #[test]
    fn what_is_not_one_plain_document_is_refused() {
        let deep = format!("<D>{}", "<a>".repeat(MAX_DEPTH));
        let utf16: Vec<u8> = "<D/>".encode_utf16().flat_map(u16::to_le_bytes).collect();
        let texts = ["<D>", "<D/><D/>", "x<D/>", "<D>&x;</D>", "<!DOCTYPE D><D/>", "<D></E>", &deep];
        for document in texts.iter().map(|text| text.as_bytes()).chain([&utf16[..]]) {
            assert_eq!(parse(document, "D").unwrap_err().code(), Code::MalformedXML);
        }
    }
}
