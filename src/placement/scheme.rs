//! How many drives some bytes lie on, and how many of those they can do without.

use std::fmt;

use serde::{Deserialize, Serialize};

/// Parity would save little on so few bytes, and every read would touch several drives.
const MAX_SIZE_FOR_COPIES: u64 = 200_000;

/// Columns of data and of parity. With one column of data, the parity is copies of it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Scheme {
    pub data: u8,
    pub parity: u8,
}

impl Scheme {
    pub const MAX_COPIES: usize = 8;
    pub const CODES: [(u8, u8); 9] = [(2, 1), (4, 1), (6, 1), (4, 2), (6, 2), (8, 2), (6, 3), (9, 3), (7, 5)];

    /// At least one.
    pub fn copies(count: usize) -> Self {
        Self { data: 1, parity: count.saturating_sub(1) as u8 }
    }

    pub fn is_copies(self) -> bool {
        self.data == 1
    }

    pub fn drives(self) -> usize {
        usize::from(self.data) + usize::from(self.parity)
    }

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
