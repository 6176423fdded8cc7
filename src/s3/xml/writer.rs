//! Writes a response's XML. Text is escaped, so a client's key or metadata can't become markup.

use std::io::Write;

use crate::catalog::Tenant;
use crate::http::Response;
use crate::runtime::clock::UnixMillis;
use crate::s3::encoding;
use crate::s3::uri::escape;
use crate::schema::ETag;

pub const DECLARATION: &str = "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n";

/// The most bytes that one byte of text can take once it is escaped or URL-encoded.
pub const MAX_ESCAPED_BYTES: usize = "&quot;".len();

/// An upper bound on the length of `text` once it is escaped or URL-encoded.
pub fn escaped_len(text: &str, is_url_encoded: bool) -> usize {
    match is_url_encoded {
        true => text.len() + 2 * text.bytes().filter(|byte| !byte.is_ascii_alphanumeric()).count(),
        false => text.len() + (MAX_ESCAPED_BYTES - 1) * text.bytes().filter(is_special).count(),
    }
}

fn is_special(byte: &u8) -> bool {
    matches!(byte, b'<' | b'>' | b'&' | b'"' | ..0x20)
}

/// Elements that have been written already, to be inserted into a document.
#[derive(Default)]
pub struct Fragment(Vec<u8>);

impl Fragment {
    /// The length in bytes.
    pub fn size(&self) -> usize {
        self.0.len()
    }
}

/// Builds one XML document in memory.
pub struct Writer {
    bytes: Vec<u8>,
    root: &'static str,
}

impl Writer {
    /// Begins a document in S3's namespace.
    pub fn new(root: &'static str) -> Self {
        Self::begin(root, " xmlns=\"http://s3.amazonaws.com/doc/2006-03-01/\"")
    }

    pub fn in_storagegrid_namespace(root: &'static str) -> Self {
        Self::begin(root, " xmlns=\"http://s3.storagegrid.com/doc/2015-02-01/\"")
    }

    pub fn without_namespace(root: &'static str) -> Self {
        Self::begin(root, "")
    }

    fn begin(root: &'static str, attributes: &str) -> Self {
        let mut writer = Self { bytes: Vec::with_capacity(1024), root };
        writer.raw([DECLARATION, "<", root, attributes, ">"]);
        writer
    }

    pub fn reserve(&mut self, bytes: usize) {
        self.bytes.reserve(bytes);
    }

    /// Writes elements once, so that [`Self::insert`] can repeat them cheaply, such as the owner in a
    /// listing.
    pub fn fragment(content: impl FnOnce(&mut Self)) -> Fragment {
        let mut writer = Self { bytes: Vec::new(), root: "" };
        content(&mut writer);
        Fragment(writer.bytes)
    }

    pub fn insert(&mut self, fragment: &Fragment) {
        self.bytes.extend_from_slice(&fragment.0);
    }

    // This and its callers are inlined, so that writing a constant name takes a few stores and no call.
    #[inline(always)]
    fn raw<const N: usize>(&mut self, parts: [&str; N]) {
        for part in parts {
            self.bytes.extend_from_slice(part.as_bytes());
        }
    }

    /// Joins a tag's parts before it appends them. For a constant name the compiler does the joining, and one
    /// check of the capacity is left instead of three.
    #[inline(always)]
    fn tag(&mut self, opening: &str, name: &str) {
        let (mut tag, last) = ([b'>'; 32], opening.len() + name.len());
        if last >= tag.len() {
            return self.raw([opening, name, ">"]);
        }
        tag[..opening.len()].copy_from_slice(opening.as_bytes());
        tag[opening.len()..last].copy_from_slice(name.as_bytes());
        self.bytes.extend_from_slice(&tag[..=last]);
    }

    #[inline(always)]
    pub fn element(&mut self, name: &str, content: impl FnOnce(&mut Self)) -> &mut Self {
        self.tag("<", name);
        content(self);
        self.tag("</", name);
        self
    }

    /// Like [`Self::element`], with XML attributes, which are not escaped.
    pub fn element_with(
        &mut self,
        name: &str,
        attributes: &'static str,
        content: impl FnOnce(&mut Self),
    ) -> &mut Self {
        self.raw(["<", name, " ", attributes, ">"]);
        content(self);
        self.raw(["</", name, ">"]);
        self
    }

    /// Appends escaped text to the element that is open.
    pub fn characters(&mut self, text: &str) {
        for piece in text.as_bytes().split_inclusive(is_special) {
            let Some((special, plain)) = piece.split_last().filter(|(last, _)| is_special(last)) else {
                return self.bytes.extend_from_slice(piece);
            };
            self.bytes.extend_from_slice(plain);
            match special {
                b'<' => self.raw(["&lt;"]),
                b'>' => self.raw(["&gt;"]),
                b'&' => self.raw(["&amp;"]),
                b'"' => self.raw(["&quot;"]),
                control => write!(self.bytes, "&#x{control:X};").expect("a vector takes any bytes"),
            }
        }
    }

    pub fn url_encoded(&mut self, text: &str) {
        escape::IN_PATH.append(text, &mut self.bytes);
    }

    /// Writes an element that contains only text.
    pub fn text(&mut self, name: &str, text: &str) -> &mut Self {
        self.element(name, |xml| xml.characters(text))
    }

    /// Like [`Self::text`], but faster, for a constant that needs no escaping.
    #[inline(always)]
    pub fn constant(&mut self, name: &str, text: &'static str) -> &mut Self {
        self.element(name, |xml| xml.raw([text]))
    }

    pub fn optional(&mut self, name: &str, text: Option<&str>) -> &mut Self {
        if let Some(text) = text {
            self.text(name, text);
        }
        self
    }

    #[inline(always)]
    pub fn number(&mut self, name: &str, number: impl itoa::Integer) -> &mut Self {
        self.element(name, |xml| xml.raw([itoa::Buffer::new().format(number)]))
    }

    pub fn optional_number(&mut self, name: &str, number: Option<impl itoa::Integer>) -> &mut Self {
        if let Some(number) = number {
            self.number(name, number);
        }
        self
    }

    pub fn flag(&mut self, name: &str, flag: bool) -> &mut Self {
        self.text(name, if flag { "true" } else { "false" })
    }

    #[inline(always)]
    pub fn time(&mut self, name: &str, time: UnixMillis) -> &mut Self {
        self.element(name, |xml| encoding::write_time(time, &mut xml.bytes))
    }

    pub fn etag(&mut self, etag: ETag) -> &mut Self {
        self.element("ETag", |xml| {
            xml.raw(["&quot;"]);
            encoding::write_etag(etag, &mut xml.bytes);
            xml.raw(["&quot;"]);
        })
    }

    pub fn tenant(&mut self, name: &str, tenant: &Tenant) -> &mut Self {
        self.element(name, |xml| xml.identity(tenant))
    }

    /// Writes a tenant's `<ID>` and `<DisplayName>`.
    pub fn identity(&mut self, tenant: &Tenant) {
        self.text("ID", &tenant.id.to_string()).text("DisplayName", &tenant.name);
    }

    pub fn finish(mut self) -> Vec<u8> {
        self.raw(["</", self.root, ">"]);
        self.bytes
    }

    pub fn into_body_of(self, response: Response) -> Response {
        response.body("application/xml", self.finish())
    }
}

#[test]
fn an_element_may_have_a_name_of_any_length() {
    for name in (1..40).map(|len| "n".repeat(len)) {
        let fragment = Writer::fragment(|xml| _ = xml.text(&name, "text"));
        assert_eq!(fragment.0, format!("<{name}>text</{name}>").as_bytes());
    }
}
