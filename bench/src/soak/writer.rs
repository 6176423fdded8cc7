//! One connection's load. No other connection touches its keys, so it knows what each key must hold.

use std::ops::Range;

use anyhow::{Context, Result};

use crate::client::{Client, Endpoint, Stored};

const KIB: usize = 1 << 10;
const MIB: usize = 1 << 20;
/// Each body is a slice, at any offset, of a shared buffer of this many random bytes.
pub const RANDOM_BYTES_LEN: usize = 32 * MIB;
/// A body of this size has two parts.
const IN_PARTS: Range<usize> = 5 * MIB + 1..7 * MIB;

#[derive(Clone, Copy, Debug)]
enum Action {
    Put,
    Get,
    GetRange,
    Head,
    List,
    Delete,
    AbortUpload,
    AbandonPut,
    AbandonGet,
    Reconnect,
}

/// Each action's share, in per cent.
const MIX: [(Action, usize); 10] = [
    (Action::Put, 28),
    (Action::Get, 28),
    (Action::GetRange, 14),
    (Action::Head, 12),
    (Action::List, 4),
    (Action::Delete, 6),
    (Action::AbortUpload, 2),
    (Action::AbandonPut, 2),
    (Action::AbandonGet, 2),
    (Action::Reconnect, 2),
];

/// The sizes that a slot's objects may have. The range is fixed, so that the working set keeps its total
/// size.
fn sizes_of(slot: usize) -> Range<usize> {
    match slot % 64 {
        0 => IN_PARTS,
        1..=4 => 256 * KIB..3 * MIB,
        5..=16 => 16 * KIB..256 * KIB,
        17..=40 => 2 * KIB..16 * KIB,
        41..=60 => 16..2 * KIB,
        _ => 0..16,
    }
}

/// The place of one object in the working set.
#[derive(Clone, Default)]
struct Slot<'a> {
    /// Part of the key. Each delete increments it, so that the index keeps gaining new keys and losing old
    /// ones.
    generation: u64,
    stored: Option<Stored<'a>>,
}

pub struct Writer<'a> {
    client: Client<'a>,
    prefix: String,
    random_bytes: &'a [u8],
    slots: Vec<Slot<'a>>,
    /// What is left of a shuffled `MIX`, so that even a brief run has every action.
    pending_actions: Vec<Action>,
}

impl<'a> Writer<'a> {
    pub fn new(endpoint: &'a Endpoint, number: usize, slots: usize, random_bytes: &'a [u8]) -> Self {
        let (client, prefix) = (Client::new(endpoint), format!("soak-{number}-"));
        Self {
            client,
            prefix,
            random_bytes,
            slots: vec![Slot::default(); slots],
            pending_actions: Vec::new(),
        }
    }

    pub async fn fill(&mut self) -> Result<()> {
        for slot in 0..self.slots.len() {
            self.act(Action::Put, slot).await?;
        }
        Ok(())
    }

    pub async fn step(&mut self) -> Result<()> {
        if self.pending_actions.is_empty() {
            self.pending_actions
                .extend(MIX.iter().flat_map(|&(action, count)| std::iter::repeat_n(action, count)));
            fastrand::shuffle(&mut self.pending_actions);
        }
        let action = self.pending_actions.pop().expect("the actions were just refilled");
        self.act(action, fastrand::usize(..self.slots.len())).await.with_context(|| format!("in {action:?}"))
    }

    pub async fn verify_all(&mut self) -> Result<()> {
        for slot in 0..self.slots.len() {
            self.act(Action::Get, slot).await?;
        }
        self.act(Action::List, 0).await
    }

    async fn act(&mut self, action: Action, slot: usize) -> Result<()> {
        let (key, sizes) = (self.key(slot), sizes_of(slot));
        let bytes = &self.random_bytes[fastrand::usize(..RANDOM_BYTES_LEN - sizes.end)..]
            [..fastrand::usize(sizes.clone())];
        match (action, self.slots[slot].stored) {
            (Action::Put, _) if sizes == IN_PARTS => {
                self.slots[slot].stored = Some(self.client.store_in_parts(&key, bytes).await?);
            }
            (Action::Put, _) => self.slots[slot].stored = Some(self.client.store(&key, bytes).await?),
            (Action::GetRange, Some(stored)) if !stored.bytes.is_empty() => {
                let start = fastrand::usize(..stored.bytes.len());
                let end = fastrand::usize(start + 1..=stored.bytes.len());
                self.client.expect_bytes(&key, stored, Some(start..end)).await?;
            }
            (Action::Get | Action::GetRange, Some(stored)) => {
                self.client.expect_bytes(&key, stored, None).await?
            }
            (Action::Head, Some(stored)) => self.client.expect_head(&key, stored).await?,
            (Action::AbandonGet, Some(_)) => self.client.abandon_get(&key).await?,
            (Action::Get | Action::GetRange | Action::Head | Action::AbandonGet, None) => {
                self.client.expect_missing(&key).await?;
            }
            (Action::List, _) => {
                let entry = |slot: usize| Some((self.key(slot), self.slots[slot].stored?.bytes.len()));
                let expected: Vec<_> = (0..self.slots.len()).filter_map(entry).collect();
                self.client.expect_listing(&self.prefix, &expected).await?;
            }
            (Action::Delete, _) => {
                self.client.remove(&key).await?;
                self.client.expect_missing(&key).await?;
                self.slots[slot] = Slot { generation: self.slots[slot].generation + 1, stored: None };
            }
            (Action::AbortUpload, _) => self.client.abort_after_parts(&key, bytes).await?,
            (Action::AbandonPut, _) => self.client.abandon_put(&key, bytes).await?,
            (Action::Reconnect, _) => self.client.disconnect(),
        }
        Ok(())
    }

    fn key(&self, slot: usize) -> String {
        format!("{}{slot:04}-{}", self.prefix, self.slots[slot].generation)
    }
}
