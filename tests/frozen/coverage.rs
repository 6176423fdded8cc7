//! Finds what a store lacks: a kind of row, a variant of an enum, a field that is never set, or a structure
//! of an index.
//!
//! The kinds and variants are read from the node's source, so a new one is reported until a store contains
//! it.

use std::collections::{BTreeMap, BTreeSet};

use super::fields::Fields;
use super::image::Image;
use super::sources;

/// The structures that the generator can't leave in a store, each with the reason.
const NOT_GENERATED: [&str; 4] = [
    // Needs an Azure account that archives blobs.
    "pool_copy restored_until",
    // These exist only while a transfer or a pass is under way.
    "remote_upload upload_id",
    "row_j after",
    // Needs the set of drives to change while a part is being written.
    "DataOwner::Upload",
];

/// Decodes rows by the rules in `rows.txt`, and remembers which fields and variants occur in them.
struct Coverage {
    /// Each rule's alternatives, each as a list of fields. Only the rule for an enum has more than one.
    rules: BTreeMap<&'static str, Vec<Vec<&'static str>>>,
    /// The labels of the fields that were set, and `RULE POSITION` for each variant that occurred.
    seen: BTreeSet<String>,
}

/// Splits a field of `rule` into its label and its shape.
fn parse<'a>(rule: &str, field: &'a str) -> (String, &'a str) {
    let (name, shape) = field.split_once(':').unwrap_or((field.trim_start_matches(['?', '*']), field));
    (format!("{rule} {name}"), shape)
}

impl Coverage {
    fn new() -> Self {
        let lines = include_str!("rows.txt").lines().filter(|line| !line.starts_with('#'));
        let rules = lines.filter_map(|line| line.split_once(" = ")).map(|(name, choices)| {
            (name, choices.split(" | ").map(|fields| fields.split(' ').collect()).collect())
        });
        Self { rules: rules.collect(), seen: BTreeSet::new() }
    }

    fn row(&mut self, rule: &str, value: &[u8]) {
        let mut fields = Fields(&value[1..]);
        self.shape(rule, rule, &mut fields);
        assert!(fields.0.is_empty(), "{rule} has more fields than rows.txt: {}", hex::encode(value));
        self.seen.insert(rule.into());
    }

    fn shape(&mut self, label: &str, shape: &str, fields: &mut Fields) {
        let item = if shape == "flag" { Some("-") } else { shape.strip_prefix(['?', '*']) };
        // An option is encoded like a list of at most one item. So is a flag, whose item has no bytes.
        if let Some(item) = item {
            for _ in 0..fields.number() {
                self.seen.insert(label.into());
                self.shape(label, item, fields);
            }
            return;
        }
        match (shape, shape.parse()) {
            (_, Ok(len)) => _ = fields.raw(len),
            ("n", _) => _ = fields.number(),
            ("s", _) => _ = fields.bytes(),
            ("..", _) => fields.0 = &[],
            ("-", _) => {}
            (rule, _) => {
                let choices = self.rules.get(rule).unwrap_or_else(|| panic!("rows.txt has no {rule}"));
                let choice = if choices.len() > 1 { fields.number() } else { 0 };
                let chosen = choices.get(choice).unwrap_or_else(|| panic!("{rule} has no choice {choice}"));
                for field in chosen.clone() {
                    let (label, shape) = parse(rule, field);
                    self.shape(&label, shape, fields);
                }
                self.seen.insert(format!("{rule} {choice}"));
            }
        }
    }

    fn unseen(&self) -> Vec<String> {
        let kinds = sources::kinds_of_row().into_iter().map(|kind| format!("row_{kind}"));
        let (mut wanted, mut absent, source) = (Vec::from_iter(kinds), Vec::new(), sources::of_row_types());
        for (rule, choices) in &self.rules {
            assert!(!rule.starts_with("row_") || wanted.contains(&rule.to_string()), "keys.rs has no {rule}");
            let fields = choices.iter().flatten().map(|field| parse(rule, field));
            let optional = fields.filter(|(_, shape)| shape.starts_with(['?', '*']) || *shape == "flag");
            wanted.extend(optional.map(|(label, _)| label));
            if choices.len() > 1 {
                let variants = sources::variants(&source, rule);
                assert!(variants.len() >= choices.len(), "{rule} has only the variants {variants:?}");
                let unseen =
                    (0..).zip(variants).filter(|(at, _)| !self.seen.contains(&format!("{rule} {at}")));
                absent.extend(unseen.map(|(_, variant)| format!("{rule}::{variant}")));
            }
        }
        absent.extend(wanted.into_iter().filter(|label| !self.seen.contains(label)));
        absent
    }
}

/// Names each kind of row, optional field and variant that `rows.txt` describes.
pub fn all_structures() -> Vec<String> {
    Coverage::new().unseen()
}

/// Names each structure that a node can store and that `image` doesn't contain.
pub fn missing_structures(image: &Image) -> Vec<String> {
    let mut coverage = Coverage::new();
    for (slot, index) in image.indices.iter().enumerate() {
        for (key, value) in index.rows.iter().filter_map(|(key, value)| Some((key, value.as_ref()?))) {
            let rule = match (slot, key[0] as char) {
                (0, _) => "Entry".into(),
                (_, 'd') => format!("row_d{}", key[13] as char),
                (_, kind) => format!("row_{kind}"),
            };
            coverage.row(&rule, value);
        }
    }
    let mut absent = coverage.unseen();
    absent.retain(|label| !NOT_GENERATED.contains(&label.as_str()));

    let (catalog, shards) = image.indices.split_first().unwrap();
    let mut require = |holds: bool, what: &str| absent.extend((!holds).then(|| what.into()));
    require(catalog.levels > 0 && !catalog.replayed.is_empty(), "a catalog with a table and a log to replay");
    require(
        shards.iter().any(|shard| shard.levels > 1 && shard.tombstones_in_tables > 0),
        "levels with tombstones",
    );
    for (choice, change) in sources::variants(&sources::source("index"), "Mutation<'a>").iter().enumerate() {
        let is_only_in_format_1 = change.starts_with("Mark");
        require(
            is_only_in_format_1 || shards.iter().any(|shard| shard.replayed.contains(&choice)),
            &format!("{change} in a log"),
        );
    }
    require(shards.iter().any(|shard| shard.max_partitions_per_table > 1), "a table of several partitions");
    for (kind, name) in [(0, "a word row"), (1, "a zone row")] {
        let mut rows = shards.iter().flat_map(|shard| &shard.space_rows);
        require(rows.any(|(key, value)| key[1] == kind && value.is_some()), name);
    }
    for (job, name) in (0..).zip(sources::variants(&sources::source("schema"), "JobKind")) {
        let is_saved = shards.iter().any(|shard| matches!(shard.rows.get(&[b'n', job][..]), Some(Some(_))));
        require(is_saved, &format!("the pass state of JobKind::{name}"));
    }
    absent
}
