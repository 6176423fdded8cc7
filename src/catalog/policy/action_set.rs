//! The actions that a statement's `Action` or `NotAction` covers.

use std::sync::LazyLock;

use super::action::{ACTION_NAMES, Action, UNSUPPORTED_ACTIONS};
use super::attachment::{AttachedTo, belongs_to_other_service};
use super::pattern::Pattern;

/// A set of actions, with wildcards and `NotAction` already resolved.
#[derive(Clone, Copy)]
pub(super) struct ActionSet {
    /// A bit for each [`Action`].
    bits: u128,
    /// Whether every action in the set, supported or not, is one on objects.
    pub has_only_object_actions: bool,
}

const _: () = assert!(ACTION_NAMES.len() <= u128::BITS as usize);

/// The names of all actions, in lower case and with the prefix `s3:`. Those of [`Action`] come first, in its
/// order.
static ALL_NAMES: LazyLock<Vec<String>> = LazyLock::new(|| {
    let names = ACTION_NAMES.iter().copied().chain(UNSUPPORTED_ACTIONS.split_ascii_whitespace());
    names.map(|name| format!("s3:{}", name.to_ascii_lowercase())).collect()
});

fn is_object_action(name: &str) -> bool {
    let has_any = |words: [&str; 2]| words.iter().any(|word| name.contains(word));
    has_any(["object", "multipart"]) && !has_any(["bucket", "accesspoint"])
}

impl ActionSet {
    /// `negated` is true for `NotAction`. A pattern that matches no action is an error, since it is probably
    /// misspelt.
    pub fn compile(patterns: &[&str], negated: bool, attached_to: AttachedTo<'_>) -> Result<Self, String> {
        let mut is_matched = vec![false; ALL_NAMES.len()];
        for text in patterns.iter().filter(|text| !belongs_to_other_service(text, attached_to)) {
            let (pattern, mut matches_any) = (Pattern::with_wildcards(&text.to_ascii_lowercase())?, false);
            for (name, is_matched) in ALL_NAMES.iter().zip(&mut is_matched) {
                if pattern.matches_without_request(name) {
                    (*is_matched, matches_any) = (true, true);
                }
            }
            if !matches_any {
                return Err(format!("{text:?} is no action of S3"));
            }
        }
        let covered = || (0..ALL_NAMES.len()).filter(|&index| is_matched[index] != negated);
        Ok(Self {
            bits: covered().filter(|&index| index < ACTION_NAMES.len()).map(|index| 1u128 << index).sum(),
            has_only_object_actions: covered().all(|index| is_object_action(&ALL_NAMES[index])),
        })
    }

    pub fn contains(self, action: Action) -> bool {
        self.bits >> action as u32 & 1 == 1
    }
}
