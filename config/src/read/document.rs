//! One configuration file: its TOML syntax, its lines, and the problems found so far.

use std::cell::{OnceCell, RefCell};
use std::collections::{HashMap, HashSet};
use std::ops::Range;
use std::path::Path;

use toml::de::DeTable;

use super::Section;
use crate::{Problem, Severity};

/// A section's name, which of that name it is, and a key. The empty key is the header.
pub(super) type Place = (String, usize, String);

pub(crate) struct Document<'a> {
    text: &'a str,
    /// Where relative paths start.
    pub(super) folder: &'a Path,
    line_starts: OnceCell<Vec<usize>>,
    problems: RefCell<Vec<Problem>>,
    /// Lines whose syntax is wrong. Whatever else is found there is an echo of that.
    broken_lines: RefCell<HashSet<usize>>,
    /// The offset of each key, and whether it is already refused, for the cross-checks.
    pub(super) places: RefCell<HashMap<Place, (usize, bool)>>,
}

impl<'a> Document<'a> {
    pub fn new(text: &'a str, folder: &'a Path) -> Self {
        Self {
            text,
            folder,
            line_starts: OnceCell::new(),
            problems: RefCell::default(),
            broken_lines: RefCell::default(),
            places: RefCell::default(),
        }
    }

    /// Reads each `[[name]]` by itself, and returns the text with those blanked out.
    ///
    /// A parsed table weighs twenty times its text, so 100,000 are not held at once. Whatever is
    /// spelled unusually stays in the returned text, and is read with the rest.
    pub fn stream(&self, name: &'static str, mut read: impl FnMut(&mut Section)) -> String {
        let mut rest = String::with_capacity(self.text.len());
        for span in self.spans_of(&format!("[[{name}]]")) {
            rest.push_str(self.text.get(rest.len()..span.start).unwrap_or_default());
            rest.extend(std::iter::repeat_n(' ', span.len()));
            let table = self.parse(self.text.get(span.clone()).unwrap_or_default(), span.start);
            Section::root(self, &table, span.start, false).read(|root| root.each(name, &mut read));
        }
        rest.push_str(self.text.get(rest.len()..).unwrap_or_default());
        rest
    }

    /// How many `[[name]]` [`Self::stream`] will read.
    pub fn count(&self, name: &str) -> usize {
        self.spans_of(&format!("[[{name}]]")).len()
    }

    /// Reads the top level of what [`Self::stream`] left.
    pub fn read<T>(&self, rest: &str, read: impl FnOnce(&mut Section) -> T) -> T {
        Section::root(self, &self.parse(rest, 0), 0, true).read(read)
    }

    /// The text of `[name]` alone, if it is spelled in the usual way.
    pub fn first(&self, name: &str) -> Option<&'a str> {
        self.text.get(self.spans_of(&format!("[{name}]")).into_iter().next()?)
    }

    fn spans_of(&self, header: &str) -> Vec<Range<usize>> {
        let mut spans = Vec::new();
        let (mut open, mut at) = (None, 0);
        for line in self.text.split_inclusive('\n') {
            let start = line.trim_start();
            // Past a multi-line string, only the parser can tell a header from text.
            if !start.starts_with('#') && (line.contains("\"\"\"") || line.contains("'''")) {
                return spans;
            }
            if start.starts_with('[') {
                spans.extend(open.map(|from| from..at));
                open = start.starts_with(header).then_some(at);
            }
            at += line.len();
        }
        spans.extend(open.map(|from| from..at));
        spans
    }

    fn parse<'t>(&self, text: &'t str, base: usize) -> DeTable<'t> {
        let (table, errors) = DeTable::parse_recoverable(text);
        for error in errors {
            let line = self.line(base + error.span().map_or(0, |span| span.start));
            if self.broken_lines.borrow_mut().insert(line) {
                self.problems.borrow_mut().push(self.syntax_problem(line, error.message()));
            }
        }
        table.into_inner()
    }

    /// Names the line's key, but never its value, which may be a secret.
    fn syntax_problem(&self, line: usize, message: &str) -> Problem {
        let start = self.line_starts().get(line - 1).copied().unwrap_or_default();
        let text = self.text.get(start..).and_then(|rest| rest.lines().next()).unwrap_or_default();
        let (key, value) = text.split_once('=').unwrap_or_default();
        let is_bare = key.trim().chars().all(|c| c.is_ascii_alphanumeric() || "_-.".contains(c));
        let hint = if text.contains(['“', '”', '„', '‘', '’']) {
            "; use straight quotes, not a word processor's"
        } else if text.contains('\u{a0}') {
            "; the line has a no-break space"
        } else if value.trim_start().starts_with('0') {
            "; put the value in double quotes"
        } else if value.contains('\\') {
            "; put text with a backslash in single quotes"
        } else {
            ""
        };
        Problem {
            severity: Severity::Error,
            line: Some(line),
            key: if is_bare { key.trim().into() } else { String::new() },
            cause: format!("{message}{hint}"),
        }
    }

    fn line_starts(&self) -> &[usize] {
        let after_breaks = self.text.match_indices('\n').map(|(at, _)| at + 1);
        self.line_starts.get_or_init(|| std::iter::once(0).chain(after_breaks).collect())
    }

    /// The line, counted from 1, that holds `offset`.
    pub fn line(&self, offset: usize) -> usize {
        self.line_starts().partition_point(|start| *start <= offset)
    }

    pub fn report(&self, severity: Severity, offset: Option<usize>, key: String, cause: String) {
        let line = offset.map(|offset| self.line(offset));
        if line.is_none_or(|line| !self.broken_lines.borrow().contains(&line)) {
            self.problems.borrow_mut().push(Problem { severity, line, key, cause });
        }
    }

    /// Everything found, in the order of the file.
    pub fn into_problems(self) -> Vec<Problem> {
        let mut problems = self.problems.into_inner();
        problems.sort_by_key(|problem| problem.line);
        problems.dedup();
        problems
    }
}
