//! The conformance statement must name tests that exist.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;

/// Adds `file::name` for each test in the Rust files below `folder`.
fn collect_tests(folder: &Path, tests: &mut BTreeSet<String>) {
    for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
        if path.is_dir() {
            collect_tests(&path, tests);
        } else if path.extension().is_some_and(|extension| extension == "rs") {
            let module = if path.ends_with("mod.rs") { path.parent().unwrap() } else { &path };
            let module = module.file_stem().unwrap().to_string_lossy();
            for after_attribute in fs::read_to_string(&path).unwrap().split("#[test]\n").skip(1) {
                let name = after_attribute.split_once("fn ").and_then(|(_, s)| s.split_once('('));
                tests.extend(name.map(|(name, _)| format!("{module}::{name}")));
            }
        }
    }
}

/// What stands in backquotes and ends like `file::name`.
fn named_tests(line: &str) -> Vec<String> {
    let paths = line.split('`').skip(1).step_by(2).filter_map(|code| code.rsplit_once("::"));
    let last = |path: &str| path.rsplit("::").next().unwrap().to_string();
    paths.map(|(path, name)| format!("{}::{name}", last(path))).collect()
}

#[test]
fn each_supported_item_names_a_test_and_each_named_test_exists() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap();
    let mut tests = BTreeSet::new();
    for folder in ["mappings/tests", "tests"] {
        collect_tests(&root.join(folder), &mut tests);
    }
    let mut supported = 0;
    for page in ["docs/conformance.md", "docs/internals/races.md"] {
        for line in fs::read_to_string(root.join(page)).unwrap().lines() {
            let named = named_tests(line);
            if line.contains("| Yes") {
                assert!(!named.is_empty(), "no test is named in {line}");
                supported += 1;
            }
            for test in named {
                assert!(tests.contains(&test), "{page} names {test}, which does not exist");
            }
        }
    }
    assert!(supported > 80, "only {supported} items were found");
}
