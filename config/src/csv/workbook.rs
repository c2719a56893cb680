//! Turns a sheet of an `.xlsx` workbook into CSV text, so that both are read by one set of rules.
//!
//! The cells are streamed, so the range that a sheet declares costs nothing.

use std::borrow::Cow;
use std::io::Cursor;

use calamine::{DataRef, Reader, SheetType, SheetVisible, Xlsx};
use memchr::memmem;

use super::header::{Header, SEARCHED_LINES};
use super::package::{self, damaged};
use super::{Choices, CsvProblem, MAX_BYTES, MAX_ROW_BYTES, cell, records};
use crate::read::quoted;

const ZIP: &[u8] = b"PK\x03\x04";
/// The container of `.xls`, and of an `.xlsx` that has a password.
const COMPOUND_FILE: &[u8] = b"\xd0\xcf\x11\xe0";
/// A spreadsheet keeps fifteen digits of a number, and makes the rest zeros.
const EXACT_BELOW: f64 = 1e15;
const MAX_SHEETS: usize = 255;

pub(super) fn is_workbook(bytes: &[u8]) -> bool {
    bytes.starts_with(ZIP) || bytes.starts_with(COMPOUND_FILE)
}

pub(super) struct Workbook(Xlsx<Cursor<Vec<u8>>>);

impl Workbook {
    pub fn open(bytes: Vec<u8>) -> Result<Self, CsvProblem> {
        let open = || {
            if bytes.starts_with(COMPOUND_FILE) {
                let stream: Vec<_> = "EncryptedPackage".bytes().flat_map(|it| [it, 0]).collect();
                return Err(String::from(match memmem::find(&bytes, &stream) {
                    Some(_) => "this workbook has a password; save a copy without one",
                    None => "this is an .xls workbook; save it as .xlsx or CSV",
                }));
            }
            package::check(&bytes)?;
            let workbook = Self(Xlsx::new(Cursor::new(bytes)).map_err(damaged)?);
            match workbook.0.sheets_metadata().len() {
                ..=MAX_SHEETS => Ok(workbook),
                _ => Err(format!("the workbook has more than the limit of {MAX_SHEETS} sheets")),
            }
        };
        open().map_err(CsvProblem::of_file)
    }

    /// The names of the sheets that have cells, and are not hidden.
    pub fn sheets(&self) -> Vec<String> {
        let sheets = self.0.sheets_metadata().iter().filter(|it| it.typ == SheetType::WorkSheet);
        sheets.filter(|it| it.visible == SheetVisible::Visible).map(|it| it.name.clone()).collect()
    }

    /// The sheet that the operator named, or else the only one that can be a list of users.
    pub fn choose_sheet(&mut self, choices: &Choices) -> Result<String, CsvProblem> {
        let listed = |names: &[String]| names.iter().map(|it| quoted(it)).collect::<Vec<_>>();
        let sheets = self.sheets();
        if let Some(wanted) = &choices.sheet {
            let mut all = self.0.sheet_names().into_iter();
            return all.find(|name| name.to_lowercase() == wanted.to_lowercase()).ok_or_else(
                || {
                    let (wanted, sheets) = (quoted(wanted), listed(&sheets).join(", "));
                    CsvProblem::of_file(format!(
                        "no sheet is called {wanted}; the sheets are {sheets}"
                    ))
                },
            );
        }
        // By how much each looks like one: it has a number column, a header, or anything at all.
        let mut ranked = Vec::new();
        for sheet in sheets {
            let rank = self.text_of(&sheet, SEARCHED_LINES).map_or(1, |top| {
                let header = Header::find(&top, &choices.map);
                header.map_or(u8::from(!top.trim().is_empty()), |it| 2 + u8::from(it.has_number))
            });
            ranked.push((rank, sheet));
        }
        let best = ranked.iter().map(|(rank, _)| *rank).max().unwrap_or_default();
        let likeliest = ranked.into_iter().filter(|(rank, _)| *rank == best);
        match likeliest.map(|(_, sheet)| sheet).collect::<Vec<_>>().as_slice() {
            several @ [_, _, ..] if best > 1 => Err(CsvProblem::of_file(format!(
                "the sheets {} may each be the list; choose one",
                listed(several).join(", ")
            ))),
            [sheet, ..] => Ok(sheet.clone()),
            [] => Err(CsvProblem::of_file("the workbook has no sheet that is not hidden".into())),
        }
    }

    /// The first `most_rows` rows of a sheet, each on the line of its own number.
    pub fn text_of(&mut self, sheet: &str, most_rows: usize) -> Result<String, CsvProblem> {
        let unreadable = |error| CsvProblem::of_file(damaged(error));
        let mut cells = self.0.worksheet_cells_reader(sheet).map_err(unreadable)?;
        let formats = cells.styles().iter().map(|style| style.number_format.as_ref());
        let widths: Vec<_> = formats.map(|it| it.map_or(0, |it| zeros(&it.format_code))).collect();
        let mut text = Text::default();
        while let Some((cell, style)) = cells.next_cell_with_style_id().map_err(unreadable)? {
            let (row, column) = cell.get_position();
            if row as usize >= most_rows {
                break;
            }
            let value = text_of(cell.get_value(), widths.get(style).copied().unwrap_or_default());
            if !value.is_empty() {
                text.add((row as usize, column as usize), &value)?;
            }
        }
        Ok(text.csv)
    }
}

/// The width to which a number format such as `0000` pads with zeros; otherwise 0.
fn zeros(format: &str) -> usize {
    if format.len() <= 20 && format.bytes().all(|byte| byte == b'0') { format.len() } else { 0 }
}

/// A number gives its digits, with the leading zeros that the operator sees.
fn text_of<'a>(value: &'a DataRef, width: usize) -> Cow<'a, str> {
    match value {
        DataRef::Empty => "".into(),
        DataRef::String(text) => text.into(),
        DataRef::SharedString(text) => (*text).into(),
        DataRef::Int(number) => format!("{number:0width$}").into(),
        // As a spreadsheet shows it, which is then refused as damage.
        DataRef::Float(number) if number.abs() >= EXACT_BELOW => {
            format!("{number:E}").replace('E', "E+").into()
        }
        DataRef::Float(number) => format!("{number:0width$}").into(),
        DataRef::Bool(is_true) => if *is_true { "TRUE" } else { "FALSE" }.into(),
        DataRef::DateTime(_) | DataRef::DateTimeIso(_) | DataRef::DurationIso(_) => {
            cell::DATE.into()
        }
        DataRef::Error(error) => match error.to_string() {
            known if cell::Cell::new(&known).damage("").is_some() => known.into(),
            _ => "#VALUE!".into(),
        },
    }
}

/// CSV in the making.
#[derive(Default)]
struct Text {
    csv: String,
    /// The row and the column of the last cell, from 0.
    last: Option<(usize, usize)>,
    row_start: usize,
}

impl Text {
    fn add(&mut self, (row, column): (usize, usize), value: &str) -> Result<(), CsvProblem> {
        let refuse = |cause| Err(CsvProblem::at(row + 1, None, "", cause));
        if self.last >= Some((row, column)) {
            return refuse(damaged("its cells are out of order"));
        }
        let (last_row, last_column) = self.last.replace((row, column)).unwrap_or_default();
        let commas = if row > last_row { column } else { column - last_column };
        let most = (row - last_row) + commas + 2 * value.len() + 2;
        if self.csv.len() + most > MAX_BYTES {
            return refuse(format!("the sheet holds more than the limit of {MAX_BYTES} bytes"));
        } else if self.csv.len() + most > self.csv.capacity() {
            self.csv.reserve_exact((self.csv.len() + most).min(MAX_BYTES - self.csv.len()));
        }
        if row > last_row {
            self.csv.extend(std::iter::repeat_n('\n', row - last_row));
            self.row_start = self.csv.len();
        }
        self.csv.extend(std::iter::repeat_n(',', commas));
        // A line break would shift the row numbers. A vertical tab is refused wherever it would be.
        let value = match value.contains(['"', '\n', '\r']) {
            true => value.replace('"', "\"\"").replace(['\n', '\r'], "\u{b}").into(),
            false => Cow::from(value),
        };
        self.csv.extend(["\"", &value, "\""]);
        match self.csv.len() - self.row_start {
            ..=MAX_ROW_BYTES => Ok(()),
            _ => refuse(records::too_long()),
        }
    }
}
