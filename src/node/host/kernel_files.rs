//! Lists directories of `/sys` and `/proc`, and imitates those trees for tests.

use std::path::{Path, PathBuf};

/// The name and path of each entry in `directory`, sorted by name. Empty if the directory can't be read.
pub fn entries(directory: impl AsRef<Path>) -> Vec<(String, PathBuf)> {
    let entries = std::fs::read_dir(directory).into_iter().flatten().flatten();
    let mut entries: Vec<_> =
        entries.map(|entry| (entry.file_name().to_string_lossy().into(), entry.path())).collect();
    entries.sort();
    entries
}

/// A temporary directory that holds `files`, each a path and its text.
#[cfg(test)]
pub fn fake_root(files: &[(&str, &str)]) -> tempfile::TempDir {
    let root = tempfile::tempdir().unwrap();
    for (path, text) in files {
        let path = root.path().join(path);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(path, format!("{text}\n")).unwrap();
    }
    root
}
