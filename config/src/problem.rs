//! What is wrong with a configuration, and where.

use std::fmt;
use std::path::PathBuf;

/// More problems than this are counted, not printed.
const MOST_PRINTED: usize = 100;

/// Whether a [`Problem`] stops the configuration from loading.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Severity {
    /// It cannot work.
    Error,
    /// It works, but is probably not what was meant.
    Warning,
}

/// One mistake. It never holds a secret.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Problem {
    pub severity: Severity,
    /// Counted from 1. `None` when the problem is with the file as a whole.
    pub line: Option<usize>,
    /// With its section, as in `sip.listen`. Empty when no key is to blame.
    pub key: String,
    pub cause: String,
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(line) = self.line {
            write!(f, "line {line}: ")?;
        }
        if self.severity == Severity::Warning {
            f.write_str("warning: ")?;
        }
        if !self.key.is_empty() {
            write!(f, "{}: ", self.key.escape_debug())?;
        }
        f.write_str(&self.cause)
    }
}

/// A configuration that cannot be used.
#[derive(Debug, thiserror::Error)]
pub struct ConfigError {
    pub path: PathBuf,
    /// Every error and warning, in the order of the file.
    pub problems: Vec<Problem>,
}

impl fmt::Display for ConfigError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} cannot be used:", self.path.display())?;
        write_list(f, &self.problems)
    }
}

/// Writes one item a line, up to [`MOST_PRINTED`].
pub(crate) fn write_list(f: &mut fmt::Formatter<'_>, items: &[impl fmt::Display]) -> fmt::Result {
    items.iter().take(MOST_PRINTED).try_for_each(|item| write!(f, "\n  {item}"))?;
    match items.len().saturating_sub(MOST_PRINTED) {
        0 => Ok(()),
        more => write!(f, "\n  and {more} more"),
    }
}

/// The candidate that `typed` is most likely a slip for.
pub(crate) fn closest<T: AsRef<str>>(
    typed: &str,
    candidates: impl IntoIterator<Item = T>,
) -> Option<T> {
    if typed.len() > 64 {
        return None;
    }
    let typed = squeeze(typed);
    let scored = candidates.into_iter().filter_map(|candidate| {
        let meant = squeeze(candidate.as_ref());
        let distance = strsim::osa_distance(&typed, &meant);
        let is_part = typed.len() >= 4 && (meant.starts_with(&typed) || meant.ends_with(&typed));
        (distance <= meant.len().div_ceil(4) || is_part).then_some((distance, candidate))
    });
    scored.min_by_key(|(distance, _)| *distance).map(|(_, candidate)| candidate)
}

/// A name without its case, spaces and punctuation.
pub(crate) fn squeeze(name: &str) -> String {
    name.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}
