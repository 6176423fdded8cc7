//! The configuration file: TOML whose keys are the flags of `serve`.

use std::path::Path;

use clap::{Args, Command};
use toml::de::DeTable;

use super::options::Options;
use crate::cli::input::read_text;
use crate::node::{Context, Error};

const MAX_BYTES: usize = 1 << 20;
/// How similar an unknown key must be to a known one for that to be suggested. The measure is Jaro's, which
/// clap uses for a misspelt flag.
const MIN_SIMILARITY: f64 = 0.7;

pub fn read(path: &Path) -> Result<Options, Error> {
    parse(&read_text(path, MAX_BYTES)?).context(path.display())
}

fn keys() -> Vec<String> {
    let flags = Options::augment_args(Command::new("serve"));
    flags.get_arguments().filter_map(|flag| flag.get_long()).chain(["data"]).map(String::from).collect()
}

fn parse(text: &str) -> Result<Options, String> {
    let (table, known) = (DeTable::parse(text).map_err(|error| error.to_string())?, keys());
    let unknown = table.get_ref().keys().filter(|key| !known.iter().any(|name| name == key.get_ref()));
    let Some(key) = unknown.min_by_key(|key| key.span().start) else {
        return toml::from_str(text).map_err(|error| error.to_string());
    };
    let line = 1 + text[..key.span().start].matches('\n').count();
    let tidied = key.get_ref().trim_start_matches('-').to_ascii_lowercase().replace('_', "-");
    let similarity = known.iter().map(|name| (strsim::jaro(&tidied, name), name));
    let advice = match similarity.max_by(|(one, _), (other, _)| one.total_cmp(other)) {
        Some((similarity, name)) if similarity > MIN_SIMILARITY => format!("did you mean `{name}`?"),
        _ => format!("the keys are `{}`", known.join("`, `")),
    };
    Err(format!("line {line} has the unknown key {:?}; {advice}", key.get_ref()))
}

#[cfg(test)]
mod tests {
    use super::*;

    const FILE: &str = "memory = \"256MiB\"\ncores = \"3,0-1\"\ndrive = [\"a\"]\n";

    fn read_bytes(bytes: &[u8]) -> Result<Options, String> {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, bytes).unwrap();
        read(file.path()).map_err(|error| error.0)
    }

    #[test]
    fn a_file_reads_the_same_however_it_was_saved_or_typed() {
        let variants = [
            format!("\u{feff}{FILE}"),
            FILE.replace('\n', "\r\n"),
            FILE.replace("MiB", " mib"),
            "memory = 268435456\ncores = [0, 1, 3]\ndrive = 'a'".into(),
        ];
        let clean = parse(FILE).unwrap();
        assert_eq!((clean.memory.map(|size| size.0), clean.drive.len()), (Some(256 << 20), 1));
        for text in variants {
            assert_eq!(read_bytes(text.as_bytes()).unwrap(), clean, "{text}");
        }
    }

    #[test]
    fn a_bad_file_is_refused_with_its_cause() {
        let utf_16: Vec<_> = FILE.encode_utf16().flat_map(u16::to_le_bytes).collect();
        assert!(read_bytes(&utf_16).unwrap_err().contains("UTF-8"));
        for (wrong, advice) in [
            ("coers", "did you mean `cores`?"),
            ("Admin_Listen", "did you mean `admin-listen`?"),
            ("--shards", "did you mean `shards`?"),
            ("zzz", "the keys are `listen`, "),
        ] {
            let refusal = parse(&FILE.replace("cores", wrong)).unwrap_err();
            assert!(
                refusal.starts_with(&format!("line 2 has the unknown key \"{wrong}\"; {advice}")),
                "{refusal}"
            );
        }
        let refusal = parse(&FILE.replace("256MiB", "plenty")).unwrap_err();
        assert!(refusal.contains("line 1") && refusal.contains("not a size"), "{refusal}");
    }

    #[test]
    fn the_example_has_every_flag_and_each_takes_effect() {
        let example = include_str!("../../../tuning/penstock.toml");
        assert_eq!(parse(example).unwrap(), Options::default());
        for key in keys() {
            let line = example.lines().find_map(|line| {
                line.strip_prefix('#').filter(|line| line.starts_with(&format!("{key} = ")))
            });
            let read = || parse(line.unwrap_or_else(|| panic!("the example lacks {key}"))).unwrap();
            assert_ne!(read(), Options::default(), "{key}");
            assert_eq!(Options::default().or(read()), read(), "{key}");
        }
    }
}
