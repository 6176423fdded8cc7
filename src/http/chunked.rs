//! Removes chunked framing from a stream of bytes, in place and without I/O. It serves both HTTP's chunked
//! transfer coding and S3's `aws-chunked`. A chunk may be of any size, and may arrive in any pieces.

const MAX_SIZE_LINE: usize = 1024;
const MAX_TRAILER: usize = 8 << 10;

#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
#[error("The body's chunks are malformed: {0}.")]
pub struct Malformed(pub &'static str);

/// What the decoder reports as it goes, so that the caller can check each chunk's signature.
pub enum Event<'a> {
    /// A chunk begins. Holds the chunk's extension: whatever follows the size on its first line.
    Begin(&'a [u8]),
    Data(&'a [u8]),
    /// A chunk has ended. This is also reported for the last, empty chunk.
    End,
}

/// Where the trailer, which follows the last chunk, ends.
#[derive(Clone, Copy, PartialEq)]
pub enum Trailer {
    /// At the first empty line, as in HTTP.
    Lines,
    /// At the end of the input, so the decoder never reports that it is done.
    Rest,
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    SizeLine,
    /// Holds how many bytes of the chunk's data are still to come.
    Data(u64),
    /// Holds how many bytes of the CRLF after the data have come.
    DataEnd(usize),
    Trailer,
    Done,
}

/// The state of decoding one body.
pub struct Decoder {
    state: State,
    trailer: Trailer,
    /// As much of the size line or of the trailer as has come.
    text: Vec<u8>,
}

/// The result of one call of [`Decoder::decode`].
#[derive(Debug, PartialEq)]
pub struct Decoded {
    /// How many bytes of data are now at the front of the input.
    pub data: usize,
    /// How many bytes of the input were used. Any after those follow the body, and were left in place.
    pub consumed: usize,
}

impl Decoder {
    pub fn new(trailer: Trailer) -> Self {
        Self { state: State::SizeLine, trailer, text: Vec::new() }
    }

    pub fn is_done(&self) -> bool {
        self.state == State::Done
    }

    /// The trailer so far, or `None` before the last chunk.
    pub fn trailer(&self) -> Option<&[u8]> {
        matches!(self.state, State::Trailer | State::Done).then_some(&self.text)
    }

    /// Decodes the next bytes of the body, and moves their data to the front of `bytes`.
    #[inline]
    pub fn decode<E: From<Malformed>>(
        &mut self,
        bytes: &mut [u8],
        mut observe: impl FnMut(Event<'_>) -> Result<(), E>,
    ) -> Result<Decoded, E> {
        let (mut data, mut consumed) = (0, 0);
        while consumed < bytes.len() {
            let rest = &bytes[consumed..];
            consumed += match self.state {
                State::Done => break,
                State::SizeLine => self.read_size_line(rest, &mut observe)?,
                State::Trailer => self.read_trailer(rest)?,
                State::Data(left) => {
                    let len = left.min(rest.len() as u64) as usize;
                    observe(Event::Data(&rest[..len]))?;
                    if data != consumed {
                        bytes.copy_within(consumed..consumed + len, data);
                    }
                    data += len;
                    self.state =
                        if left == len as u64 { State::DataEnd(0) } else { State::Data(left - len as u64) };
                    len
                }
                State::DataEnd(seen) if rest[0] != b"\r\n"[seen] => {
                    return Err(Malformed("a chunk is longer than its size").into());
                }
                State::DataEnd(0) => {
                    self.state = State::DataEnd(1);
                    1
                }
                State::DataEnd(_) => {
                    observe(Event::End)?;
                    self.state = State::SizeLine;
                    1
                }
            };
        }
        Ok(Decoded { data, consumed })
    }

    /// Appends `bytes` to `text`, up to the end of a line. Returns how many bytes it took, and whether the
    /// line ended.
    fn read_line(&mut self, bytes: &[u8], limit: usize) -> Result<(usize, bool), Malformed> {
        let end = memchr::memchr(b'\n', bytes);
        let len = end.map_or(bytes.len(), |at| at + 1);
        if self.text.len() + len > limit {
            return Err(Malformed("a chunk's first line or the trailer is too long"));
        }
        self.text.extend_from_slice(&bytes[..len]);
        Ok((len, end.is_some()))
    }

    fn read_size_line<E: From<Malformed>>(
        &mut self,
        bytes: &[u8],
        observe: &mut impl FnMut(Event<'_>) -> Result<(), E>,
    ) -> Result<usize, E> {
        let (len, ended) = self.read_line(bytes, MAX_SIZE_LINE)?;
        if !ended {
            return Ok(len);
        }
        let line = self
            .text
            .strip_suffix(b"\r\n")
            .filter(|line| !line.contains(&b'\r'))
            .ok_or(Malformed("a line does not end with CRLF"))?;
        let (digits, extension) =
            line.split_at(line.iter().take_while(|byte| byte.is_ascii_hexdigit()).count());
        let size = str::from_utf8(digits).ok().and_then(|digits| u64::from_str_radix(digits, 16).ok());
        let size = size.filter(|_| extension.is_empty() || extension.trim_ascii_start().starts_with(b";"));
        let size = size.ok_or(Malformed("a chunk's size is not a hexadecimal number"))?;
        observe(Event::Begin(extension))?;
        self.text.clear();
        self.state = if size == 0 { State::Trailer } else { State::Data(size) };
        if size == 0 {
            observe(Event::End)?;
        }
        Ok(len)
    }

    fn read_trailer(&mut self, bytes: &[u8]) -> Result<usize, Malformed> {
        let (len, ended) = self.read_line(bytes, MAX_TRAILER)?;
        if ended && self.trailer == Trailer::Lines {
            let before = self.text.strip_suffix(b"\r\n").ok_or(Malformed("a line does not end with CRLF"))?;
            if before.is_empty() || before.ends_with(b"\n") {
                self.state = State::Done;
            }
        }
        Ok(len)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Returns the data, and the bytes that were left after the body.
    fn decode_in_pieces(
        mut wire: &[u8],
        mut piece: impl FnMut() -> usize,
    ) -> Result<(Vec<u8>, Vec<u8>), Malformed> {
        let (mut decoder, mut data) = (Decoder::new(Trailer::Lines), Vec::new());
        while !decoder.is_done() {
            if wire.is_empty() {
                return Err(Malformed("cut short"));
            }
            let mut bytes = wire[..piece().min(wire.len())].to_vec();
            let decoded = decoder.decode(&mut bytes, |_| Ok::<_, Malformed>(()))?;
            assert_eq!(bytes[decoded.consumed..], wire[decoded.consumed..bytes.len()]);
            data.extend(&bytes[..decoded.data]);
            wire = &wire[decoded.consumed..];
        }
        Ok((data, wire.to_vec()))
    }

    #[test]
    fn any_split_of_any_chunks_gives_the_data_and_leaves_what_follows() {
        for seed in 0..500 {
            let mut random = fastrand::Rng::with_seed(seed);
            let (mut wire, mut data) = (Vec::new(), Vec::new());
            for _ in 0..random.usize(..6) {
                let chunk: Vec<u8> =
                    (0..random.usize(1..300)).map(|_| b"0\r\nx"[random.usize(..4)]).collect();
                wire.extend(format!("{:x}{}\r\n", chunk.len(), ["", ";a=b"][random.usize(..2)]).bytes());
                wire.extend([&chunk[..], b"\r\n"].concat());
                data.extend(chunk);
            }
            wire.extend(["0\r\n\r\nnext", "0\r\nName: value\r\n\r\nnext"][random.usize(..2)].bytes());
            let longest = random.usize(1..400);
            assert_eq!(
                decode_in_pieces(&wire, || random.usize(1..=longest)),
                Ok((data, b"next".to_vec())),
                "seed {seed}"
            );
        }
    }

    #[test]
    fn framing_that_could_be_read_in_two_ways_is_refused() {
        let sizes =
            ["+1\r\n", "0x1\r\n", " 1\r\n", "1 \r\n", "1\n", "1;a\rb\r\n", "\r\n", "10000000000000001\r\n"];
        let wires = sizes.map(|size| format!("{size}x\r\n0\r\n\r\n"));
        for wire in
            wires.iter().map(String::as_str).chain(["1\r\nxx\r\n0\r\n\r\n", "1\r\nx\n0\r\n\r\n", "0\r\n\n"])
        {
            let refusal = decode_in_pieces(wire.as_bytes(), || 100).unwrap_err();
            assert_ne!(refusal, Malformed("cut short"), "{wire:?}");
        }
    }
}
