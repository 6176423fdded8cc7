//! The actions that a statement's `Action` or `NotAction` covers.

use std::sync::LazyLock;

use super::action::{Action, NAMES, UNUSED};
use super::attachment::{AttachedTo, is_of_another_service};
use super::pattern::Pattern;

#[derive(Clone, Copy)]
pub(super) struct Actions {
    /// A bit for each [`Action`].
    needed: u128,
    pub are_all_on_objects: bool,
}

const _: () = assert!(NAMES.len() <= u128::BITS as usize);

/// With their prefix and in lower case. Those of [`Action`] come first, in its order.
static ALL_NAMES: LazyLock<Vec<String>> = LazyLock::new(|| {
    let names = NAMES.iter().copied().chain(UNUSED.split_ascii_whitespace());
    names.map(|name| format!("s3:{}", name.to_ascii_lowercase())).collect()
});

fn is_on_objects(name: &str) -> bool {
    let has_any = |words: [&str; 2]| words.iter().any(|word| name.contains(word));
    has_any(["object", "multipart"]) && !has_any(["bucket", "accesspoint"])
}

impl Actions {
    pub fn compile(patterns: &[&str], negated: bool, holder: AttachedTo<'_>) -> Result<Self, String> {
        let mut is_named = vec![false; ALL_NAMES.len()];
        for text in patterns.iter().filter(|text| !is_of_another_service(text, holder)) {
            let (pattern, mut names_any) = (Pattern::with_wildcards(&text.to_ascii_lowercase())?, false);
            for (name, is_named) in ALL_NAMES.iter().zip(&mut is_named) {
                if pattern.matches_plainly(name) {
                    (*is_named, names_any) = (true, true);
                }
            }
            if !names_any {
                return Err(format!("{text:?} is no action of S3"));
            }
        }
        let covered = || (0..ALL_NAMES.len()).filter(|&at| is_named[at] != negated);
        Ok(Self {
            needed: covered().filter(|&at| at < NAMES.len()).map(|at| 1u128 << at).sum(),
            are_all_on_objects: covered().all(|at| is_on_objects(&ALL_NAMES[at])),
        })
    }

    pub fn contains(self, action: Action) -> bool {
        self.needed >> action as u32 & 1 == 1
    }
}
