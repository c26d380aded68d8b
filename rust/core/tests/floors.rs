//! Each module imports only from those that `lib.rs` lists before it, and no files import each other in a
//! circle.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

fn source() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("src")
}

/// A file's code, without its comments and tests.
fn code(file: &Path) -> String {
    let text = fs::read_to_string(file).unwrap();
    let lines = text.split("#[cfg(test)]\nmod tests").next().unwrap().lines();
    lines.map(|line| line.split("//").next().unwrap()).collect::<Vec<_>>().join("\n")
}

/// The names that follow `prefix`, or each one in the braces that follow it.
fn names_after(prefix: &str, code: &str) -> BTreeSet<String> {
    let name =
        |text: &str| text.trim_start().chars().take_while(|c| c.is_alphanumeric() || *c == '_').collect();
    let mut names = BTreeSet::new();
    for rest in code.split(prefix).skip(1) {
        match rest.strip_prefix('{') {
            Some(group) => names.extend(group.split('}').next().unwrap().split(',').map(name)),
            None => names.extend([name(rest)]),
        }
    }
    names
}

fn modules() -> Vec<String> {
    let text = code(&source().join("lib.rs"));
    let declared = text
        .lines()
        .filter_map(|line| line.trim_start_matches("pub ").strip_prefix("mod ")?.strip_suffix(';'));
    declared.map(String::from).collect()
}

/// The code of each file of a module.
fn files(module: &str) -> BTreeMap<String, String> {
    let paths = match fs::read_dir(source().join(module)) {
        Ok(entries) => entries.map(|entry| entry.unwrap().path()).collect(),
        Err(_) => vec![source().join(module).with_extension("rs")],
    };
    paths.iter().map(|path| (path.file_stem().unwrap().to_str().unwrap().into(), code(path))).collect()
}

#[test]
fn modules_import_only_from_lower_floors() {
    let modules = modules();
    assert!(modules.len() > 10);
    for (floor, module) in modules.iter().enumerate() {
        for (file, code) in files(module) {
            for name in names_after("crate::", &code.replace("$crate::", "")) {
                assert!(modules[..floor].contains(&name), "{module}/{file} imports {name}");
            }
        }
    }
}

#[test]
fn no_files_import_each_other_in_a_circle() {
    for module in modules() {
        let mut files = files(&module);
        files.retain(|name, _| name != "tests" && name != "mod");
        let mut imports: BTreeMap<_, _> =
            files.iter().map(|(name, code)| (name, names_after("super::", code))).collect();
        // A name that is no file comes through `mod.rs`, which imports every file.
        let is_free = |needs: &BTreeSet<String>, left: &BTreeMap<&String, _>| {
            needs.iter().all(|name| name.is_empty() || (files.contains_key(name) && !left.contains_key(name)))
        };
        while let Some((&name, _)) = imports.iter().find(|(_, needs)| is_free(needs, &imports)) {
            imports.remove(name);
        }
        assert!(imports.is_empty(), "{module} has a circle among {imports:?}");
    }
}
