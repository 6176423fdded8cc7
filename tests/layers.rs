//! Each top-level module uses only those in the rows below its own.

use std::fs;
use std::path::{Path, PathBuf};

const ROWS: [&[&str]; 14] = [
    &["simulation"],
    &["cli"],
    &["node"],
    &["admin"],
    &["s3"],
    &["jobs"],
    &["http", "select", "audit"],
    &["store"],
    &["placement", "remote"],
    &["catalog"],
    &["index"],
    &["drive"],
    &["digest", "cipher"],
    &["runtime"],
];

/// Modules, and lower ones that they must know nothing of all the same.
const STRANGERS: [(&[&str], &[&str]); 3] = [
    (&["http", "select", "audit"], &["store", "placement", "remote", "catalog", "index", "drive"]),
    (&["placement", "remote"], &["index"]),
    (&["digest", "cipher"], &["runtime"]),
];

fn row(module: &str) -> Option<usize> {
    ROWS.iter().position(|row| row.contains(&module))
}

fn may_use(user: &str, used: &str) -> bool {
    let strangers = STRANGERS.iter().any(|(users, unknown)| users.contains(&user) && unknown.contains(&used));
    user == used || (row(used) > row(user) && !strangers)
}

fn rust_files(path: &Path) -> Vec<PathBuf> {
    match fs::read_dir(path) {
        Ok(entries) => entries.flat_map(|entry| rust_files(&entry.unwrap().path())).collect(),
        Err(_) => {
            path.extension().filter(|extension| *extension == "rs").map(|_| path.into()).into_iter().collect()
        }
    }
}

/// The top-level modules named in a file that lies `depth` modules below the crate's root.
fn used_modules(source: &str, depth: usize) -> Vec<String> {
    let code =
        source.lines().filter(|line| !line.trim_start().starts_with("//")).collect::<Vec<_>>().join("\n");
    // Inside an inline module of tests, `super` is one step further from the root.
    let outside_tests = code.split("mod tests {").next().unwrap();
    let to_root = "super::".repeat(depth);
    let paths = code.split("crate::").skip(1).chain(outside_tests.split(&to_root).skip(1));
    paths.flat_map(first_names).collect()
}

/// The first name of a path, or of each path in a group such as `{a::B, c::{D, E}}`.
fn first_names(path: &str) -> Vec<String> {
    let name = |text: &str| -> String {
        text.trim_start()
            .chars()
            .take_while(|&letter| letter.is_alphanumeric() || "_*".contains(letter))
            .collect()
    };
    if !path.starts_with('{') {
        return vec![name(path)];
    }
    let mut names = Vec::new();
    let mut nesting = 0;
    for (at, letter) in path.char_indices() {
        nesting += i32::from(letter == '{') - i32::from(letter == '}');
        match (nesting, letter) {
            (0, _) => break,
            (1, '{' | ',') => names.push(name(&path[at + 1..])),
            _ => {}
        }
    }
    names.retain(|name| !name.is_empty());
    names
}

#[test]
fn modules_use_only_the_rows_below_them() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let mut breaches = Vec::new();
    for file in rust_files(&root) {
        let path = file.strip_prefix(&root).unwrap().with_extension("");
        let modules: Vec<_> =
            path.iter().map(|name| name.to_str().unwrap()).filter(|&name| name != "mod").collect();
        if matches!(modules[..], ["lib" | "main"]) {
            continue;
        }
        assert!(row(modules[0]).is_some(), "module {} has no row; give it one in this test", modules[0]);
        for used in used_modules(&fs::read_to_string(&file).unwrap(), modules.len()) {
            if !may_use(modules[0], &used) {
                breaches.push(format!("{} uses {used}", file.display()));
            }
        }
    }
    assert!(breaches.is_empty(), "{}", breaches.join("\n"));
}

#[test]
fn every_spelling_of_a_use_is_found() {
    let source = "// crate::cli\nuse crate::{a::{B, C}, d,\n};\nuse super::own;\nfn f(_: crate::e::F, _: super::super::g::H) {}";
    assert_eq!(used_modules(source, 2), ["a", "d", "e", "g"]);
}

#[test]
fn uses_upwards_sideways_and_between_strangers_are_breaches() {
    assert!(may_use("s3", "store"));
    for (user, used) in
        [("store", "s3"), ("http", "select"), ("http", "store"), ("digest", "runtime"), ("s3", "new")]
    {
        assert!(!may_use(user, used), "{user} may use {used}");
    }
}
