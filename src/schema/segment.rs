//! Where an object's bytes are: in the index itself, in one chunk, in pages of chunks, or in parts.

use serde::{Deserialize, Serialize};

use super::chunk::{BlockEncryption, Chunk};
use super::ids::DataId;

/// Where the bytes of a single PUT or of one part are. Any further rows that hold them are keyed by `data`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Segment {
    pub data: DataId,
    pub layout: Layout,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Layout {
    Empty,
    /// The bytes are in an [`SmallBody`] row.
    Inline,
    /// The bytes are in this one chunk, so reading them needs no further row.
    Direct(Chunk),
    /// The bytes are in the chunks that [`Page`] rows list. Each page covers `page_blocks` blocks.
    Paged {
        page_blocks: u32,
    },
    /// The bytes are in the segments of the [`Part`](super::Part) rows that the
    /// [`PartTable`](super::PartTable) row lists. Only a head has this layout.
    Parts,
}

/// A body of at most one block, in memory. An inline body is stored in the index in this form.
#[derive(Clone, Serialize, Deserialize)]
pub struct SmallBody {
    #[serde(with = "serde_bytes")]
    pub bytes: Vec<u8>,
    pub encryption: Option<BlockEncryption>,
}

/// One page of a large segment's chunk map: consecutive chunks, in order.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Page(pub Vec<Chunk>);
