//! Percent-encoding, as Signature Version 4 and `encoding-type=url` define it. It uses a table for speed,
//! because one listing escapes a thousand keys.

/// Percent-encodes text. The table says which bytes stay as they are.
pub struct Escaper([bool; 256]);

pub const IN_PARAMETER: &Escaper = &Escaper::with(b"-._~");
pub const IN_PATH: &Escaper = &Escaper::with(b"-._~/");

impl Escaper {
    const fn with(punctuation: &[u8]) -> Self {
        let (mut unescaped, mut at) = ([false; 256], 0);
        while at < unescaped.len() {
            unescaped[at] |= (at as u8).is_ascii_alphanumeric();
            if at < punctuation.len() {
                unescaped[punctuation[at] as usize] = true;
            }
            at += 1;
        }
        Self(unescaped)
    }

    pub fn append(&self, text: &str, into: &mut Vec<u8>) {
        let mut rest = text.as_bytes();
        while let Some(at) = rest.iter().position(|&byte| !self.0[usize::from(byte)]) {
            let digit = |nibble: u8| b"0123456789ABCDEF"[usize::from(nibble & 15)];
            into.extend_from_slice(&rest[..at]);
            into.extend_from_slice(&[b'%', digit(rest[at] >> 4), digit(rest[at])]);
            rest = &rest[at + 1..];
        }
        into.extend_from_slice(rest);
    }

    pub fn escape(&self, text: &str) -> Vec<u8> {
        let mut escaped = Vec::with_capacity(text.len() + 16);
        self.append(text, &mut escaped);
        escaped
    }

    pub fn escape_to_string(&self, text: &str) -> String {
        String::from_utf8_lossy(&self.escape(text)).into()
    }
}

#[test]
fn agrees_with_the_percent_encoding_crate() {
    use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

    const PARAMETER: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');
    const PATH: &AsciiSet = &PARAMETER.remove(b'/');
    let text: String = ('\0'..'\u{900}').collect();
    for (ours, theirs) in [(IN_PARAMETER, PARAMETER), (IN_PATH, PATH)] {
        assert_eq!(ours.escape(&text), utf8_percent_encode(&text, theirs).to_string().as_bytes());
    }
}
