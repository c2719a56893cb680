//! Decides which column is which key: by the operator's word, by its name, or not at all.
//!
//! A column that may hold the number or the password, and may not, is asked about. A wrong guess
//! at either would lock every phone out.

use std::hash::{DefaultHasher, Hash, Hasher};

use super::cell::Cell;
use super::choices::NAME_PARTS;
use super::header::Header;
use super::names::{
    Certainty, Dots, Meaning, Product, avaya_groups, is_another_password, is_whole_or_part,
};
use super::problem::letters;
use super::{CsvProblem, MAX_USERS, Mapping};
use crate::problem::{closest, squeeze};
use crate::read::quoted;
use crate::user::FIELDS;

/// In another product's list, a near miss of any other key is no slip: `mailbox`, `session`.
const COMMON: [&str; 3] = ["number", "name", "password"];
const CREDENTIALS: [&str; 3] = ["password", "ha1_md5", "ha1_sha256"];
/// A message names this many columns, and counts the rest.
const MOST_NAMED: usize = 30;
/// Up to this many ignored columns get a note each.
const FEW_IGNORED: usize = 3;

/// One column of a list.
#[derive(Debug, Clone, PartialEq, Eq, serde::Serialize)]
#[non_exhaustive]
pub struct Column {
    /// As a spreadsheet names it: `A`, `B`, ...
    pub letter: String,
    /// Its name in the header.
    pub name: String,
    /// The key that it is read as. `first_name` and `last_name` are joined to make `name`.
    pub key: Option<&'static str>,
    /// The key that it may hold, for the operator to confirm.
    pub suggestion: Option<&'static str>,
}

/// What one pass over the rows shows of a column.
#[derive(Clone, Default)]
struct Contents {
    is_filled: bool,
    /// Some value begins with a digit.
    is_numeric: bool,
    /// Of every cell, in order. Equal for two columns that say the same.
    hash: DefaultHasher,
    /// Only in an Avaya list.
    dots: Dots,
}

/// The columns of a list, and what must be said of them.
pub(super) struct Columns {
    pub all: Vec<Column>,
    pub product: Option<Product>,
    /// Its number column is not called `number`, or it is a known product's.
    pub is_foreign: bool,
    /// The rows that may be users.
    pub rows: usize,
    /// Each must be answered before the list is read.
    pub questions: Vec<CsvProblem>,
    pub warnings: Vec<CsvProblem>,
    /// The choices that would most likely answer the questions.
    pub proposal: Vec<Mapping>,
    header_row: Option<usize>,
    meanings: Vec<Option<Meaning>>,
    contents: Vec<Contents>,
    /// The operator has said what the column is.
    mapped: Vec<bool>,
}

impl Columns {
    /// Fails only for a list that is past a limit.
    pub fn new(text: &str, header: &Header, map: &[Mapping]) -> Result<Self, CsvProblem> {
        let product = Product::of(&header.names);
        let last_letter = map.iter().filter(|it| !header.names.iter().any(|name| it.names(name)));
        let last_letter = last_letter.filter_map(Mapping::letter).max();
        let (rows, contents) =
            survey(text, header, product, last_letter.map_or(0, |last| last + 1))?;
        let names = header.names.iter().map(String::as_str).chain(std::iter::repeat(""));
        let all: Vec<_> = (0..contents.len()).zip(names).map(Column::unread).collect();
        let meaning = |column: &Column| match product {
            Some(product) => product.meaning(&column.name),
            None => Meaning::of(&column.name),
        };
        let mut columns = Self {
            meanings: all.iter().map(meaning).collect(),
            mapped: vec![false; all.len()],
            all,
            product,
            is_foreign: false,
            rows,
            questions: Vec::new(),
            warnings: Vec::new(),
            proposal: Vec::new(),
            header_row: header.row,
            contents,
        };
        map.iter().for_each(|mapping| columns.obey(mapping));
        columns.choose("number");
        let number = columns.position("number").and_then(|at| columns.all.get(at));
        columns.is_foreign =
            product.is_some() || number.is_none_or(|column| squeeze(&column.name) != "number");
        FIELDS.iter().filter(|field| field.key != "number").for_each(|it| columns.choose(it.key));
        columns.pair_name_parts();
        columns.choose_name_parts();
        columns.ask_about_the_rest();
        Ok(columns)
    }

    pub fn position(&self, key: &str) -> Option<usize> {
        self.all.iter().position(|column| column.key == Some(key))
    }

    /// The keys of a user that the list gives.
    pub fn keys(&self) -> Vec<&'static str> {
        let mut keys = Vec::new();
        for key in self.all.iter().filter_map(|column| column.key) {
            let key = if NAME_PARTS.contains(&key) { "name" } else { key };
            keys.extend(Some(key).filter(|key| !keys.contains(key)));
        }
        keys
    }

    /// Whether a value in this column has neither a header nor a word from the operator.
    pub fn is_unnamed(&self, at: usize) -> bool {
        self.header_row.is_some()
            && self.all.get(at).is_none_or(|column| column.name.is_empty())
            && self.mapped.get(at) != Some(&true)
    }

    /// Whether a number is in Avaya's own punctuation, which a spreadsheet has left as it was.
    pub fn is_punctuated(&self, at: usize, text: &str) -> bool {
        self.product == Some(Product::Avaya)
            && avaya_groups(text).is_some()
            && self.contents.get(at).is_some_and(|it| !it.dots.is_in_doubt(text))
    }

    /// Says which named columns are not read.
    pub fn ignored(&self) -> Vec<CsvProblem> {
        let is_named = |at: &usize| self.all.get(*at).is_some_and(|it| !it.name.is_empty());
        let ignored: Vec<_> = self.open().filter(is_named).collect();
        if ignored.len() > FEW_IGNORED {
            let cause = format!("{} columns are ignored: {}", ignored.len(), self.listed(&ignored));
            return vec![CsvProblem::of_file(cause)];
        }
        let note = |at: &usize| {
            let is_known = self.all.get(*at).is_some_and(|it| Meaning::of(&it.name).is_some());
            let why = if is_known { "" } else { " no user key, and is" };
            self.problem(*at, "", format!("{} is{why} ignored", self.label(*at)))
        };
        ignored.iter().map(note).collect()
    }

    fn obey(&mut self, mapping: &Mapping) {
        let all = 0..self.all.len();
        let name = |at: &usize| self.all.get(*at).map_or("", |column| &column.name);
        let mut meant: Vec<_> = all.clone().filter(|at| name(at) == mapping.column).collect();
        if meant.is_empty() {
            meant = all.clone().filter(|at| mapping.names(name(at))).collect();
        }
        if meant.is_empty() {
            meant.extend(mapping.letter().filter(|at| all.contains(at)));
        }
        let (column, taken) =
            (quoted(&mapping.column), mapping.key.and_then(|it| self.position(it)));
        let cause = match (meant.as_slice(), taken) {
            ([], _) => format!("no column is called {column}; {}", self.found()),
            ([_, _, ..], _) if mapping.key.is_some() => {
                format!("several columns are called {column}; map one by its letter")
            }
            ([at], _) if self.mapped.get(*at) == Some(&true) => format!("{column} is mapped twice"),
            (_, Some(other)) => {
                let key = mapping.key.unwrap_or_default();
                format!("{} and {column} are both mapped to `{key}`", self.label(other))
            }
            _ => {
                for at in meant {
                    self.assign(at, mapping.key);
                    self.mapped.get_mut(at).into_iter().for_each(|mapped| *mapped = true);
                }
                return;
            }
        };
        self.questions.push(CsvProblem::of_file(cause));
    }

    /// Gives `key` to the column whose name says so.
    fn choose(&mut self, key: &'static str) {
        let is_named_in_parts = || NAME_PARTS.iter().any(|part| self.position(part).is_some());
        if self.position(key).is_some() || key == "name" && is_named_in_parts() {
            return;
        }
        let mut rivals = self.meant_as(key, |meaning| meaning.is_sure());
        let is_own =
            |at: &usize| self.meaning(*at).is_some_and(|it| it.certainty == Certainty::Own);
        // Elsewhere a `PIN` is for the voicemail.
        if self.is_foreign && key == "pin" && rivals.iter().all(is_own) {
            return rivals.into_iter().for_each(|at| self.leave_out(at, key));
        }
        if let [first, second, ..] = *rivals.as_slice()
            && is_own(&first)
            && is_own(&second)
        {
            let cause = "an earlier column has this name too".into();
            self.questions.push(self.problem(second, key, cause));
            return self.propose(first, key);
        }
        if rivals.iter().any(|at| self.is_filled(*at)) {
            rivals.retain(|at| self.is_filled(*at));
        }
        // A `DN` may be a directory's, and a `Station` the phone's model.
        let is_numeric = |at: &usize| self.is_numeric(*at);
        if key == "number" && rivals.iter().any(is_numeric) {
            rivals.retain(is_numeric);
        }
        let Some(&best) = rivals.first() else { return };
        // Another product's empty column must not clear a key that is set here.
        if !self.is_filled(best) && !is_own(&best) && !["number", "password"].contains(&key) {
            return;
        }
        let hash = |at: usize| self.contents.get(at).map(|contents| contents.hash.finish());
        let differing = rivals.iter().copied().find(|at| hash(*at) != hash(best));
        let is_spelled_as_ours = self.all.get(best).is_some_and(|column| column.name == key);
        match differing {
            Some(other) if is_spelled_as_ours && key != "password" && key != "name" => {
                self.assign(best, Some(key));
                self.leave_out(other, key);
            }
            Some(other) if key != "name" => {
                let (one, another) = (self.label(best), self.label(other));
                let cause = format!("{one} and {another} differ, and either may be `{key}`");
                // The more particular name is the likelier.
                let likelier = if is_own(&best) { other } else { best };
                self.questions.push(self.problem(best, "", cause));
                self.propose(likelier, key);
            }
            _ => self.assign(best, Some(key)),
        }
    }

    /// Where a list has just one part of the name, an unread `Nom` is likely to be the other.
    fn pair_name_parts(&mut self) {
        let has = |part| {
            self.position(part).is_some()
                || self.meant_as(part, |_| true).into_iter().any(|at| self.is_filled(at))
        };
        let missing = match NAME_PARTS.map(has) {
            [true, false] => "last_name",
            [false, true] => "first_name",
            _ => return,
        };
        let is_bare = |at: &usize| self.all.get(*at).is_some_and(|it| is_whole_or_part(&it.name));
        let bare = self.open().find(is_bare);
        if let Some(meaning) = bare.and_then(|at| self.meanings.get_mut(at)) {
            *meaning = Some(Meaning::possible(missing));
        }
    }

    /// First and last names serve where the list has no whole ones.
    fn choose_name_parts(&mut self) {
        let has_parts = NAME_PARTS.iter().any(|part| self.position(part).is_some());
        let parts = NAME_PARTS.map(|part| {
            let mut meant = self.meant_as(part, |meaning| meaning.is_sure()).into_iter();
            meant.find(|at| self.is_filled(*at)).filter(|_| self.position(part).is_none())
        });
        match self.position("name") {
            Some(_) if has_parts => {
                let cause = "map a column to `name`, or to `first_name` and `last_name`: not both";
                return self.questions.push(CsvProblem::of_file(cause.into()));
            }
            Some(at) if self.is_filled(at) || self.mapped.get(at) == Some(&true) => return,
            Some(at) if parts.iter().any(Option::is_some) => self.assign(at, None),
            _ => {}
        }
        for (part, at) in NAME_PARTS.into_iter().zip(parts) {
            at.into_iter().for_each(|at| self.assign(at, Some(part)));
        }
    }

    fn ask_about_the_rest(&mut self) {
        let lacks = |this: &Self, key| {
            this.position(key).is_none() && this.all.iter().all(|it| it.suggestion != Some(key))
        };
        if self.product.is_none_or(|product| product == Product::Avaya) {
            for at in self.open().filter(|at| self.meaning(*at).is_none()).collect::<Vec<_>>() {
                let absent = FIELDS.iter().map(|field| field.key).filter(|key| lacks(self, key));
                let absent = absent.filter(|key| !self.is_foreign || COMMON.contains(key));
                let name = self.all.get(at).map_or("", |column| &column.name);
                let absent = absent.filter(|key| *key != "password" || !is_another_password(name));
                if let Some(meant) = closest(name, absent) {
                    let cause = format!("unknown column {}; did you mean `{meant}`?", quoted(name));
                    self.questions.push(self.problem(at, "", cause));
                    self.propose(at, meant);
                }
            }
        }
        let likeliest = |this: &Self, key| {
            this.meant_as(key, |_| true).into_iter().find(|at| this.is_filled(*at))
        };
        if lacks(self, "number") {
            let cause = format!("no column is known to hold the user's `number`; {}", self.found());
            self.questions.push(CsvProblem { row: self.header_row, ..CsvProblem::of_file(cause) });
            // A PBX's `Username` is often the extension.
            let meant = ["number", "auth_name"].map(|key| self.meant_as(key, |_| true));
            let likeliest = meant.into_iter().flatten().find(|at| self.is_numeric(*at));
            likeliest.into_iter().for_each(|at| self.propose(at, "number"));
        }
        let is_given = |key: &&str| self.position(key).is_some_and(|at| self.is_filled(at));
        let is_settled = CREDENTIALS.iter().any(is_given)
            || self.position("password").is_some_and(|at| self.mapped.get(at) == Some(&true))
            || self.all.iter().any(|column| column.suggestion == Some("password"));
        if let Some(at) = likeliest(self, "password").filter(|_| !is_settled) {
            let cause = format!("{} may be the phone's SIP password, or another", self.label(at));
            self.questions.push(self.problem(at, "", cause));
            self.propose(at, "password");
        }
        // The rest can do no harm by being left out, so they are only offered.
        for key in ["name", "first_name", "last_name", "auth_name", "ha1_md5", "pin"] {
            let is_name = key.ends_with("name") && key != "auth_name";
            let is_wanted = lacks(self, key) && !(is_name && self.position("name").is_some());
            let is_wanted = is_wanted && !(key == "name" && self.keys().contains(&"name"));
            let is_rival = NAME_PARTS.contains(&key) && !lacks(self, "name");
            match likeliest(self, key).filter(|_| is_wanted && !is_rival) {
                Some(at) if is_name && !self.questions.is_empty() => self.propose(at, key),
                Some(at) if NAME_PARTS.contains(&key) => self.leave_out(at, key),
                Some(at) if key == "auth_name" && self.product.is_none() => self.leave_out(at, key),
                Some(at) => self.suggest(at, key),
                None => {}
            }
        }
    }

    /// The open columns whose names mean `key`, the likeliest first.
    fn meant_as(&self, key: &str, wanted: impl Fn(Meaning) -> bool) -> Vec<usize> {
        let is_meant = |at: &usize| self.meaning(*at).is_some_and(|it| it.key == key && wanted(it));
        let is_free = |at: &usize| self.all.get(*at).is_some_and(|it| it.suggestion.is_none());
        let mut meant: Vec<_> = self.open().filter(is_meant).filter(is_free).collect();
        meant.sort_by_key(|at| self.meaning(*at));
        meant
    }

    /// The columns that have no key, and of which the operator has said nothing.
    fn open(&self) -> impl Iterator<Item = usize> {
        let columns = self.all.iter().zip(&self.mapped).enumerate();
        columns.filter(|(_, (column, mapped))| column.key.is_none() && !**mapped).map(|(at, _)| at)
    }

    fn meaning(&self, at: usize) -> Option<Meaning> {
        self.meanings.get(at).copied().flatten()
    }

    fn is_filled(&self, at: usize) -> bool {
        self.contents.get(at).is_some_and(|contents| contents.is_filled)
    }

    fn is_numeric(&self, at: usize) -> bool {
        self.contents.get(at).is_some_and(|contents| contents.is_numeric)
    }

    fn assign(&mut self, at: usize, key: Option<&'static str>) {
        self.all.get_mut(at).into_iter().for_each(|column| column.key = key);
    }

    fn suggest(&mut self, at: usize, key: &'static str) {
        self.all.get_mut(at).into_iter().for_each(|column| column.suggestion = Some(key));
    }

    fn propose(&mut self, at: usize, key: &'static str) {
        self.suggest(at, key);
        self.proposal.push(self.mapping(at, key));
    }

    /// Warns that a column which could be taken for `key` is not.
    fn leave_out(&mut self, at: usize, key: &'static str) {
        if self.is_filled(at) {
            let what = match key {
                "pin" => "the PIN for logging in at another desk, and not the voicemail's".into(),
                "auth_name" => "the name under which the phone authenticates".into(),
                _ => format!("the user's `{key}`"),
            };
            let (label, mapping) = (self.label(at), quoted(&self.mapping(at, key).to_string()));
            let cause = format!("{label} is not read; if it is {what}, map it: {mapping}");
            self.warnings.push(self.problem(at, "", cause));
            self.suggest(at, key);
        }
    }

    /// By the column's name, if that is enough.
    fn mapping(&self, at: usize, key: &'static str) -> Mapping {
        let name = self.all.get(at).map_or("", |column| &column.name);
        let is_unique = self.all.iter().filter(|column| column.name == name).count() == 1;
        let is_typable = !name.is_empty() && !name.contains(char::is_control);
        let column = if is_unique && is_typable { name.into() } else { letters(at) };
        Mapping { column, key: Some(key) }
    }

    fn label(&self, at: usize) -> String {
        match self.all.get(at).filter(|column| !column.name.is_empty()) {
            Some(column) => quoted(&column.name),
            None => format!("column {}", letters(at)),
        }
    }

    fn listed(&self, columns: &[usize]) -> String {
        let mut names: Vec<_> = columns.iter().take(MOST_NAMED).map(|at| self.label(*at)).collect();
        let more = columns.len().saturating_sub(MOST_NAMED);
        names.extend((more > 0).then(|| format!("and {more} more")));
        names.join(", ")
    }

    fn found(&self) -> String {
        let named: Vec<_> = (0..self.all.len()).filter(|at| !self.is_unnamed(*at)).collect();
        format!("the columns are {}", self.listed(&named))
    }

    fn problem(&self, at: usize, key: &str, cause: String) -> CsvProblem {
        CsvProblem { row: self.header_row, ..CsvProblem::at(0, Some(at), key, cause) }
    }
}

impl Column {
    fn unread((at, name): (usize, &str)) -> Self {
        Self { letter: letters(at), name: name.into(), key: None, suggestion: None }
    }
}

/// Counts the rows, and looks at the header's columns and at any others up to `wanted` that exist.
/// It builds no user, so a list past the limits is refused quickly.
fn survey(
    text: &str,
    header: &Header,
    product: Option<Product>,
    wanted: usize,
) -> Result<(usize, Vec<Contents>), CsvProblem> {
    let mut contents = vec![Contents::default(); header.names.len().max(wanted)];
    let is_compared = |name: &String| Meaning::of(name).is_some_and(Meaning::is_sure);
    let compared: Vec<_> = header.names.iter().map(is_compared).collect();
    let (mut records, mut rows, mut width) = (header.rows(text), 0, header.names.len());
    loop {
        let record = match records.next() {
            Ok(Some(record)) if header.passes_over(record.cells) => continue,
            Ok(Some(record)) => record,
            Err(problem) if problem.cause == super::records::too_long() => return Err(problem),
            // An open quote is reported with the mistakes above it, when the rows are read.
            Ok(None) | Err(_) => break,
        };
        rows += 1;
        if rows > MAX_USERS {
            let cause = format!("a file holds at most {MAX_USERS} users; split it");
            return Err(CsvProblem::at(record.row, None, "", cause));
        }
        width = width.max(record.cells.len());
        for (at, (contents, raw)) in contents.iter_mut().zip(record.cells).enumerate() {
            if product == Some(Product::Avaya) {
                contents.dots.note(Cell::new(raw).text());
            }
            let is_compared = compared.get(at) == Some(&true);
            if !raw.is_empty() && (is_compared || !contents.is_filled) {
                let text = Cell::new(raw).text();
                if !text.is_empty() {
                    contents.is_filled = true;
                    contents.is_numeric |= text.starts_with(|c: char| c.is_ascii_digit());
                    (rows, text).hash(&mut contents.hash);
                }
            }
        }
    }
    contents.truncate(width);
    Ok((rows, contents))
}
