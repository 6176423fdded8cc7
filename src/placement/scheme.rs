//! Protection schemes: over how many drives data is spread, and how many of them it can lose.

use std::fmt;

use serde::{Deserialize, Serialize};

/// An object up to this size is stored as copies, even if its rule names an erasure code. Parity would save
/// little on so few bytes, and every read would touch several drives.
const MAX_SIZE_FOR_COPIES: u64 = 200_000;

/// How many columns of data and of parity a chunk has, each on a different drive. With one column of data,
/// the parity columns are copies of it: three copies are `data: 1, parity: 2`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Scheme {
    pub data: u8,
    pub parity: u8,
}

impl Scheme {
    pub const MAX_COPIES: usize = 8;
    /// The erasure codes that a policy may name, as (data, parity).
    pub const CODES: [(u8, u8); 9] = [(2, 1), (4, 1), (6, 1), (4, 2), (6, 2), (8, 2), (6, 3), (9, 3), (7, 5)];

    /// The scheme with `count` copies. A count of zero gives one copy.
    pub fn copies(count: usize) -> Self {
        Self { data: 1, parity: count.saturating_sub(1) as u8 }
    }

    pub fn is_copies(self) -> bool {
        self.data == 1
    }

    pub fn drives(self) -> usize {
        usize::from(self.data) + usize::from(self.parity)
    }

    /// The scheme for an object of `size` bytes. A small object gets copies that survive as many lost drives:
    /// three copies instead of 4+2.
    pub fn for_size(self, size: u64) -> Self {
        if size <= MAX_SIZE_FOR_COPIES { Self { data: 1, ..self } } else { self }
    }
}

impl fmt::Display for Scheme {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.data, self.parity) {
            (1, 0) => out.write_str("1 copy"),
            (1, _) => write!(out, "{} copies", self.drives()),
            (data, parity) => write!(out, "{data}+{parity}"),
        }
    }
}
