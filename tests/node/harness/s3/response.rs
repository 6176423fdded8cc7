//! A response, and assertions about it that show all of it when they fail.

use std::collections::BTreeMap;
use std::fmt;

use quick_xml::Reader;
use quick_xml::escape::unescape;
use quick_xml::events::Event;

use crate::harness::content::assert_same;

pub const VERSION_ID: &str = "x-amz-version-id";
pub const DELETE_MARKER: &str = "x-amz-delete-marker";

pub struct Response {
    /// The method and target of the request, for the messages of failed assertions.
    pub(super) request: String,
    pub status: u16,
    /// Names are in the case in which they were sent.
    pub headers: Vec<(String, String)>,
    pub body: Vec<u8>,
}

impl Response {
    #[track_caller]
    pub fn expect(self, status: u16) -> Self {
        assert_eq!(self.status, status, "{self:?}");
        self
    }

    #[track_caller]
    pub fn expect_error(self, status: u16, code: &str) -> Self {
        let response = self.expect(status);
        assert_eq!(response.element("Code"), code, "{response:?}");
        response
    }

    #[track_caller]
    pub fn expect_body(self, body: &[u8]) -> Self {
        assert!(matches!(self.status, 200 | 206), "{self:?}");
        assert_same(&self.body, body);
        self
    }

    #[track_caller]
    pub fn expect_header(self, name: &str, value: impl fmt::Display) -> Self {
        assert_eq!(self.header(name), value.to_string(), "{name} of {self:?}");
        self
    }

    #[track_caller]
    pub fn expect_no_header(self, name: &str) -> Self {
        assert_eq!(self.find_header(name), None, "{name} of {self:?}");
        self
    }

    #[track_caller]
    pub fn expect_element(self, path: &str, text: impl fmt::Display) -> Self {
        assert_eq!(self.element(path), text.to_string(), "{path} of {self:?}");
        self
    }

    #[track_caller]
    pub fn expect_no_element(self, path: &str) -> Self {
        assert_eq!(self.elements(path), [""; 0], "{path} of {self:?}");
        self
    }

    #[track_caller]
    pub fn expect_containing(self, text: &str) -> Self {
        assert!(String::from_utf8_lossy(&self.body).contains(text), "no {text:?} in {self:?}");
        self
    }

    #[track_caller]
    pub fn header(&self, name: &str) -> &str {
        let Some(value) = self.find_header(name) else { panic!("no {name} in {self:?}") };
        value
    }

    pub fn find_header(&self, name: &str) -> Option<&str> {
        self.headers.iter().find(|(sent, _)| sent.eq_ignore_ascii_case(name)).map(|(_, value)| value.as_str())
    }

    #[track_caller]
    pub fn element(&self, path: &str) -> String {
        let mut texts = self.elements(path);
        assert_eq!(texts.len(), 1, "occurrences of {path} in {self:?}");
        texts.remove(0)
    }

    /// The text of each element at `path` below the root, such as `Contents/Key` or `*/Key`.
    pub fn elements(&self, path: &str) -> Vec<String> {
        let document = str::from_utf8(&self.body).expect("XML is UTF-8");
        let mut reader = Reader::from_str(document);
        let steps: Vec<_> = path.split('/').collect();
        let mut open = Vec::new();
        let mut texts = Vec::new();
        loop {
            let from = reader.buffer_position() as usize;
            let event = reader.read_event().unwrap_or_else(|error| panic!("{error} in {self:?}"));
            let to = reader.buffer_position() as usize;
            let name = document[from..to].split(['<', ' ', '/', '>']).nth(1).unwrap_or_default();
            let text = match event {
                Event::Start(_) => {
                    open.push((name, to));
                    continue;
                }
                Event::Empty(_) => {
                    open.push((name, to));
                    ""
                }
                Event::End(_) => &document[open.last().unwrap().1..from],
                Event::Eof => return texts,
                _ => continue,
            };
            if open.len() == 1 + steps.len()
                && open[1..].iter().zip(&steps).all(|((name, _), step)| name == step || *step == "*")
            {
                texts.push(unescape(text).unwrap().into_owned());
            }
            open.pop();
        }
    }

    #[track_caller]
    pub fn version_id(&self) -> String {
        assert!(self.status < 300, "{self:?}");
        self.header(VERSION_ID).into()
    }

    /// The tags in a tagging document, each as `key=value`, sorted.
    #[track_caller]
    pub fn tags(self) -> Vec<String> {
        let response = self.expect(200);
        let pairs =
            response.elements("TagSet/Tag/Key").into_iter().zip(response.elements("TagSet/Tag/Value"));
        let mut tags: Vec<_> = pairs.map(|(key, value)| format!("{key}={value}")).collect();
        tags.sort();
        tags
    }

    /// Decodes the event stream of a Select query into each event's type and payload, or an error's code and
    /// message.
    #[track_caller]
    pub fn events(self) -> Vec<(String, String)> {
        let (body, mut events) = (self.expect(200).body, Vec::new());
        let (mut rest, text) = (&body[..], |bytes: &[u8]| String::from_utf8(bytes.into()).unwrap());
        while !rest.is_empty() {
            let word = |at: usize| u32::from_be_bytes(rest[at..at + 4].try_into().unwrap());
            let (len, headers_end) = (word(0) as usize, 12 + word(4) as usize);
            for end in [8, len - 4] {
                assert_eq!(crc::Crc::<u32>::new(&crc::CRC_32_ISO_HDLC).checksum(&rest[..end]), word(end));
            }
            let (mut headers, mut unread) = (BTreeMap::new(), &rest[12..headers_end]);
            while let [name_len, after @ ..] = unread {
                let (name, [7, high, low, after @ ..]) = after.split_at((*name_len).into()) else {
                    panic!("a header is no string")
                };
                let value;
                (value, unread) = after.split_at(u16::from_be_bytes([*high, *low]).into());
                headers.insert(text(name), text(value));
            }
            events.push(match &headers[":message-type"][..] {
                "error" => (headers[":error-code"].clone(), headers[":error-message"].clone()),
                _ => (headers[":event-type"].clone(), text(&rest[headers_end..len - 4])),
            });
            rest = &rest[len..];
        }
        events
    }

    /// The records of a Select query, which must have succeeded.
    #[track_caller]
    pub fn records(self) -> String {
        let events = self.events();
        assert!(
            matches!(&events[..], [.., (stats, _), (end, _)] if stats == "Stats" && end == "End"),
            "{:?}",
            events.last()
        );
        events.into_iter().filter(|(kind, _)| kind == "Records").map(|(_, payload)| payload).collect()
    }
}

impl fmt::Debug for Response {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let headers = format!("{:?}", self.headers);
        let body = str::from_utf8(&self.body).unwrap_or("(binary)");
        write!(out, "the response to {:.200}: {} {headers:.1000} {body:.1500}", self.request, self.status)
    }
}
