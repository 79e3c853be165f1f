//! Each module of a crate uses only those that `ARCHITECTURE.md` lists before it.

use crate::common::repository;
use std::path::{Path, PathBuf};

fn sources(path: &Path) -> Vec<PathBuf> {
    match path.read_dir() {
        Ok(entries) => entries.flat_map(|entry| sources(&entry.unwrap().path())).collect(),
        Err(_) => vec![path.with_extension("rs")],
    }
}

/// The first name of each path that starts with `crate::`.
fn used_modules(source: &str) -> Vec<&str> {
    fn first_name(path: &str) -> &str {
        path.trim_start().split(|it: char| !it.is_alphanumeric() && it != '_').next().unwrap()
    }
    let paths = source.split("crate::").skip(1).flat_map(|rest| match rest.strip_prefix('{') {
        Some(list) => list.split('}').next().unwrap().split(',').collect(),
        None => vec![rest],
    });
    paths.map(first_name).filter(|name| !name.is_empty()).collect()
}

#[test]
fn no_module_uses_a_later_one_or_goes_through_lib_rs() {
    let page = std::fs::read_to_string(repository("ARCHITECTURE.md")).unwrap();
    for name in ["analysis", "capture-layer"] {
        let section =
            page.split(&format!("## Inside `{name}/`")).nth(1).unwrap().split("\n## ").next().unwrap();
        let cells = section.lines().filter_map(|line| line.split('|').nth(1));
        let modules: Vec<&str> = cells.flat_map(|cell| cell.split('`').skip(1).step_by(2)).collect();
        let folder = repository(name).join("src");
        assert_eq!(
            folder.read_dir().unwrap().count(),
            modules.len() + 1,
            "{name} has {modules:?} and lib.rs"
        );
        for (floor, module) in modules.iter().enumerate() {
            for file in sources(&folder.join(module)) {
                let source = std::fs::read_to_string(&file).unwrap();
                let later: Vec<_> =
                    used_modules(&source).into_iter().filter(|it| !modules[..=floor].contains(it)).collect();
                assert!(later.is_empty(), "{file:?} uses {later:?}");
            }
        }
    }
}
