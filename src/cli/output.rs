//! What commands print: tables and JSON in which nobody's text can steer the terminal.

use std::io::{self, BufWriter, Write};

use chrono::{DateTime, Utc};
use serde::Serialize;
use serde_json::Value;

/// Controls, and the marks that reorder or break a line (Unicode annexes 9 and 14).
fn steers(c: char) -> bool {
    c.is_control()
        || matches!(c, '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// One line of text, with whatever would steer a terminal spelled as a JSON escape.
pub fn plain(text: &str) -> String {
    let mut plain = String::with_capacity(text.len());
    for c in text.chars() {
        match steers(c) {
            true => plain.push_str(&format!("\\u{:04x}", u32::from(c))),
            false => plain.push(c),
        }
    }
    plain
}

pub fn print_lines(lines: impl IntoIterator<Item = impl AsRef<str>>) -> anyhow::Result<()> {
    let mut out = BufWriter::new(io::stdout().lock());
    lines.into_iter().try_for_each(|line| writeln!(out, "{}", plain(line.as_ref())))?;
    Ok(out.flush()?)
}

pub fn print_json(value: &impl Serialize) -> anyhow::Result<()> {
    print_lines(serde_json::to_string_pretty(value)?.lines())
}

/// The lines of `rows`, with the columns aligned.
pub fn table(rows: impl IntoIterator<Item = Vec<String>>) -> Vec<String> {
    let rows: Vec<Vec<_>> =
        rows.into_iter().map(|row| row.iter().map(|cell| plain(cell)).collect()).collect();
    let mut widths = Vec::new();
    for row in &rows {
        widths.resize(widths.len().max(row.len()), 0);
        // The last cell is not padded, and so widens nothing.
        for (width, cell) in widths.iter_mut().zip(row).take(row.len().saturating_sub(1)) {
            *width = cell.chars().count().max(*width);
        }
    }
    let line = |row: &Vec<String>| {
        let cells = row.iter().zip(&widths).map(|(cell, &width)| format!("{cell:width$}  "));
        cells.collect::<String>().trim_end().to_owned()
    };
    rows.iter().map(line).collect()
}

/// A value of the API's as a cell. Nothing is a dash.
pub fn cell(value: &Value) -> String {
    match value {
        Value::Null => "-".into(),
        Value::Bool(yes) => if *yes { "yes" } else { "no" }.into(),
        Value::String(text) => text.clone(),
        Value::Array(items) if items.is_empty() => "-".into(),
        Value::Array(items) => items.iter().map(cell).collect::<Vec<_>>().join(", "),
        Value::Number(_) | Value::Object(_) => value.to_string(),
    }
}

pub fn items(list: &Value) -> &[Value] {
    list.as_array().map(Vec::as_slice).unwrap_or_default()
}

/// A number of seconds, in its two largest units.
pub fn duration(seconds: &Value) -> String {
    match seconds.as_u64() {
        None => "-".into(),
        Some(s @ ..60) => format!("{s}s"),
        Some(s @ ..3600) => format!("{}m{:02}s", s / 60, s % 60),
        Some(s @ ..86_400) => format!("{}h{:02}m", s / 3600, s % 3600 / 60),
        Some(s) => format!("{}d{:02}h", s / 86_400, s % 86_400 / 3600),
    }
}

pub fn time(time: &Value) -> Option<DateTime<Utc>> {
    time.as_str()?.parse().ok()
}

/// How long ago a time was.
pub fn age(then: &Value) -> String {
    duration(&time(then).map(|then| (Utc::now() - then).num_seconds().max(0)).into())
}

pub fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn escapes_and_reordering_marks_are_spelled_out() {
        let text = "Café\u{1b}[2J\u{9b}\u{202e}\r\n";
        assert_eq!(plain(text), r"Café\u001b[2J\u009b\u202e\u000d\u000a");
        let json = plain(&serde_json::to_string(text).unwrap());
        assert_eq!(serde_json::from_str::<String>(&json).unwrap(), text);
    }

    #[test]
    fn columns_align_on_what_is_printed() {
        let rows = [["é\t", "1"], ["number", "2"]].map(|row| row.map(String::from).to_vec());
        assert_eq!(table(rows), [r"é\u0009  1", "number   2"]);
    }

    #[test]
    fn durations_keep_their_two_largest_units() {
        let shown = [59, 60, 3599, 3660, 90_000].map(|seconds| duration(&seconds.into()));
        assert_eq!(shown, ["59s", "1m00s", "59m59s", "1h01m", "1d01h"]);
    }
}
