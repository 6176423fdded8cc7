//! The buckets that a change has come through, by which mirrors and pools that form a loop come to a stop.
//!
//! A node adds its own bucket to the list when it sends a change on, and refuses a change that lists the bucket
//! for which it is meant. A chain of mirrors never lists a bucket twice, so it goes through.

use serde::{Deserialize, Serialize};

use super::Head;

/// Names one bucket of one node. Only that node can make it, and it gives nothing away.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Hop(pub [u8; 8]);

/// From the bucket to which a client wrote, to the one that sent the change here. A client's own change has none.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Via(pub Box<[Hop]>);

/// Where a version has come from. A client may change its tags in any bucket on the way.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Origins {
    pub body: Via,
    pub tags: Via,
}

impl Via {
    pub const MAX_HOPS: usize = 64;

    /// From a header.
    pub fn parse(text: &str) -> Option<Self> {
        let hops = text.split(',').map(|hop| hex::decode_to_array(hop).ok().map(Hop));
        let hops: Box<[Hop]> = hops.take(Self::MAX_HOPS + 1).collect::<Option<_>>()?;
        (hops.len() <= Self::MAX_HOPS).then_some(Self(hops))
    }

    /// The header's value, for the bucket that sends the change on. The oldest hop gives way in a full list, or
    /// any writer could send one and so keep its object from the mirror.
    pub fn header_with(&self, own: Hop) -> String {
        let excess = (self.0.len() + 1).saturating_sub(Self::MAX_HOPS);
        Vec::from_iter(self.0[excess..].iter().chain([&own]).map(|hop| hex::encode(hop.0))).join(",")
    }
}

impl Origins {
    /// As a head keeps it, which is not at all for a client's own write.
    pub fn for_write(via: &Via) -> Option<Box<Self>> {
        (!via.0.is_empty()).then(|| Box::new(Self { body: via.clone(), tags: via.clone() }))
    }
}

impl Head {
    pub fn origins(&self) -> Origins {
        self.origins.as_deref().cloned().unwrap_or_default()
    }

    pub fn set_tags_origin(&mut self, via: &Via) {
        if self.origins.is_some() || !via.0.is_empty() {
            self.origins.get_or_insert_default().tags = via.clone();
        }
    }
}
