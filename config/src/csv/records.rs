//! Splits text into rows, each with its line number and none past the limit.

use std::io::{self, Read};

use csv::{Reader, ReaderBuilder, StringRecord};

use super::{CsvProblem, MAX_ROW_BYTES};

/// The rows of some text.
pub(super) struct Records<'a> {
    text: &'a str,
    separator: u8,
    reader: Reader<Window<'a>>,
    record: StringRecord,
    /// Where the next row may begin, and the line there.
    offset: usize,
    line: usize,
}

pub(super) struct Record<'a> {
    pub row: usize,
    pub cells: &'a StringRecord,
    /// Where it ends in the text.
    pub end: usize,
    /// The line after it.
    pub next_row: usize,
}

impl<'a> Records<'a> {
    /// `text` begins on `line` of its file.
    pub fn new(text: &'a str, separator: u8, line: usize) -> Self {
        let window = Window { bytes: text.as_bytes(), at: 0, end: 0 };
        let mut builder = ReaderBuilder::new();
        let reader =
            builder.delimiter(separator).has_headers(false).flexible(true).from_reader(window);
        Self { text, separator, reader, record: StringRecord::new(), offset: 0, line }
    }

    /// The next row that is not an empty line. After an error, nothing more can be read.
    pub fn next(&mut self) -> Result<Option<Record<'_>>, CsvProblem> {
        // The parser passes over empty lines in silence, so lines are counted here.
        let rest = self.text.get(self.offset..).unwrap_or_default();
        let empty = rest.bytes().take_while(|byte| *byte == b'\n').count();
        let (start, row) = (self.offset + empty, self.line + empty);
        let refuse = |cause| Err(CsvProblem::at(row, None, "", cause));
        self.reader.get_mut().end = start + MAX_ROW_BYTES + 1;
        match self.reader.read_record(&mut self.record) {
            Ok(true) => {}
            Ok(false) => return Ok(None),
            Err(_) => {
                let read = self.text.as_bytes().get(start..start + MAX_ROW_BYTES);
                return refuse(match is_open(read.unwrap_or_default(), self.separator) {
                    true => {
                        format!("a quote is opened and not closed within {MAX_ROW_BYTES} bytes")
                    }
                    false => too_long(),
                });
            }
        }
        let end = usize::try_from(self.reader.position().byte()).unwrap_or(self.text.len());
        let own = self.text.as_bytes().get(start..end).unwrap_or_default();
        if end == self.text.len() && is_open(own, self.separator) {
            return refuse("a quote is opened and never closed".into());
        }
        (self.offset, self.line) = (end, row + memchr::memchr_iter(b'\n', own).count());
        Ok(Some(Record { row, cells: &self.record, end, next_row: self.line }))
    }
}

pub(super) fn too_long() -> String {
    format!("is longer than the limit of {MAX_ROW_BYTES} bytes")
}

/// Lets the parser read only up to `end`, so that it never holds more than one row's limit.
struct Window<'a> {
    bytes: &'a [u8],
    at: usize,
    end: usize,
}

impl Read for Window<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.at >= self.end {
            return Err(io::ErrorKind::InvalidData.into());
        }
        let mut open = self.bytes.get(self.at..self.end.min(self.bytes.len())).unwrap_or_default();
        let length = open.read(buffer)?;
        self.at += length;
        Ok(length)
    }
}

/// Whether a record ends inside quotes. The parser would take the rest of the file as one cell.
fn is_open(record: &[u8], separator: u8) -> bool {
    let (mut open, mut may_open) = (false, true);
    for &byte in record {
        let toggles = byte == b'"' && (open || may_open);
        open ^= toggles;
        // A quote straight after a closing one is a doubled quote.
        may_open = !open && (toggles || byte == separator);
    }
    open
}
