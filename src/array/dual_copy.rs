//! A structure of one sector that is stored twice on a drive: the superblock, or an index's root.
//!
//! The copies are written one after the other, so a power cut can tear only one.

use super::record_header::{RecordFormat, Versioned};
use crate::device::{Device, Fault, SECTOR};

/// The newest good copy of such a structure, and the state of the other copy.
#[derive(Clone)]
pub struct DualCopy<T> {
    pub value: T,
    /// The sector from which `value` was decoded.
    pub sector: Vec<u8>,
    /// The offset of the other copy, if that is damaged or older.
    stale_offset: Option<u64>,
    /// Whether the other copy is unreadable or fails its checksum, and not merely older.
    pub other_is_damaged: bool,
    /// The version of the structure that this program writes.
    current_version: u32,
}

impl<T: Versioned> DualCopy<T> {
    /// Reads both copies, and picks the good one with the greater `recency`. Returns `None` if both can be
    /// read but neither is good. Fails if either has a newer format, or if one can't be read and the other is
    /// not good.
    pub async fn read<Recency: Ord>(
        device: &Device,
        offsets: [u64; 2],
        format: &RecordFormat,
        salt: u64,
        recency: impl Fn(&T) -> Recency,
    ) -> Result<Option<Self>, Fault> {
        let mut good = Vec::new();
        let mut unreadable = None;
        for (offset, other) in offsets.into_iter().zip(offsets.into_iter().rev()) {
            match device
                .read_bytes(offset, SECTOR)
                .await
                .and_then(|sector| Ok((format.decode(salt, &sector)?, sector)))
            {
                Ok((value, sector)) => good.push(Self {
                    value,
                    sector: sector.to_vec(),
                    stale_offset: Some(other),
                    other_is_damaged: true,
                    current_version: format.version,
                }),
                Err(Fault::Damaged(_)) => {}
                Err(newer @ Fault::Newer { .. }) => return Err(newer),
                Err(fault) => unreadable = Some(fault),
            }
        }
        if let [first, second] = &good[..] {
            let agree = first.sector == second.sector;
            good.iter_mut().for_each(|copy| {
                (copy.stale_offset, copy.other_is_damaged) = (copy.stale_offset.filter(|_| !agree), false)
            });
        }
        match (good.into_iter().max_by_key(|copy| recency(&copy.value)), unreadable) {
            (None, Some(fault)) => Err(fault),
            (latest, _) => Ok(latest),
        }
    }

    /// Whether the good copy was written in an earlier version of its format.
    pub fn has_earlier_format(&self) -> bool {
        RecordFormat::version_of(&self.sector).is_some_and(|version| version < self.current_version)
    }

    /// The offsets that must be written for both copies to hold `sector`. The worse copy comes first, so that
    /// the good one survives a torn write.
    pub fn offsets_to_write(&self, offsets: [u64; 2], sector: &[u8]) -> Vec<u64> {
        let mut offsets = Vec::from(offsets);
        offsets.sort_by_key(|&offset| Some(offset) != self.stale_offset);
        offsets.retain(|&offset| Some(offset) == self.stale_offset || self.sector != sector);
        offsets
    }

    /// Makes the good copy durable, and then overwrites the other if it differs.
    pub fn repair(&self, device: Device) -> impl Future<Output = Result<(), Fault>> + use<T> {
        let (stale_offset, sector) = (self.stale_offset, self.sector.clone());
        async move {
            device.flush().await?;
            device.write_sector_copies(stale_offset, &sector).await
        }
    }
}
