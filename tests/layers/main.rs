//! Dependencies run one way: between the top-level modules, and between the parts of each.

mod modules;

use std::collections::{BTreeMap, BTreeSet};

use modules::{ItemPath, Modules};

/// A module may use only those in the rows below its own.
const ROWS: &[&[&str]] = &[
    &["simulation"],
    &["cli"],
    &["node"],
    &["admin"],
    &["s3"],
    &["jobs"],
    &["http", "select", "audit"],
    &["store"],
    &["shard"],
    &["chunk"],
    &["schema"],
    &["placement", "remote"],
    &["catalog"],
    &["index"],
    &["space"],
    &["array"],
    &["device"],
    &["digest", "cipher"],
    &["runtime"],
];

/// Modules, and lower ones that they must not use all the same.
const FORBIDDEN: &[(&[&str], &[&str])] = &[
    (&["http", "select", "audit"], &["store", "shard", "chunk", "schema", "placement", "remote", "catalog"]),
    (&["http", "select", "audit"], &["index", "space", "array", "device"]),
    (&["placement", "remote"], &["index", "space"]),
    (&["digest", "cipher"], &["runtime"]),
];

fn row(module: &str) -> usize {
    let row = ROWS.iter().position(|row| row.contains(&module));
    row.unwrap_or_else(|| panic!("module {module} has no row; give it one in this test"))
}

fn may_use(user: &str, used: &str) -> bool {
    let is_forbidden = FORBIDDEN.iter().any(|(users, lower)| users.contains(&user) && lower.contains(&used));
    user == used || (row(used) > row(user) && !is_forbidden)
}

fn uses_against_the_rows(modules: &Modules) -> BTreeSet<String> {
    let mut breaches = BTreeSet::new();
    for (path, module) in modules.0.iter().filter(|(path, _)| !path.is_empty()) {
        for used in module.uses.iter().chain(&module.test_uses) {
            if !may_use(&path[0], &used[0]) {
                breaches.insert(format!("{} uses {}", path.join("/"), used[0]));
            }
        }
    }
    breaches
}

/// Each use outside tests: the module that has it, the item, and the module that defines the item.
fn uses(modules: &Modules) -> impl Iterator<Item = (&ItemPath, &ItemPath, ItemPath)> {
    let product = modules.0.iter().filter(|(_, module)| !module.is_test);
    product
        .flat_map(move |(user, module)| module.uses.iter().map(move |item| (user, item, modules.owner(item))))
}

/// A `mod.rs` uses its parts, so a part that uses what it defines closes a cycle.
fn uses_of_a_parent(modules: &Modules) -> BTreeSet<String> {
    uses(modules)
        .filter(|(user, _, owner)| user.len() > owner.len() && user.starts_with(owner))
        .map(|(user, item, _)| format!("{} uses {} of a mod.rs above it", user.join("/"), item.join("::")))
        .collect()
}

/// The uses that lie on a cycle among the files and subfolders of one folder.
fn uses_on_cycles(modules: &Modules) -> BTreeSet<String> {
    let mut edges = BTreeMap::<ItemPath, BTreeMap<ItemPath, String>>::new();
    for (user, item, owner) in uses(modules) {
        if let Some(fork) = user.iter().zip(&owner).position(|(ours, theirs)| ours != theirs) {
            let example = format!("{} uses {}, on a cycle", user.join("/"), item.join("::"));
            edges.entry(user[..=fork].to_vec()).or_default().insert(owner[..=fork].to_vec(), example);
        }
    }
    let reaches = |from: &ItemPath, to: &ItemPath| {
        let (mut seen, mut unvisited) = (BTreeSet::new(), vec![from]);
        while let Some(part) = unvisited.pop() {
            unvisited.extend(
                edges.get(part).into_iter().flat_map(BTreeMap::keys).filter(|&next| seen.insert(next)),
            );
        }
        seen.contains(to)
    };
    let all = edges.iter().flat_map(|(user, used)| used.iter().map(move |edge| (user, edge)));
    all.filter(|(user, (used, _))| reaches(used, user)).map(|(_, (_, example))| example.clone()).collect()
}

/// A method is called without an import, so one in another file would hide a use from the checks above.
fn methods_apart_from_their_type(modules: &Modules) -> BTreeSet<String> {
    let product = modules.0.iter().filter(|(_, module)| !module.is_test);
    let impls = product.flat_map(|(path, module)| module.foreign_impls.iter().map(move |name| (path, name)));
    impls.map(|(path, name)| format!("{} adds methods to {name}", path.join("/"))).collect()
}

#[track_caller]
fn assert_none(breaches: BTreeSet<String>) {
    assert!(breaches.is_empty(), "\n{}", Vec::from_iter(breaches).join("\n"));
}

#[test]
fn modules_use_only_the_rows_below_them() {
    assert_none(uses_against_the_rows(&Modules::of_the_crate()));
}

#[test]
fn no_part_uses_what_its_parent_defines() {
    assert_none(uses_of_a_parent(&Modules::of_the_crate()));
}

#[test]
fn the_parts_of_a_folder_form_no_cycle() {
    assert_none(uses_on_cycles(&Modules::of_the_crate()));
}

#[test]
fn methods_are_in_the_file_of_their_type() {
    assert_none(methods_apart_from_their_type(&Modules::of_the_crate()));
}

#[test]
fn each_kind_of_breach_is_found_in_every_spelling() {
    let files = BTreeMap::from([
        ("lib.rs", "mod index; mod node; mod runtime; mod s3;"),
        ("node.rs", ""),
        ("runtime.rs", ""),
        ("s3.rs", ""),
        ("index/mod.rs", "mod a; mod b; mod c; pub use b::B; pub struct Index;"),
        (
            "index/a.rs",
            "// crate::cli\nuse super::{B, Index};\nuse crate::{s3::{self, X}, runtime::Y};\nimpl B {}",
        ),
        ("index/b.rs", "pub struct B; impl B {} fn f() { assert!(super::a::f(super::super::node::N)); }"),
        (
            "index/c.rs",
            "use super::a; mod tests { use super::*; use super::super::Index; use crate::jobs::J; }",
        ),
    ]);
    let modules = Modules::read(&|name| files.get(name).map(|&text| text.to_owned()));
    let found = |check: fn(&Modules) -> BTreeSet<String>| Vec::from_iter(check(&modules));
    assert_eq!(found(uses_against_the_rows), ["index/a uses s3", "index/b uses node", "index/c uses jobs"]);
    assert_eq!(found(uses_of_a_parent), ["index/a uses index::Index of a mod.rs above it"]);
    assert_eq!(
        found(uses_on_cycles),
        ["index/a uses index::B, on a cycle", "index/b uses index::a::f, on a cycle"]
    );
    assert_eq!(found(methods_apart_from_their_type), ["index/a adds methods to B"]);
}

#[test]
fn uses_upwards_sideways_and_of_forbidden_modules_are_breaches() {
    assert!(may_use("s3", "store"));
    for (user, used) in [("store", "s3"), ("http", "select"), ("http", "store"), ("digest", "runtime")] {
        assert!(!may_use(user, used), "{user} may use {used}");
    }
}
