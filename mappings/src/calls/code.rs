//! What a phone dials with `*` or `#` in it: a feature code of the PBX, or of the trunk.

use std::fmt;

use crate::{PisnNumber, Secret};

pub(super) const MOST_KEYS: usize = 32;
/// The digits of a code that name its service, as in `*21`.
const SERVICE: usize = 2;

/// It may hold a PIN, so it is shown only as far as it says where it goes.
#[derive(Debug, Clone)]
pub struct Code(Secret);

impl Code {
    /// None unless `keys` are all on a keypad, and one of them is no digit.
    pub fn new(keys: &str) -> Option<Self> {
        let is_key = |key: u8| key.is_ascii_digit() || b"*#".contains(&key);
        let is_code = keys.len() <= MOST_KEYS && keys.contains(['*', '#']);
        (is_code && keys.bytes().all(is_key)).then(|| Self(Secret::new(keys)))
    }

    pub(super) fn keys(&self) -> &str {
        self.0.expose()
    }

    /// The digits before the first `*` or `#`.
    pub(super) fn prefix(&self) -> Option<PisnNumber> {
        self.keys().split(['*', '#']).next()?.parse().ok()
    }

    /// What follows the prefix.
    pub(super) fn rest(&self) -> &str {
        let prefix = self.prefix().map_or(0, |it| it.as_str().len());
        self.keys().get(prefix..).unwrap_or_default()
    }
}

impl fmt::Display for Code {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let is_digit = |key: char| key.is_ascii_digit();
        let groups = self.keys().trim_start_matches(['*', '#']);
        let digits = groups.chars().take_while(|key| is_digit(*key)).count();
        let shown = if self.prefix().is_some() { digits } else { digits.min(SERVICE) };
        match self.keys().split_at_checked(self.keys().len() - groups.len() + shown) {
            Some((start, rest)) if rest.contains(is_digit) => write!(f, "{start}..."),
            _ => f.write_str(self.keys()),
        }
    }
}
