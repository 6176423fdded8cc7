//! Reads and decompresses the pages of one column chunk, reserving the memory for each before it is
//! allocated.

use std::ops::Range;
use std::sync::{Arc, mpsc};

use bytes::Bytes;
use crc_fast::CrcAlgorithm;
use parquet::basic::{CompressionCodec, Encoding, Type};
use parquet::column::page::{Page, PageMetadata, PageReader};
use parquet::errors::ParquetError;
use parquet::file::metadata::ColumnChunkMetaData;

use super::encoding::levels::RepetitionLevels;
use super::encoding::thrift::{self, Item};
use super::encoding::{compression, delta};
use super::error::malformed;
use crate::select::limits::MAX_ROW_GROUP_BYTES;
use crate::select::session::{Reservation, Session};
use crate::select::{Code, Result};

/// How many rows of a column are decoded at a time.
pub const ROWS_PER_BATCH: usize = 1024;
/// A page header can be large, because old writers put whole values into its statistics.
const MAX_HEADER_BYTES: usize = 4 << 20;

// The values of Parquet's `PageType`.
const DATA_PAGE: i64 = 0;
const DICTIONARY_PAGE: i64 = 2;
const DATA_PAGE_V2: i64 = 3;

// The Thrift field ids of `PageHeader`.
const PAGE_TYPE: usize = 1;
const UNCOMPRESSED_SIZE: usize = 2;
const COMPRESSED_SIZE: usize = 3;
const CRC: i16 = 4;

// The Thrift field ids of `DataPageHeader`, and (`V2_`) of `DataPageHeaderV2`. `NUM_VALUES` holds for both,
// and `DictionaryPageHeader` has the same first two fields as `DataPageHeader`.
const NUM_VALUES: usize = 1;
const ENCODING: usize = 2;
const DEFINITION_ENCODING: usize = 3;
const REPETITION_ENCODING: usize = 4;
const V2_NUM_NULLS: usize = 2;
const V2_NUM_ROWS: usize = 3;
const V2_ENCODING: usize = 4;
const V2_DEFINITION_BYTES: usize = 5;
const V2_REPETITION_BYTES: usize = 6;
const V2_IS_COMPRESSED: usize = 7;

/// A page's bytes. They own their reservation, so that it lasts for as long as any value refers to the page.
struct PageBuffer {
    bytes: Vec<u8>,
    _memory: Reservation,
}

impl AsRef<[u8]> for PageBuffer {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

/// The numeric fields of a page header, indexed by their Thrift field ids.
#[derive(Default)]
struct PageHeader {
    /// The fields of Thrift's `PageHeader` itself.
    outer: [i64; 4],
    /// The CRC of the compressed page, if the writer has added one.
    crc: Option<u32>,
    /// The fields of the nested header for the page's type.
    inner: [Option<u32>; 8],
}

impl PageHeader {
    fn parse(bytes: &[u8]) -> Option<(Self, usize)> {
        let mut header = Self::default();
        // The fields 5, 7 and 8 are the nested headers of a data page, a dictionary page and a version 2 data
        // page.
        let len = thrift::walk(bytes, &mut |path, item| match (path, item) {
            (&[id @ 1..=3], Item::Number(number)) => header.outer[id as usize] = number,
            (&[CRC], Item::Number(number)) => header.crc = Some(number as u32),
            (&[5 | 7 | 8, id @ 1..=7], Item::Number(number)) => {
                header.inner[id as usize] = number.try_into().ok()
            }
            _ => {}
        })?;
        Some((header, len))
    }

    fn size(&self, id: usize) -> Result<usize> {
        let size = Some(self.outer[id]).filter(|size| (0..=MAX_ROW_GROUP_BYTES).contains(size));
        size.map(|size| size as usize).ok_or_else(|| malformed("a page is larger than a row group may be"))
    }

    fn number(&self, id: usize) -> Result<u32> {
        self.inner[id].ok_or_else(|| malformed("a page's header lacks a field"))
    }

    fn encoding(&self, id: usize) -> Result<Encoding> {
        let number = self.number(id)?;
        // Encodings after BYTE_STREAM_SPLIT (9) are refused, since they may state sizes that nothing here
        // checks.
        let known = Encoding::VARIANTS.iter().find(|&&encoding| encoding as u32 == number && number <= 9);
        known.copied().ok_or_else(|| {
            Code::ParquetParsingError.because(format_args!("Parquet's encoding {number} is not supported"))
        })
    }
}

/// The file offset of a column chunk's first page. Some writers give a dictionary offset of zero when there
/// is no dictionary.
pub fn chunk_start(chunk: &ColumnChunkMetaData) -> i64 {
    chunk.dictionary_page_offset().filter(|&offset| offset > 0).unwrap_or(chunk.data_page_offset())
}

/// Supplies one column chunk's pages to the crate's column reader, decompressed and without their repetition
/// levels.
pub struct ChunkPages {
    session: Arc<Session>,
    codec: CompressionCodec,
    is_optional: bool,
    max_repetition_level: u8,
    /// For a column inside a list or map, where each page's repetition levels are sent. The channel never
    /// holds more than those of one batch's pages.
    repetitions: Option<mpsc::Sender<RepetitionLevels>>,
    /// The memory that the crate takes for each entry of the dictionary.
    entry_size: usize,
    /// The part of the column chunk that has not been read into `buffer`, as offsets in the file.
    unread: Range<u64>,
    /// How far the last page may extend past `unread`. Before version 1.2.9, parquet-mr left the dictionary
    /// page's header out of a column chunk's size.
    overrun: u64,
    read_ahead: usize,
    buffer: Vec<u8>,
    consumed: usize,
    buffer_memory: Reservation,
    dictionary_memory: Reservation,
}

impl ChunkPages {
    pub fn new(session: &Arc<Session>, chunk: &ColumnChunkMetaData, read_ahead: usize) -> Result<Self> {
        let codec = chunk.compression_codec();
        if codec == CompressionCodec::LZO {
            let cause = format!(
                "The column {:.200} is compressed with LZO, and not with Snappy, GZIP, ZSTD, LZ4 or Brotli",
                chunk.column_path().to_string()
            );
            return Err(Code::ParquetUnsupportedCompressionCodec.because(cause));
        }
        let (start, len) = (chunk_start(chunk) as u64, chunk.compressed_size() as u64);
        let end = start.checked_add(len).filter(|&end| end <= session.object_size);
        Ok(Self {
            session: session.clone(),
            codec,
            is_optional: chunk.column_descr().max_def_level() > 0,
            // This fits, since `footer::read` has limited the schema's depth.
            max_repetition_level: chunk.column_descr().max_rep_level() as u8,
            repetitions: None,
            entry_size: if matches!(chunk.column_type(), Type::BYTE_ARRAY | Type::FIXED_LEN_BYTE_ARRAY) {
                32
            } else {
                12
            },
            unread: start..end.ok_or_else(|| malformed("a column lies outside it"))?,
            overrun: 0,
            read_ahead,
            buffer: Vec::new(),
            consumed: 0,
            buffer_memory: session.reserve(0)?,
            dictionary_memory: session.reserve(0)?,
        })
    }

    pub fn sending_repetitions_to(self, sender: mpsc::Sender<RepetitionLevels>) -> Self {
        Self { repetitions: Some(sender), ..self }
    }

    fn buffered(&self) -> &[u8] {
        &self.buffer[self.consumed..]
    }

    /// Reads at least `min_bytes` more of the column chunk into `buffer`.
    fn read(&mut self, min_bytes: usize) -> Result<()> {
        if self.unread.start + min_bytes as u64 > self.unread.end {
            self.unread.end =
                self.session.object_size.min(self.unread.end + std::mem::take(&mut self.overrun));
        }
        let end = self.unread.end.min(self.unread.start + min_bytes.max(self.read_ahead) as u64);
        if end - self.unread.start < min_bytes as u64 {
            return Err(malformed("a page is damaged, or runs past its column's end"));
        }
        self.buffer.drain(..std::mem::take(&mut self.consumed));
        self.buffer_memory.grow_to(self.buffer.len() + (end - self.unread.start) as usize)?;
        self.buffer = self.session.read_all(self.unread.start..end, std::mem::take(&mut self.buffer))?;
        self.unread.start = end;
        Ok(())
    }

    fn next_page(&mut self) -> Result<Option<Page>> {
        while !(self.unread.is_empty() && self.buffered().is_empty()) {
            self.session.check_cancelled()?;
            let Some((header, len)) = PageHeader::parse(self.buffered()) else {
                if self.buffered().len() > MAX_HEADER_BYTES {
                    return Err(malformed("a page's header can't be read"));
                }
                self.read(1)?;
                continue;
            };
            self.consumed += len;
            let stored = header.size(COMPRESSED_SIZE)?;
            if self.buffered().len() < stored {
                self.read(stored - self.buffered().len())?;
            }
            self.consumed += stored;
            match header.outer[PAGE_TYPE] {
                DICTIONARY_PAGE => self.overrun = len as u64,
                // A data page without values is skipped, since the crate would take it for the end of the
                // column.
                DATA_PAGE | DATA_PAGE_V2 if header.number(NUM_VALUES)? > 0 => {}
                _ => continue,
            }
            return self.decode_page(&header, self.consumed - stored..self.consumed).map(Some);
        }
        Ok(None)
    }

    /// Checks and decompresses a page, whose first `levels_len` bytes are not compressed.
    fn decompress(&self, header: &PageHeader, stored: &[u8], levels_len: usize) -> Result<Vec<u8>> {
        if header
            .crc
            .is_some_and(|crc| crc_fast::checksum(CrcAlgorithm::Crc32IsoHdlc, stored) != u64::from(crc))
        {
            return Err(malformed("a page does not match its CRC"));
        }
        let is_uncompressed =
            header.outer[PAGE_TYPE] == DATA_PAGE_V2 && header.inner[V2_IS_COMPRESSED] == Some(0);
        let (codec, size) = (
            if is_uncompressed { CompressionCodec::UNCOMPRESSED } else { self.codec },
            header.size(UNCOMPRESSED_SIZE)?,
        );
        let parts = stored.split_at_checked(levels_len).filter(|_| levels_len <= size);
        let (levels, compressed) = parts.ok_or_else(|| malformed("a page is shorter than its levels"))?;
        let _memory = self.session.reserve(compression::memory(codec, compressed))?;
        let mut bytes = vec![0; size];
        bytes[..levels_len].copy_from_slice(levels);
        compression::decompress(codec, compressed, &mut bytes[levels_len..])
            .map_err(|error| malformed(format_args!("a page does not decompress: {error}")))?;
        self.session.record_processed(size);
        Ok(bytes)
    }

    /// The range of a decompressed page that holds its repetition levels, which come first.
    fn find_repetitions(&self, header: &PageHeader, bytes: &[u8]) -> Result<Range<usize>> {
        match header.outer[PAGE_TYPE] {
            DATA_PAGE_V2 => Ok(0..header.number(V2_REPETITION_BYTES)? as usize),
            DATA_PAGE if self.max_repetition_level > 0 => {
                if header.encoding(REPETITION_ENCODING)? != Encoding::RLE {
                    let cause = "Repetition levels in another encoding than RLE are not supported";
                    return Err(Code::ParquetParsingError.because(cause));
                }
                let range = bytes.first_chunk().map(|len| 4..4 + u32::from_le_bytes(*len) as usize);
                range
                    .filter(|range| range.end <= bytes.len())
                    .ok_or_else(|| malformed("a page is shorter than its levels"))
            }
            _ => Ok(0..0),
        }
    }

    fn decode_page(&mut self, header: &PageHeader, stored: Range<usize>) -> Result<Page> {
        let (num_values, size, is_version_2) = (
            header.number(NUM_VALUES)?,
            header.size(UNCOMPRESSED_SIZE)?,
            header.outer[PAGE_TYPE] == DATA_PAGE_V2,
        );
        let levels_len = if is_version_2 {
            header.number(V2_DEFINITION_BYTES)? as usize + header.number(V2_REPETITION_BYTES)? as usize
        } else {
            0
        };
        let mut memory = self.session.reserve(size)?;
        let bytes = self.decompress(header, &self.buffer[stored], levels_len)?;

        let repetitions = self.find_repetitions(header, &bytes)?;

        let encoding = header.encoding(if is_version_2 { V2_ENCODING } else { ENCODING })?;
        if matches!(encoding, Encoding::DELTA_LENGTH_BYTE_ARRAY | Encoding::DELTA_BYTE_ARRAY) {
            memory.grow_to(size + 2 * size_of::<i32>() * num_values as usize)?;
            let has_length_of_levels = self.is_optional && !is_version_2;
            let are_levels_rle =
                !has_length_of_levels || header.encoding(DEFINITION_ENCODING)? == Encoding::RLE;
            let prefix = longest_prefix(
                &bytes[levels_len.max(repetitions.end)..],
                has_length_of_levels,
                encoding,
                num_values,
            );
            let prefix = prefix
                .filter(|&len| are_levels_rle && len <= size)
                .ok_or_else(|| malformed("a page's lengths are wrong"))?;
            // With DELTA_BYTE_ARRAY, the crate gives each value of a batch its own copy of the prefix that it
            // shares with the value before it.
            let copies = prefix * ROWS_PER_BATCH.min(num_values as usize) + if prefix > 0 { size } else { 0 };
            memory.grow_to(size + 2 * size_of::<i32>() * num_values as usize + copies)?;
        }
        let mut buf = Bytes::from_owner(PageBuffer { bytes, _memory: memory });
        let encoded = buf.split_to(repetitions.end).slice(repetitions.start..);
        if let Some(sender) = self.repetitions.as_ref().filter(|_| header.outer[PAGE_TYPE] != DICTIONARY_PAGE)
        {
            // This can't fail, since the receiver lives as long as this reader.
            let _ = sender.send(RepetitionLevels::new(encoded, num_values, self.max_repetition_level));
        }
        Ok(match header.outer[PAGE_TYPE] {
            DICTIONARY_PAGE => {
                self.dictionary_memory.grow_to(num_values as usize * self.entry_size)?;
                Page::DictionaryPage { buf, num_values, encoding, is_sorted: false }
            }
            _ if is_version_2 => Page::DataPageV2 {
                buf,
                num_values,
                encoding,
                num_nulls: header.number(V2_NUM_NULLS)?,
                num_rows: header.number(V2_NUM_ROWS)?,
                def_levels_byte_len: header.number(V2_DEFINITION_BYTES)?,
                rep_levels_byte_len: 0,
                is_compressed: false,
                statistics: None,
            },
            _ => {
                let (def_level_encoding, rep_level_encoding) =
                    (header.encoding(DEFINITION_ENCODING)?, header.encoding(REPETITION_ENCODING)?);
                Page::DataPage {
                    buf,
                    num_values,
                    encoding,
                    def_level_encoding,
                    rep_level_encoding,
                    statistics: None,
                }
            }
        })
    }
}

/// Validates the lengths at the start of a page of delta-encoded byte arrays, and returns the longest prefix
/// that a value shares with the one before it. `has_length_of_levels` says that definition levels, preceded
/// by their length, come first.
fn longest_prefix(
    mut bytes: &[u8],
    has_length_of_levels: bool,
    encoding: Encoding,
    count: u32,
) -> Option<usize> {
    if has_length_of_levels {
        let (len, rest) = bytes.split_first_chunk()?;
        bytes = rest.get(u32::from_le_bytes(*len) as usize..)?;
    }
    if bytes.is_empty() {
        return Some(0);
    }
    let prefix =
        if encoding == Encoding::DELTA_BYTE_ARRAY { delta::max_value(&mut bytes, count)? } else { 0 };
    delta::max_value(&mut bytes, count).map(|_| prefix as usize)
}

impl Iterator for ChunkPages {
    type Item = parquet::errors::Result<Page>;

    fn next(&mut self) -> Option<Self::Item> {
        self.get_next_page().transpose()
    }
}

/// The crate needs the last three methods only to skip rows or to read repetition levels, and it does neither
/// here.
impl PageReader for ChunkPages {
    fn get_next_page(&mut self) -> parquet::errors::Result<Option<Page>> {
        self.next_page().map_err(|error| ParquetError::External(error.into()))
    }

    fn peek_next_page(&mut self) -> parquet::errors::Result<Option<PageMetadata>> {
        Err(ParquetError::NYI("looking ahead".into()))
    }

    fn skip_next_page(&mut self) -> parquet::errors::Result<()> {
        self.get_next_page().map(drop)
    }

    fn at_record_boundary(&mut self) -> parquet::errors::Result<bool> {
        Ok(true)
    }
}
