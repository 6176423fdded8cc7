//! Reads the kinds of row and the variants of stored enums from the node's source, so that nobody has to
//! remember to list a new one in the tests.

use std::fs;
use std::path::Path;

/// The modules whose types are stored in rows.
const MODULES: [&str; 3] = ["catalog", "digest", "schema"];

fn read(path: &Path) -> String {
    match fs::read_dir(path) {
        Ok(entries) => entries.map(|entry| read(&entry.unwrap().path())).collect(),
        Err(_) => fs::read_to_string(path).unwrap(),
    }
}

/// The text of a file below `src`, or of all the files in a folder.
pub fn source(path: &str) -> String {
    read(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src").join(path))
}

pub fn of_row_types() -> String {
    MODULES.map(source).concat()
}

/// The key prefix of each kind of row in a shard. The rows of a data id have `d` followed by a letter of
/// their own.
pub fn kinds_of_row() -> Vec<String> {
    let keys = source("schema/keys.rs");
    let kind = |line: &str| {
        let letter = line.split_once("b\"")?.1.split('"').next()?;
        Some(if line.contains("const ") { letter.into() } else { format!("d{letter}") })
    };
    keys.lines().filter_map(kind).filter(|kind| kind != "d").collect()
}

/// The names of an enum's variants, in order. This relies on rustfmt's layout.
pub fn variants(source: &str, name: &str) -> Vec<String> {
    let opening = format!("enum {name} {{\n");
    let [_, rest] = source.split(&opening).collect::<Vec<_>>()[..] else {
        panic!("the source has no enum {name}, or several")
    };
    let lines = rest.lines().take_while(|line| *line != "}").filter_map(|line| line.strip_prefix("    "));
    let variants = lines.filter(|line| line.starts_with(|first: char| first.is_ascii_uppercase()));
    variants.map(|line| line.chars().take_while(char::is_ascii_alphanumeric).collect()).collect()
}
