//! Finds a user file's separator and header row.

use std::cmp::Reverse;

use csv::StringRecord;

use super::cell::Cell;
use super::names::Meaning;
use super::records::Records;
use super::{CsvProblem, MAX_ROW_BYTES, Mapping};

const SEPARATORS: [u8; 4] = *b",;\t|";
/// The header begins within this many lines and bytes of the top.
pub(super) const SEARCHED_LINES: usize = 50;
const SEARCHED_BYTES: usize = 64 * 1024;

/// The header row.
#[derive(Clone)]
pub(super) struct Header {
    separator: u8,
    /// None for a file that has none, and whose columns were named by their letters.
    pub row: Option<usize>,
    /// Without the spaces around them.
    pub names: Vec<String>,
    /// Where the rows begin: the offset in the text, and the line.
    body: (usize, usize),
    /// How many of the names we know.
    known: usize,
    /// Whether one of them is sure to be the number's.
    pub has_number: bool,
}

/// A line near the top, split at one of the separators.
struct Line {
    header: Header,
    offset: usize,
    /// It has a number in it, so it may have a password too, and must not be quoted as names.
    is_data: bool,
}

impl Header {
    /// The line near the top with the most names that we know, or else the last one above the data.
    pub fn find(text: &str, map: &[Mapping]) -> Result<Self, CsvProblem> {
        let lines = top_lines(text, map)?;
        let first_data = lines.iter().find(|line| line.is_data);
        let headings = || lines.iter().filter(|line| !line.is_data).map(|line| &line.header);
        let named = headings().filter(|header| header.known > 0);
        let named =
            named.min_by_key(|header| Reverse(header.known + usize::from(header.has_number)));
        let above_data = |header: &&Self| first_data.is_some_and(|it| header.row < it.header.row);
        let widest =
            headings().filter(above_data).max_by_key(|header| (header.width(), header.row));
        let header = match (named, widest) {
            // A title can be one word that we know.
            (Some(title), Some(wider))
                if title.width() == 1 && wider.width() > 1 && wider.row > title.row =>
            {
                Some(wider)
            }
            // Below the data, a word that we know is somebody's name or password.
            (Some(named), _) if named.has_number || first_data.is_none() || above_data(&named) => {
                Some(named)
            }
            // One cell above wider rows is a title.
            (_, widest) => widest.filter(|it| {
                it.width() > 1 || first_data.is_some_and(|data| data.header.width() == 1)
            }),
        };
        let by_letters = map.iter().any(|it| it.key == Some("number") && it.letter().is_some());
        match (header, first_data) {
            (Some(header), _) => Ok(header.clone()),
            (None, Some(Line { header, offset, .. })) if by_letters => Ok(Self {
                row: None,
                names: vec![String::new(); header.names.len()],
                body: (*offset, header.row.unwrap_or(1)),
                ..header.clone()
            }),
            _ if text.trim().is_empty() => Err(CsvProblem::of_file("the file is empty".into())),
            _ => Err(CsvProblem::of_file(format!(
                "none of the first {SEARCHED_LINES} rows is a header; add one such as \
                 `number,name,password`, or map the columns by their letters, as in `A=number`"
            ))),
        }
    }

    /// The rows below the header.
    pub fn rows<'a>(&self, text: &'a str) -> Records<'a> {
        Records::new(self.body(text), self.separator, self.body.1)
    }

    pub fn body<'a>(&self, text: &'a str) -> &'a str {
        text.get(self.body.0..).unwrap_or_default()
    }

    /// Whether a row is no user. A report repeats its header on every page, and rules it off.
    pub fn passes_over(&self, cells: &StringRecord) -> bool {
        cells.as_slice().chars().all(|c| c.is_whitespace() || c == '-')
            || cells.iter().map(str::trim).eq(&self.names)
    }

    fn width(&self) -> usize {
        self.names.iter().filter(|name| !name.is_empty()).count()
    }
}

fn top_lines(text: &str, map: &[Mapping]) -> Result<Vec<Line>, CsvProblem> {
    let declared = match text.trim_start_matches('"').as_bytes() {
        [b's' | b'S', b'e' | b'E', b'p' | b'P', b'=', mark, ..] if mark.is_ascii() => Some([*mark]),
        _ => None,
    };
    let separators = declared.as_ref().map_or(SEPARATORS.as_slice(), |one| one);
    let (mut lines, mut offset, mut header_end) = (Vec::new(), 0, 0);
    for (row, physical) in (1..=SEARCHED_LINES).zip(text.split_inclusive('\n')) {
        let rest = text.get(offset..).unwrap_or_default();
        if physical.len() > MAX_ROW_BYTES + 1 {
            return Err(CsvProblem::at(row, None, "", super::records::too_long()));
        }
        let is_declaration = row == 1 && declared.is_some();
        if !physical.trim().is_empty() && !is_declaration && offset >= header_end {
            let splits = separators.iter().filter_map(|it| Line::at(rest, (offset, row), *it, map));
            let merit = |line: &Line| Reverse((line.header.known, line.header.names.len()));
            if let Some(line) = splits.min_by_key(merit) {
                // A name may be wrapped, and its second line is no row.
                header_end = if line.header.known > 1 { line.header.body.0 } else { 0 };
                lines.push(line);
            }
        }
        offset += physical.len();
        if offset > SEARCHED_BYTES {
            break;
        }
    }
    Ok(lines)
}

impl Line {
    fn at(
        rest: &str,
        (offset, row): (usize, usize),
        separator: u8,
        map: &[Mapping],
    ) -> Option<Self> {
        let mut records = Records::new(rest, separator, row);
        let record = records.next().ok()??;
        let names: Vec<String> = record.cells.iter().map(|name| name.trim().into()).collect();
        let (mut known, mut has_number) = (0, false);
        for name in names.iter().filter(|name| !name.is_empty()) {
            let mapped = map.iter().find(|mapping| mapping.names(name));
            let meaning = Meaning::of(name);
            known += usize::from(mapped.is_some() || meaning.is_some());
            has_number |= mapped.is_some_and(|mapping| mapping.key == Some("number"))
                || meaning.is_some_and(|it| it.key == "number" && it.is_sure());
        }
        let is_number = |name: &String| {
            let word = Cell::new(name).text().split(' ').next().unwrap_or_default();
            word.contains(|c: char| c.is_ascii_digit())
                && word.chars().all(|c| c.is_ascii_digit() || "+-.,E".contains(c))
        };
        // A header may have a column named `2024`, and a user may be of the type `Extension`.
        let is_ours = names.iter().any(|name| name.eq_ignore_ascii_case("number"));
        let is_data = names.iter().any(is_number) && !(has_number && (is_ours || known > 1));
        let body = (offset + record.end, record.next_row);
        let header = Header { separator, row: Some(row), names, body, known, has_number };
        Some(Self { header, offset, is_data })
    }
}
