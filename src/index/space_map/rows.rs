//! The two kinds of row in the space map.
//!
//! A *word row* covers 64 zones of a drive, with a bit for each in which any sector is used. A *zone row* has
//! the used sectors of one zone, if that is only partly used. So a zone that has a bit and no row is full.

use crate::array::DriveId;
use crate::device::Fault;
use crate::space::Bitmap;

pub const ZONES_PER_WORD: u32 = u64::BITS;

pub type Key = [u8; 8];

#[derive(Clone, Copy)]
pub enum RowKind {
    Word,
    Zone,
}

impl RowKind {
    /// `number` is that of the word or of the zone.
    pub fn key(self, drive: DriveId, number: u32) -> Key {
        ((self as u64) << 48 | u64::from(drive.0) << 32 | u64::from(number)).to_be_bytes()
    }
}

pub fn number_in(key: &[u8]) -> Result<u32, Fault> {
    key.last_chunk().copied().map(u32::from_be_bytes).ok_or_else(malformed)
}

/// The key of the word row that covers a zone, and the zone's bit in it.
pub fn word_of(drive: DriveId, zone: u32) -> (Key, u64) {
    (RowKind::Word.key(drive, zone / ZONES_PER_WORD), 1 << (zone % ZONES_PER_WORD))
}

pub fn decode_word(value: &[u8]) -> Result<u64, Fault> {
    value.try_into().map(u64::from_le_bytes).map_err(|_| malformed())
}

pub fn has_zone_row(used: &Bitmap) -> bool {
    !used.is_empty() && *used != Bitmap::FULL
}

pub fn decode_zone(value: &[u8]) -> Result<Bitmap, Fault> {
    Bitmap::decode(value).filter(has_zone_row).ok_or_else(malformed)
}

fn malformed() -> Fault {
    Fault::Damaged("a row of the space map is malformed".into())
}
