//! Reads the crate's files, and finds out what each one uses.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

use proc_macro2::{TokenStream, TokenTree};
use syn::{Attribute, Item, Type, UseTree};

/// A path from the crate's root, such as `["index", "wal", "Log"]`.
pub type ItemPath = Vec<String>;

/// What one source file uses.
#[derive(Default)]
pub struct Module {
    /// Whether the file is compiled only for tests.
    pub is_test: bool,
    /// The crate's items that it names outside its unit tests.
    pub uses: Vec<ItemPath>,
    /// The crate's items that its unit tests name.
    pub test_uses: Vec<ItemPath>,
    /// The types of other files to which it adds methods.
    pub foreign_impls: Vec<String>,
    imports: BTreeMap<String, ItemPath>,
}

/// Every module that has a file of its own.
pub struct Modules(pub BTreeMap<ItemPath, Module>);

impl Modules {
    pub fn of_the_crate() -> Self {
        Self::read(&|name| fs::read_to_string(Path::new("src").join(name)).ok())
    }

    /// `source` gives a file's text by its name under `src`.
    pub fn read(source: &dyn Fn(&str) -> Option<String>) -> Self {
        let mut modules = BTreeMap::new();
        let mut unread = vec![(ItemPath::new(), false)];
        while let Some((path, is_test)) = unread.pop() {
            let stem = if path.is_empty() { "lib".to_owned() } else { path.join("/") };
            let text = source(&format!("{stem}.rs")).or_else(|| source(&format!("{stem}/mod.rs")));
            let text = text.unwrap_or_else(|| panic!("module {stem} has no file"));
            let mut module = Module { is_test, ..Module::default() };
            let items = syn::parse_file(&text).unwrap_or_else(|error| panic!("{stem}: {error}")).items;
            let mut children = Vec::new();
            for item in &items {
                if let Item::Mod(child) = item
                    && child.content.is_none()
                    && !child.attrs.iter().any(|a| a.path().is_ident("path"))
                {
                    children.push(child.ident.to_string());
                    let path = [&path[..], &[child.ident.to_string()]].concat();
                    unread.push((path, is_test || child.attrs.iter().any(is_cfg_test)));
                }
            }
            module.read_items(&items, &path, &children);
            module.read_paths(text.parse().unwrap(), &path, false);
            modules.insert(path, module);
        }
        Self(modules)
    }

    /// The module that defines the item, however often that has been exported again.
    pub fn owner(&self, item: &[String]) -> ItemPath {
        let depth = (0..=item.len()).rfind(|&depth| self.0.contains_key(&item[..depth])).unwrap();
        match item.get(depth).and_then(|name| self.0[&item[..depth]].imports.get(name)) {
            Some(original) => self.owner(&[original, &item[depth + 1..]].concat()),
            None => item[..depth].to_vec(),
        }
    }
}

impl Module {
    fn read_items(&mut self, items: &[Item], path: &[String], children: &[String]) {
        for item in items {
            let Item::Use(import) = item else { continue };
            for (name, mut used) in flatten(&import.tree) {
                if children.contains(&used[0]) {
                    used.insert(0, "self".to_owned());
                }
                self.imports.extend(from_root(&used, path).map(|used| (name, used)));
            }
        }
        for item in items {
            if let Item::Impl(block) = item
                && block.trait_.is_none()
                && let Type::Path(subject) = &*block.self_ty
            {
                let segments = &subject.path.segments;
                let name = segments.last().unwrap().ident.to_string();
                if segments.len() > 1 || self.imports.contains_key(&name) {
                    self.foreign_impls.push(name);
                }
            }
        }
    }

    /// Works on tokens and not on syntax, so that it sees the paths inside macros too.
    fn read_paths(&mut self, tokens: TokenStream, path: &[String], in_tests: bool) {
        let tokens: Vec<_> = tokens.into_iter().collect();
        let is = |at: usize, text: &str| match tokens.get(at) {
            None | Some(TokenTree::Group(_)) => false,
            Some(token) => token.to_string() == text,
        };
        for (at, token) in tokens.iter().enumerate() {
            match token {
                TokenTree::Group(group) if is(at.wrapping_sub(2), "mod") => {
                    let name = tokens[at - 1].to_string();
                    let in_tests = in_tests || name == "tests";
                    self.read_paths(group.stream(), &[path, &[name]].concat(), in_tests);
                }
                TokenTree::Group(group) => self.read_paths(group.stream(), path, in_tests),
                TokenTree::Ident(name) if (name == "crate" || name == "super") && is(at + 1, ":") => {
                    let continues_a_path = is(at.wrapping_sub(1), ":") && is(at.wrapping_sub(2), ":");
                    if !continues_a_path {
                        let uses = if in_tests { &mut self.test_uses } else { &mut self.uses };
                        let found = flatten(&leading_path(&tokens[at..]));
                        uses.extend(found.iter().filter_map(|(_, used)| from_root(used, path)));
                    }
                }
                _ => {}
            }
        }
    }
}

fn is_cfg_test(attribute: &Attribute) -> bool {
    attribute
        .meta
        .require_list()
        .is_ok_and(|list| list.path.is_ident("cfg") && list.tokens.to_string() == "test")
}

/// The longest path, or group of paths, with which the tokens begin.
fn leading_path(tokens: &[TokenTree]) -> UseTree {
    // A name and its `::` are three tokens, so a path has 1, 4, 7 or more.
    let parse = |count: usize| syn::parse2::<UseTree>(tokens.get(..count)?.iter().cloned().collect()).ok();
    (1..).step_by(3).map_while(parse).last().unwrap()
}

/// Each path of a `use`, with the name under which it is imported.
fn flatten(tree: &UseTree) -> Vec<(String, Vec<String>)> {
    match tree {
        UseTree::Name(leaf) => vec![(leaf.ident.to_string(), vec![leaf.ident.to_string()])],
        UseTree::Rename(leaf) => vec![(leaf.rename.to_string(), vec![leaf.ident.to_string()])],
        UseTree::Glob(_) => vec![("*".to_owned(), vec!["*".to_owned()])],
        UseTree::Group(group) => group.items.iter().flat_map(flatten).collect(),
        UseTree::Path(branch) => {
            let prefix = |(name, rest): (String, Vec<String>)| match name.as_str() {
                "self" => (branch.ident.to_string(), vec![branch.ident.to_string()]),
                _ => (name, [vec![branch.ident.to_string()], rest].concat()),
            };
            flatten(&branch.tree).into_iter().map(prefix).collect()
        }
    }
}

/// Makes a path that is written in `module` start at the root. That of another crate gives `None`.
fn from_root(used: &[String], module: &[String]) -> Option<ItemPath> {
    let up = used.iter().take_while(|name| *name == "super").count();
    match used[0].as_str() {
        "crate" => Some(used[1..].to_vec()),
        "self" => Some([module, &used[1..]].concat()),
        "super" => Some([&module[..module.len() - up], &used[up..]].concat()),
        _ => None,
    }
}
