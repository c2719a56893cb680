//! Imports point downwards: no top-level module names one that comes after it in [`ORDER`].

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

/// From the ground up. A new module must be given its place here.
const ORDER: &[&str] = &[
    "time",
    "number",
    "failure",
    "back_off",
    "timers",
    "table",
    "texts",
    "user",
    "users",
    "settings",
    "scheduler",
    "layer",
    "qsig",
    "mobility",
    "mailbox",
    "sip",
    "calls",
    "node",
];

#[test]
fn no_module_names_one_above_it() {
    let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let root = fs::read_to_string(source.join("lib.rs")).unwrap();
    let mut faults = Vec::new();
    for file in files_in(&source) {
        let name = file.strip_prefix(&source).unwrap().with_extension("");
        let path: Vec<_> = name.iter().filter_map(|part| part.to_str()).collect();
        if path != ["lib"] {
            let upward = upward_imports(&root, &path, &fs::read_to_string(&file).unwrap());
            faults.extend(upward.iter().map(|module| format!("{} uses {module}", file.display())));
        }
    }
    assert!(faults.is_empty(), "return an indication instead:\n{}", faults.join("\n"));
}

#[test]
fn an_upward_import_is_found_however_it_is_written() {
    let root = "pub use node::{Effect, Node};\npub use sip::voicemail;\npub use time::Time;";
    let found = |path: &[&str], code| Vec::from_iter(upward_imports(root, path, code));
    let file = ["qsig", "rose", "invoker"];
    assert_eq!(found(&file, "use crate::mailbox::lamp;"), ["mailbox"]);
    assert_eq!(
        found(&file, "use crate::{Time, qsig::{a, b},\n sip::Answer, Node};"),
        ["node", "sip"]
    );
    assert_eq!(found(&file, "fn f() { crate::voicemail::on_start() }"), ["sip"]);
    assert_eq!(found(&file, "use super::super::super::mobility;"), ["mobility"]);
    assert_eq!(found(&["qsig", "mod"], "use super::mobility;"), ["mobility"]);
    assert_eq!(found(&file, "use crate::*;"), ["node"]);
    assert!(found(&file, "use super::super::sip; // crate::Node").is_empty());
}

fn upward_imports(root: &str, path: &[&str], code: &str) -> BTreeSet<&'static str> {
    let rank = |module: &str| ORDER.iter().position(|known| *known == module);
    let own = rank(path[0]).unwrap_or_else(|| panic!("{} has no place in ORDER", path[0]));
    // A unit test's `super` is the file itself.
    let lines = code
        .lines()
        .take_while(|line| *line != "#[cfg(test)]")
        .map(|line| line.split("//").next().unwrap());
    let code = lines.collect::<Vec<_>>().join(" ");
    let depth = path.iter().filter(|part| **part != "mod").count();
    let code = code.replace(&"super::".repeat(depth), "crate::");
    let names = code.split("crate::").skip(1).flat_map(first_names);
    let modules = names.filter_map(|name| match name {
        "*" => Some(ORDER.len() - 1),
        _ => rank(name).or_else(|| rank(exporter(root, name)?)),
    });
    modules.filter(|rank| *rank > own).map(|rank| ORDER[rank]).collect()
}

/// The first name of the path that `rest` begins with, or of each path in its braces.
fn first_names(rest: &str) -> Vec<&str> {
    let (mut depth, mut starts) = (0, vec![0]);
    for (at, sign) in rest.char_indices().take_while(|_| rest.starts_with('{')) {
        depth += i32::from(sign == '{') - i32::from(sign == '}');
        match (depth, sign) {
            (0, _) => break,
            (1, '{' | ',') => starts.push(at + 1),
            _ => {}
        }
    }
    starts.into_iter().filter_map(|at| rest[at..].trim_start().split(is_between).next()).collect()
}

/// The module from which the crate's root re-exports `name`.
fn exporter<'a>(root: &'a str, name: &str) -> Option<&'a str> {
    let mut exports = root.split("pub use ").skip(1).filter_map(|rest| rest.split_once("::"));
    let lists = |rest: &str| rest.split(';').next().unwrap().split(is_between).any(|n| n == name);
    exports.find(|(_, rest)| !name.is_empty() && lists(rest)).map(|(module, _)| module)
}

fn is_between(sign: char) -> bool {
    !sign.is_alphanumeric() && !"_*".contains(sign)
}

fn files_in(path: &Path) -> Vec<PathBuf> {
    match fs::read_dir(path) {
        Ok(entries) => entries.flat_map(|entry| files_in(&entry.unwrap().path())).collect(),
        Err(_) => vec![path.to_owned()],
    }
}
