//! The numbers of a private network (ECMA-155), each kind a type of its own.

use std::cmp::Ordering;
use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// A PartyNumber holds 1 to 20 digits (ECMA-165, annex B).
const MAX_DIGITS: usize = 20;

/// A number in the PISN's plan, or a prefix of one. Leading zeros count. Sorts as text.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct PisnNumber {
    digits: [u8; MAX_DIGITS],
    len: u8,
}

/// Why some text is not a [`PisnNumber`].
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum NumberError {
    #[error("a number needs at least one digit")]
    Empty,
    #[error("a number has at most {MAX_DIGITS} digits")]
    TooLong,
    #[error("a number has only the digits 0 to 9, not {0:?}")]
    NotADigit(char),
}

impl PisnNumber {
    /// Sorts before every number: the open end of a range of keys.
    pub(crate) const LEAST: Self = Self { digits: [0; MAX_DIGITS], len: 0 };

    /// The digits.
    pub fn as_str(&self) -> &str {
        let digits = self.digits.get(..usize::from(self.len)).unwrap_or_default();
        str::from_utf8(digits).unwrap_or_default()
    }

    /// Whether this number begins with `prefix`.
    pub fn starts_with(&self, prefix: &PisnNumber) -> bool {
        self.as_str().starts_with(prefix.as_str())
    }
}

/// Every table is ordered by number, so this compares two integers rather than call `memcmp`.
impl Ord for PisnNumber {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        let as_integers = |number: &Self| {
            let [head @ .., a, b, c, d] = number.digits;
            (u128::from_be_bytes(head), u32::from_be_bytes([a, b, c, d]))
        };
        as_integers(self).cmp(&as_integers(other))
    }
}

impl PartialOrd for PisnNumber {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl FromStr for PisnNumber {
    type Err = NumberError;

    fn from_str(text: &str) -> Result<Self, NumberError> {
        if let Some(other) = text.chars().find(|c| !c.is_ascii_digit()) {
            return Err(NumberError::NotADigit(other));
        }
        if text.is_empty() {
            return Err(NumberError::Empty);
        }
        let mut digits = [0; MAX_DIGITS];
        digits.get_mut(..text.len()).ok_or(NumberError::TooLong)?.copy_from_slice(text.as_bytes());
        Ok(Self { digits, len: text.len() as u8 })
    }
}

impl fmt::Display for PisnNumber {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

impl fmt::Debug for PisnNumber {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

impl Serialize for PisnNumber {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.as_str())
    }
}

impl<'de> Deserialize<'de> for PisnNumber {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom)
    }
}

/// The address of the terminal at which a user is registered (ECMA-281, clause 4).
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct HostingAddress(pub PisnNumber);

impl FromStr for HostingAddress {
    type Err = NumberError;

    fn from_str(text: &str) -> Result<Self, NumberError> {
        text.parse().map(Self)
    }
}

impl fmt::Display for HostingAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// The numbers from `first` to `last`, which are equally long.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct NumberRange {
    pub first: PisnNumber,
    pub last: PisnNumber,
}

impl NumberRange {
    /// Whether `number` lies in the range.
    pub fn contains(&self, number: PisnNumber) -> bool {
        number.len == self.first.len && (self.first..=self.last).contains(&number)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn number(text: &str) -> PisnNumber {
        text.parse().unwrap()
    }

    #[test]
    fn a_number_is_one_to_twenty_digits_and_keeps_its_zeros() {
        assert_eq!(number("0042").as_str(), "0042");
        assert_eq!(number(&"9".repeat(20)).as_str().len(), 20);
        assert_eq!("".parse::<PisnNumber>(), Err(NumberError::Empty));
        assert_eq!("9".repeat(21).parse::<PisnNumber>(), Err(NumberError::TooLong));
        assert_eq!("2 1".parse::<PisnNumber>(), Err(NumberError::NotADigit(' ')));
    }

    #[test]
    fn numbers_sort_as_text() {
        let long = "1".repeat(19);
        let texts = ["0", "00", "01", "1", &long, &format!("{long}0"), &format!("{long}1"), "2"];
        assert!(texts.is_sorted());
        assert!(texts.map(number).windows(2).all(|pair| pair[0] < pair[1]));
    }

    #[test]
    fn a_range_holds_only_numbers_of_its_own_length() {
        let range = NumberRange { first: number("7100"), last: number("7199") };
        assert!(range.contains(number("7100")) && range.contains(number("7199")));
        assert!(!range.contains(number("7200")) && !range.contains(number("71500")));
    }
}
