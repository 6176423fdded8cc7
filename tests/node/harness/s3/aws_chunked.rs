//! The three aws-chunked encodings of a body.

use super::digests::{Checksum, sha256_hex};
use super::signer::Signer;

/// The size of chunk that most clients send.
pub const CHUNK: usize = 64 << 10;

#[derive(Clone, Copy, Debug)]
pub enum AwsChunked {
    Signed,
    SignedWithTrailer(Checksum),
    UnsignedWithTrailer(Checksum),
}

impl AwsChunked {
    pub const ALL: [Self; 3] =
        [Self::Signed, Self::SignedWithTrailer(Checksum::Crc32c), Self::UnsignedWithTrailer(Checksum::Crc32)];

    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Signed => "STREAMING-AWS4-HMAC-SHA256-PAYLOAD",
            Self::SignedWithTrailer(_) => "STREAMING-AWS4-HMAC-SHA256-PAYLOAD-TRAILER",
            Self::UnsignedWithTrailer(_) => "STREAMING-UNSIGNED-PAYLOAD-TRAILER",
        }
    }

    pub(super) fn trailer(self) -> Option<Checksum> {
        match self {
            Self::Signed => None,
            Self::SignedWithTrailer(checksum) | Self::UnsignedWithTrailer(checksum) => Some(checksum),
        }
    }

    /// Encodes one frame for each chunk, and a last frame with the empty chunk and the trailer. The trailer
    /// has the checksum of `checksummed`. `signature` is the request's, to which the first chunk's is
    /// chained.
    pub(super) fn frames<'a>(
        self,
        chunks: impl Iterator<Item = &'a [u8]>,
        checksummed: &[u8],
        signer: &Signer,
        mut signature: String,
    ) -> Vec<Vec<u8>> {
        let signed = !matches!(self, Self::UnsignedWithTrailer(_));
        let mut size_line = |chunk: &[u8]| {
            if !signed {
                return format!("{:x}\r\n", chunk.len());
            }
            signature =
                signer.sign("-PAYLOAD", &format!("{signature}\n{}\n{}", sha256_hex(b""), sha256_hex(chunk)));
            format!("{:x};chunk-signature={signature}\r\n", chunk.len())
        };
        let mut frames: Vec<_> =
            chunks.map(|chunk| [size_line(chunk).as_bytes(), chunk, b"\r\n"].concat()).collect();
        let mut last = size_line(b"");
        if let Some(checksum) = self.trailer() {
            let trailer = format!("{}:{}", checksum.header(), checksum.of(checksummed));
            last += &format!("{trailer}\r\n");
            if signed {
                let subject = format!("{signature}\n{}", sha256_hex(format!("{trailer}\n").as_bytes()));
                last += &format!("x-amz-trailer-signature:{}\r\n", signer.sign("-TRAILER", &subject));
            }
        }
        frames.push((last + "\r\n").into());
        frames
    }
}
