//! Imports go one way: down the layers of this crate, and without a cycle in any crate.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

/// From the bottom up, as `docs/architecture.md` lists them.
const LAYERS: [&str; 15] = [
    "limits", "text", "error", "metrics", "tasks", "identity", "wire", "store", "network",
    "underlay", "routing", "session", "services", "learning", "handle",
];

const CRATES: [&str; 8] = [
    "bench/src",
    "client/src",
    "client/src/bin/laslinctl",
    "daemon/src",
    "node/src",
    "overlay/src",
    "planner/src",
    "proto/src",
];

/// A path from the root of a crate.
type Module = Vec<String>;

/// The code of each module under `dir`, without its comments and its tests.
fn sources(dir: &Path, module: &[String], found: &mut BTreeMap<Module, String>) {
    for entry in fs::read_dir(dir).unwrap() {
        let path = entry.unwrap().path();
        let name = path.file_stem().unwrap().to_str().unwrap();
        let inner = [module, &[name.to_owned()]].concat();
        match name {
            "bin" | "tests" => {}
            _ if path.is_dir() => sources(&path, &inner, found),
            _ => {
                let text = fs::read_to_string(&path).unwrap();
                let code = text
                    .split("#[cfg(test)]\nmod tests {")
                    .next()
                    .unwrap()
                    .lines();
                let code: Vec<_> = code
                    .filter(|line| !line.trim_start().starts_with("//"))
                    .collect();
                let is_root = ["mod", "lib", "main"].contains(&name);
                found.insert(
                    if is_root { module.to_vec() } else { inner },
                    code.join("\n"),
                );
            }
        }
    }
}

/// The paths in `code`, with the groups of its `use` lines spelled out.
fn paths(code: &str) -> Vec<String> {
    let (mut found, mut prefixes) = (Vec::new(), vec![String::new()]);
    for token in code.split_inclusive(|c: char| !(c.is_alphanumeric() || "_:".contains(c))) {
        let word = token.trim_end_matches(|c: char| !(c.is_alphanumeric() || "_:".contains(c)));
        let path = format!("{}{word}", prefixes.last().unwrap());
        if path.ends_with("::") && token.ends_with('{') {
            prefixes.push(path);
            continue;
        }
        if path.contains("::") && !word.is_empty() {
            found.push(path);
        }
        if token.ends_with('}') && prefixes.len() > 1 {
            prefixes.pop();
        }
    }
    found
}

/// The module that `path` leads to from `module`, through any re-exports.
fn resolve(sources: &BTreeMap<Module, String>, module: &[String], path: &str) -> Module {
    let mut at = module.to_vec();
    for (index, name) in path.split("::").enumerate() {
        let child = [&at[..], &[name.to_owned()]].concat();
        match name {
            "crate" => at.clear(),
            "self" => {}
            "super" => drop(at.pop()),
            _ if sources.contains_key(&child) => at = child,
            _ if index == 0 => break,
            _ => {
                let uses = sources[&at]
                    .split(';')
                    .filter(|statement| statement.contains("use "));
                let mut imported = uses.flat_map(paths);
                let origin = imported.find(|path| path.ends_with(&format!("::{name}")));
                return origin
                    .filter(|_| at != module)
                    .map_or(at.clone(), |path| resolve(sources, &at, &path));
            }
        }
    }
    at
}

/// Which files and folders of a crate import which of their siblings.
fn sibling_imports(root: &str) -> BTreeSet<(Module, Module)> {
    let mut found = BTreeMap::new();
    sources(
        &Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(root),
        &[],
        &mut found,
    );
    let mut imports = BTreeSet::new();
    for (module, code) in &found {
        for path in paths(code) {
            let target = resolve(&found, module, &path);
            if let Some(fork) = module.iter().zip(&target).position(|(a, b)| a != b) {
                imports.insert((module[..=fork].to_vec(), target[..=fork].to_vec()));
            }
        }
    }
    imports
}

#[test]
fn each_layer_imports_only_from_those_below_it() {
    let place = |module: &Module| {
        let place = LAYERS.iter().position(|layer| *layer == module[0]);
        place.unwrap_or_else(|| panic!("{} has no place among the layers", module[0]))
    };
    let imports = sibling_imports("node/src");
    assert!(imports.contains(&(vec!["session".into()], vec!["routing".into()])));
    for (from, to) in imports {
        assert!(
            place(&from) >= place(&to),
            "{from:?} imports {to:?}, which is above it"
        );
    }
}

#[test]
fn no_crate_has_an_import_cycle_between_sibling_files_or_folders() {
    let mut cycles = Vec::new();
    for root in CRATES {
        // An import of what imports nothing is in no cycle. Taking those away leaves only cycles.
        let mut imports = sibling_imports(root);
        while let Some(last) = imports
            .iter()
            .find(|(start, end)| {
                !imports.iter().any(|(from, _)| from == end)
                    || !imports.iter().any(|(_, to)| to == start)
            })
            .cloned()
        {
            imports.remove(&last);
        }
        cycles.extend(
            imports
                .iter()
                .map(|(from, to)| format!("{root}: {} -> {}", from.join("/"), to.join("/"))),
        );
    }
    assert!(cycles.is_empty(), "{}", cycles.join("\n"));
}
