//! Loop detection, for nodes that are each other's S3 targets or cloud pools.
//!
//! Each change carries a list of the buckets that it has come through. A node adds its own bucket when it
//! sends a change on, and refuses a change that already lists the bucket that it is meant for. A chain of
//! nodes without a loop never lists a bucket twice, so its changes go through.

use serde::{Deserialize, Serialize};

/// Names one bucket of one node. It is a hash that includes the node's secret salt, so only that node can
/// compute it, and it reveals nothing.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Hop(pub [u8; 8]);

/// The buckets that a change has come through, from the one that a client wrote to, to the one that sent it
/// here. It is empty for a client's own change.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Via(pub Box<[Hop]>);

/// Where a version's body and tags have come from. They can differ, since a client may change the tags in any
/// bucket on the way.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Origins {
    pub body: Via,
    pub tags: Via,
}

impl Via {
    pub const MAX_HOPS: usize = 64;

    /// Parses the header's value: hops in hexadecimal, separated by commas.
    pub fn parse(text: &str) -> Option<Self> {
        let hops = text.split(',').map(|hop| hex::decode_to_array(hop).ok().map(Hop));
        let hops: Box<[Hop]> = hops.take(Self::MAX_HOPS + 1).collect::<Option<_>>()?;
        (hops.len() <= Self::MAX_HOPS).then_some(Self(hops))
    }

    /// The header's value when the bucket `own` sends the change on.
    ///
    /// If the list is full, the oldest hop is dropped. Otherwise any client could send a full list, and so
    /// keep its object from being replicated.
    pub fn header_with(&self, own: Hop) -> String {
        let excess = (self.0.len() + 1).saturating_sub(Self::MAX_HOPS);
        Vec::from_iter(self.0[excess..].iter().chain([&own]).map(|hop| hex::encode(hop.0))).join(",")
    }
}

impl Origins {
    /// The origins for the head of a new version. A client's own write has none.
    pub fn for_write(via: &Via) -> Option<Box<Self>> {
        (!via.0.is_empty()).then(|| Box::new(Self { body: via.clone(), tags: via.clone() }))
    }
}
