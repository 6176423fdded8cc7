//! Parses what a controller and a namespace answer to Identify. Offsets and field names are those of NVMe
//! 2.0.

use std::io;
use std::time::Duration;

use crate::device::units::SECTOR;

pub(super) type Page = [u8; 4096];

#[derive(Debug, PartialEq)]
pub(super) struct Controller {
    pub transfer_limit: usize,
    pub has_volatile_cache: bool,
    pub can_deallocate: bool,
    /// The Command Retry Delay Times, CRDT1 to CRDT3. Linux turns their use on (Advanced Command Retry
    /// Enable) if a controller has any.
    pub retry_delays: [Duration; 3],
}

impl Controller {
    pub(super) fn parse(page: &Page) -> Self {
        let (mdts, oncs, vwc) = (page[77], page[520], page[525]);
        Self {
            // MDTS is a power of two of the controller's smallest pages, which have at least 4 KiB. Zero
            // means no limit.
            transfer_limit: if (1..20).contains(&mdts) { 4096 << mdts } else { usize::MAX },
            has_volatile_cache: vwc & 1 != 0,
            can_deallocate: oncs & 4 != 0,
            retry_delays: [128, 130, 132].map(|at| {
                Duration::from_millis(100) * u32::from(u16::from_le_bytes([page[at], page[at + 1]]))
            }),
        }
    }
}

/// A namespace's size and logical block size.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Format {
    pub blocks: u64,
    /// A logical block has `1 << shift` bytes.
    pub shift: u8,
}

impl Format {
    pub(super) fn parse(page: &Page) -> io::Result<Self> {
        let (nlbaf, flbas, dps) = (page[25], page[26], page[29]);
        let number = usize::from(flbas & 15 | if nlbaf >= 16 { flbas >> 1 & 0x30 } else { 0 });
        let [metadata_low, metadata_high, shift, _] = page[128..].as_chunks().0[number];
        let metadata = u16::from_le_bytes([metadata_low, metadata_high]);
        let problem = if dps & 7 != 0 {
            format!("protection information of type {}", dps & 7)
        } else if metadata != 0 {
            format!("{metadata} bytes of metadata for each block")
        } else if !(9..=SECTOR.ilog2()).contains(&shift.into()) {
            format!("blocks of 2^{shift} bytes")
        } else {
            return Ok(Self { blocks: u64::from_le_bytes(page.as_chunks().0[0]), shift });
        };
        Err(io::Error::other(format!(
            "its namespace has {problem}, which passthrough doesn't handle. `nvme format --lbaf=N --pi=0` erases it \
            and gives it a format of 512 or 4096 bytes without metadata; `nvme id-ns -H` lists them"
        )))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn page(bytes: &[(usize, u8)]) -> Page {
        let mut page = [0; _];
        bytes.iter().for_each(|&(at, byte)| page[at] = byte);
        page
    }

    #[test]
    fn only_the_lowest_bit_of_vwc_reports_a_cache() {
        let retry_delays = [Duration::ZERO; 3];
        assert_eq!(
            Controller::parse(&page(&[(77, 5), (520, 0x5f), (525, 6)])),
            Controller {
                transfer_limit: 128 << 10,
                has_volatile_cache: false,
                can_deallocate: true,
                retry_delays
            }
        );
        assert_eq!(
            Controller::parse(&page(&[(520, 0x5b), (525, 7)])),
            Controller {
                transfer_limit: usize::MAX,
                has_volatile_cache: true,
                can_deallocate: false,
                retry_delays
            }
        );
    }

    #[test]
    fn retry_delays_are_in_tenths_of_a_second() {
        let controller = Controller::parse(&page(&[(128, 1), (130, 30), (133, 1)]));
        assert_eq!(controller.retry_delays, [100, 3000, 25_600].map(Duration::from_millis));
    }

    #[test]
    fn the_format_in_use_is_found_among_more_than_sixteen() {
        let format =
            |nlbaf| Format::parse(&page(&[(1, 1), (25, nlbaf), (26, 0x21), (134, 9), (198, 12)])).unwrap();
        assert_eq!(
            (format(7), format(20)),
            (Format { blocks: 256, shift: 9 }, Format { blocks: 256, shift: 12 })
        );
    }

    #[test]
    fn metadata_protection_and_large_blocks_are_refused_by_name() {
        for (bytes, cause) in [
            (&[(128, 8), (130, 9)][..], "8 bytes of metadata"),
            (&[(29, 9), (128, 8), (130, 9)], "protection information of type 1"),
            (&[(130, 14)], "2^14"),
            (&[], "2^0"),
        ] {
            let refusal = Format::parse(&page(bytes)).unwrap_err().to_string();
            assert!(refusal.contains(cause), "{refusal}");
        }
    }
}
