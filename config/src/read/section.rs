//! One table of the file, and the ways to take a key from it.

use std::fmt::Display;
use std::fs::File;
use std::ops::RangeInclusive;
use std::path::PathBuf;

use sipinx_mappings::Secret;
use sipinx_mappings::sip::Credentials;
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::{Document, StandIn, Value};
use crate::problem::closest;
use crate::{Severity, text};

/// A secret `key` may instead be given as `key_file` or `key_env`.
const SECRET_SOURCES: [&str; 3] = ["", "_file", "_env"];
const MAX_SECRET_FILE: usize = 64 * 1024;

struct Entry<'a> {
    key: &'a str,
    offset: usize,
    value: &'a DeValue<'a>,
    taken: bool,
}

/// The keys of one `[section]`, waiting to be taken.
pub(crate) struct Section<'a> {
    document: &'a Document<'a>,
    name: String,
    /// Which `[[name]]` this is.
    index: usize,
    /// The offset of the header. The top level and an absent section have none.
    header: Option<usize>,
    /// The offset in the document of the text that was parsed.
    base: usize,
    /// Whether a [`super::Check`] will ask where the keys were.
    remembered: bool,
    entries: Vec<Entry<'a>>,
    /// Each key asked for, with its suffix: what an unknown key may have meant.
    asked: Vec<(&'static str, &'static str)>,
    missing: Vec<&'static str>,
    refused: Vec<String>,
}

impl<'a> Section<'a> {
    /// An optional key. `None` if it is absent or wrong.
    pub fn optional<T: Value>(&mut self, key: &'static str) -> Option<T> {
        let (value, offset) = self.take(key, "")?;
        self.convert(key, offset, value)
    }

    /// A key that must be there. If it is not, a stand-in lets reading go on.
    pub fn required<T: Value + StandIn>(&mut self, key: &'static str) -> T {
        self.require(key);
        self.optional(key).unwrap_or_else(T::stand_in)
    }

    /// Notes a mistake unless `key` is there, be it a list, a path or a secret.
    pub fn require(&mut self, key: &'static str) {
        if !self.has(key) {
            self.missing.push(key);
        }
    }

    /// Whether `key` is written, rightly or wrongly.
    pub fn has(&self, key: &str) -> bool {
        self.find(key).is_some()
    }

    /// An optional whole number in `range`.
    pub fn within<T>(&mut self, key: &'static str, range: RangeInclusive<T>) -> Option<T>
    where
        T: Value + PartialOrd + Display,
    {
        let value = self.optional(key)?;
        if !range.contains(&value) {
            self.refuse(key, format!("must be from {} to {}", range.start(), range.end()));
            return None;
        }
        Some(value)
    }

    /// A list, empty if absent. One value may stand without brackets.
    pub fn list<T: Value>(&mut self, key: &'static str) -> Vec<T> {
        match self.take(key, "") {
            None => Vec::new(),
            Some((DeValue::Array(items), _)) => items
                .iter()
                .filter_map(|item| self.convert(key, self.base + item.span().start, item.get_ref()))
                .collect(),
            Some((value, offset)) => self.convert(key, offset, value).into_iter().collect(),
        }
    }

    /// A list that must have at least one value.
    pub fn required_list<T: Value>(&mut self, key: &'static str) -> Vec<T> {
        self.require(key);
        let list = self.list(key);
        if list.is_empty() && self.has(key) && !self.is_refused(key) {
            self.refuse(key, "needs at least one value");
        }
        list
    }

    /// An optional path. A relative one starts at the configuration file.
    pub fn path(&mut self, key: &'static str) -> Option<PathBuf> {
        self.optional::<String>(key).map(|path| self.document.folder.join(path))
    }

    /// An optional path to a file that must be readable now.
    pub fn file(&mut self, key: &'static str) -> Option<PathBuf> {
        let path = self.path(key)?;
        match File::open(&path) {
            Ok(_) if path.is_dir() => self.refuse(key, format!("{} is a folder", path.display())),
            Ok(_) => {}
            Err(error) => self.refuse(key, format!("cannot read {}: {error}", path.display())),
        }
        Some(path)
    }

    /// An optional secret: `key` itself, the file `key_file`, or the variable `key_env`.
    pub fn secret(&mut self, key: &'static str) -> Option<Secret> {
        let given = SECRET_SOURCES.map(|suffix| Some((suffix, self.take(key, suffix)?)));
        let mut given = given.into_iter().flatten();
        let (suffix, (value, offset)) = given.next()?;
        if given.next().is_some() {
            self.refuse(key, format!("give only one of `{key}`, `{key}_file` and `{key}_env`"));
            return None;
        }
        let text: String = self.convert(key, offset, value)?;
        let fetched = match suffix {
            "_file" => text::read_file(&self.document.folder.join(text), MAX_SECRET_FILE)
                .and_then(text::decode)
                .map(|file| without_blank_lines(&file.text).to_owned()),
            "_env" => std::env::var(&text)
                .map_err(|_| format!("the environment variable {text:?} is not set, or not UTF-8")),
            _ => Ok(text),
        };
        if !suffix.is_empty() && fetched.as_ref().is_ok_and(|text| text.trim() != text) {
            self.warn(
                &format!("{key}{suffix}"),
                "begins or ends with a space, which is part of the secret",
            );
        }
        let secret = fetched.and_then(|text| String::parse(&text)).map(Secret::new);
        secret.map_err(|cause| self.refuse(key, cause)).ok()
    }

    /// `username` and `password`, with which we answer a digest challenge.
    pub fn credentials(&mut self) -> Option<Credentials> {
        match (self.optional("username"), self.secret("password")) {
            (Some(name), Some(password)) => Some(Credentials { name, password }),
            (None, None) => None,
            (name, _) => {
                let missing = if name.is_some() { "password" } else { "username" };
                if !self.is_refused(missing) {
                    self.refuse(missing, "`username` and `password` go together");
                }
                None
            }
        }
    }

    /// An optional `[key]`.
    pub fn table<T>(&mut self, key: &'static str, read: fn(&mut Section) -> T) -> Option<T> {
        match self.take(key, "")? {
            (DeValue::Table(table), offset) => {
                Some(self.child(key, self.index, Some(offset), Some(table)).read(read))
            }
            _ => {
                self.refuse(
                    key,
                    format!("write this once, as the section [{}]", self.path_of(key)),
                );
                None
            }
        }
    }

    /// A `[key]` that, when absent, reads as an empty one.
    pub fn table_or_empty<T>(&mut self, key: &'static str, read: fn(&mut Section) -> T) -> T {
        self.table(key, read).unwrap_or_else(|| self.child(key, self.index, None, None).read(read))
    }

    /// Every `[[key]]`.
    pub fn tables<T>(&mut self, key: &'static str, read: fn(&mut Section) -> T) -> Vec<T> {
        let mut all = Vec::new();
        self.each(key, |section| all.push(read(section)));
        all
    }

    /// Visits every `[[key]]`.
    pub fn each(&mut self, key: &'static str, mut read: impl FnMut(&mut Section)) {
        match self.take(key, "") {
            None => {}
            Some((DeValue::Array(items), _)) if items.iter().all(|i| i.get_ref().is_table()) => {
                for (index, item) in items.iter().enumerate() {
                    let header = Some(self.base + item.span().start);
                    self.child(key, index, header, item.get_ref().as_table()).read(&mut read);
                }
            }
            Some(_) => {
                let path = self.path_of(key);
                self.refuse(key, format!("write each one as [[{path}]], with double brackets"));
            }
        }
    }

    /// Notes that `key` cannot work. `cause` must not hold a secret.
    pub fn refuse(&mut self, key: &str, cause: impl Into<String>) {
        self.refuse_at(key, self.offset(key), cause.into());
    }

    /// Notes that `key` works, but is suspicious.
    pub fn warn(&self, key: &str, cause: impl Into<String>) {
        self.document.report(Severity::Warning, self.offset(key), self.path_of(key), cause.into());
    }

    /// Whether `key` is missing or wrong, so that its value is a stand-in.
    pub fn is_refused(&self, key: &str) -> bool {
        self.missing.contains(&key) || self.refused.iter().any(|refused| refused == key)
    }

    /// Where `key` is in the document, or else the section's header.
    pub fn offset(&self, key: &str) -> Option<usize> {
        self.find(key).map(|entry| entry.offset).or(self.header)
    }

    pub(super) fn root(
        document: &'a Document<'a>,
        table: &'a DeTable<'a>,
        base: usize,
        remembered: bool,
    ) -> Self {
        Self::new(document, Some(table), base, remembered)
    }

    fn new(
        document: &'a Document<'a>,
        table: Option<&'a DeTable<'a>>,
        base: usize,
        remembered: bool,
    ) -> Self {
        let entry = |(key, value): (&'a Spanned<_>, &'a Spanned<_>)| Entry {
            key: AsRef::<str>::as_ref(key.get_ref()),
            offset: base + key.span().start,
            value: value.get_ref(),
            taken: false,
        };
        Self {
            document,
            name: String::new(),
            index: 0,
            header: None,
            base,
            remembered,
            entries: table.into_iter().flatten().map(entry).collect(),
            asked: Vec::new(),
            missing: Vec::new(),
            refused: Vec::new(),
        }
    }

    fn child(
        &self,
        key: &str,
        index: usize,
        header: Option<usize>,
        table: Option<&'a DeTable<'a>>,
    ) -> Self {
        let section = Self::new(self.document, table, self.base, self.remembered);
        Self { name: self.path_of(key), index, header, ..section }
    }

    /// Runs `read`, then reports the keys that it missed and those that it left.
    pub(super) fn read<T>(mut self, read: impl FnOnce(&mut Section) -> T) -> T {
        let value = read(&mut self);
        if self.remembered {
            self.remember();
        }
        let mut missing = std::mem::take(&mut self.missing);
        let refuse = |offset, key: &str, cause| {
            self.document.report(Severity::Error, offset, self.path_of(key), cause);
        };
        for entry in self.entries.iter().filter(|entry| !entry.taken) {
            let known = || self.asked.iter().map(|(key, suffix)| format!("{key}{suffix}"));
            let cause = match closest(entry.key, known()) {
                Some(meant) => {
                    missing.retain(|key| *key != meant);
                    format!("unknown key; did you mean `{meant}`?")
                }
                None => {
                    let plain = self.asked.iter().filter(|(_, suffix)| suffix.is_empty());
                    let plain: Vec<_> = plain.map(|(key, _)| *key).collect();
                    format!("unknown key; the keys here are: {}", plain.join(", "))
                }
            };
            refuse(Some(entry.offset), entry.key, cause);
        }
        // The keys of an absent section are not missed one by one.
        if self.header.is_some() || self.name.is_empty() {
            missing.iter().for_each(|key| refuse(self.header, key, "is required".into()));
        }
        value
    }

    fn remember(&self) {
        let Some(header) = self.header else { return };
        let written = self.entries.iter().map(|entry| entry.key);
        let keys = written.chain(self.missing.iter().copied()).chain([""]);
        self.document.places.borrow_mut().extend(keys.map(|key| {
            let place = (self.name.clone(), self.index, key.to_owned());
            (place, (self.offset(key).unwrap_or(header), self.is_refused(key)))
        }));
    }

    fn find(&self, key: &str) -> Option<&Entry<'a>> {
        let is_source = |suffix| SECRET_SOURCES.contains(&suffix);
        self.entries.iter().find(|entry| entry.key.strip_prefix(key).is_some_and(is_source))
    }

    fn take(
        &mut self,
        key: &'static str,
        suffix: &'static str,
    ) -> Option<(&'a DeValue<'a>, usize)> {
        self.asked.push((key, suffix));
        let entry = self.entries.iter_mut().find(|e| e.key.strip_prefix(key) == Some(suffix))?;
        entry.taken = true;
        Some((entry.value, entry.offset))
    }

    fn convert<T: Value>(&mut self, key: &str, offset: usize, value: &DeValue) -> Option<T> {
        let parsed = match value {
            DeValue::String(text) => T::parse(text),
            DeValue::Integer(number) if number.radix() == 10 => T::parse(number.as_str()),
            DeValue::Boolean(flag) => T::parse(if *flag { "true" } else { "false" }),
            DeValue::Array(_) | DeValue::Table(_) => {
                Err("takes one value, not a list or a table".into())
            }
            _ => Err("takes a whole decimal number, or text in double quotes".into()),
        };
        parsed.map_err(|cause| self.refuse_at(key, Some(offset), cause)).ok()
    }

    fn refuse_at(&mut self, key: &str, offset: Option<usize>, cause: String) {
        let written = self.find(key).map_or(key, |entry| entry.key);
        self.document.report(Severity::Error, offset, self.path_of(written), cause);
        self.refused.push(key.into());
    }

    fn path_of(&self, key: &str) -> String {
        if self.name.is_empty() { key.into() } else { format!("{}.{key}", self.name) }
    }
}

/// Up to the end of the last line that holds more than spaces.
fn without_blank_lines(text: &str) -> &str {
    let filled = text.trim_end().len();
    let spaces = text.get(filled..).and_then(|rest| rest.split('\n').next()).unwrap_or_default();
    text.get(..filled + spaces.len()).unwrap_or(text)
}
