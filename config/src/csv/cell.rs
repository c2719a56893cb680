//! Keeps a cell's text from a spreadsheet, and notices where a spreadsheet has changed it.

use std::borrow::Cow;

/// Fifteen digits survive in a spreadsheet, but from twelve on it shows and saves an exponent.
const PLAIN_DIGITS: usize = 11;

/// Puts an apostrophe before whatever a spreadsheet could run as a formula, or read as a number,
/// a date or a truth value and so write back differently.
pub(super) fn protect(text: &str) -> Cow<'_, str> {
    let is_plain_number = text.len() <= PLAIN_DIGITS
        && (text == "0" || !text.starts_with('0'))
        && text.bytes().all(|byte| byte.is_ascii_digit());
    let is_plain_word = text.starts_with(char::is_alphabetic)
        && !text.ends_with(char::is_whitespace)
        && !is_truth(text)
        && !is_date(text);
    if is_plain_number || is_plain_word { text.into() } else { format!("'{text}").into() }
}

fn is_truth(text: &str) -> bool {
    text.eq_ignore_ascii_case("true") || text.eq_ignore_ascii_case("false")
}

/// Such as `May 5` or `dec1`.
fn is_date(text: &str) -> bool {
    const MONTHS: [&str; 12] =
        ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"];
    let is_month = |start: &str| MONTHS.iter().any(|month| month.eq_ignore_ascii_case(start));
    text.get(..3).is_some_and(is_month) && text.ends_with(|c: char| c.is_ascii_digit())
}

/// A cell without the spaces around it.
pub(super) enum Cell<'a> {
    /// Written `'0042` or `="0042"`, so no spreadsheet has changed it.
    Protected(&'a str),
    Bare(&'a str),
}

impl<'a> Cell<'a> {
    pub fn new(raw: &'a str) -> Self {
        let formula = || raw.trim().strip_prefix("=\"")?.strip_suffix('"');
        match raw.trim_start().strip_prefix('\'').or_else(formula) {
            Some(text) => Self::Protected(text),
            None => Self::Bare(raw.trim()),
        }
    }

    pub fn text(&self) -> &'a str {
        let (Self::Protected(text) | Self::Bare(text)) = self;
        text
    }

    /// Whether this is how a database's export writes that there is no value.
    pub fn is_null(&self) -> bool {
        matches!(self, Self::Bare("NULL" | "null" | "(null)" | "\\N"))
    }

    /// What a spreadsheet seems to have done to this cell of column `key`.
    pub fn damage(&self, key: &str) -> Option<&'static str> {
        let Self::Bare(text) = self else { return None };
        let holds_digits = matches!(key, "number" | "pin");
        if text.starts_with('#') && ERROR_VALUES.contains(text) {
            Some("an error value")
        } else if *text == DATE {
            Some("a date or a time")
        } else if has_exponent(text) {
            Some("a number with an exponent")
        } else if holds_digits && is_formatted(text) {
            Some("a formatted number or a date")
        } else {
            None
        }
    }
}

const ERROR_VALUES: [&str; 8] =
    ["#N/A", "#NAME?", "#REF!", "#VALUE!", "#DIV/0!", "#NUM!", "#NULL!", "#SPILL!"];
/// Stands for a workbook's date cell, whose text as it was typed is lost.
pub(super) const DATE: &str = "#DATE!";

pub(super) fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

/// `2.001E+03`. A spreadsheet always writes the sign, which a hexadecimal digest never has.
fn has_exponent(text: &str) -> bool {
    let parts = text.split_once("E+").or_else(|| text.split_once("e+"));
    parts.is_some_and(|(digits, power)| is_digits(power) && digits.split(['.', ',']).all(is_digits))
}

/// `2001.0`, `2,001`, `2 001` or `01/02/2001`.
fn is_formatted(text: &str) -> bool {
    let marks = ['.', ',', '\'', '’', '/', ' ', '\u{a0}', '\u{202f}'];
    !is_digits(text) && text.split(marks).all(is_digits)
}
