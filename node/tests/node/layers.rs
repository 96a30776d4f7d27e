//! Imports go one way: down the layers of this crate, and without a cycle in any crate.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;
use std::sync::LazyLock;

use regex::{Captures, Regex};

/// From the bottom up, as `docs/architecture.md` lists them.
const LAYERS: [&str; 14] = [
    "limits", "text", "error", "metrics", "tasks", "identity", "wire", "store", "underlay",
    "routing", "session", "services", "learning", "handle",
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
    static GROUP: LazyLock<Regex> =
        LazyLock::new(|| Regex::new(r"([\w:]+::)\{([^{}]*)\}").unwrap());
    static PATH: LazyLock<Regex> = LazyLock::new(|| Regex::new(r"\w+(?:::\w+)+").unwrap());
    let spell_out = |group: &Captures<'_>| {
        let items = group[2]
            .split(',')
            .map(|item| format!("{}{}", &group[1], item.trim()));
        items.collect::<Vec<_>>().join(", ")
    };
    let mut code = code.to_owned();
    while GROUP.is_match(&code) {
        code = GROUP.replace_all(&code, spell_out).into_owned();
    }
    PATH.find_iter(&code)
        .map(|found| found.as_str().to_owned())
        .collect()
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
