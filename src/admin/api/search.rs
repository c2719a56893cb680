//! What a list's `search` matches.

use deunicode::deunicode;
use sipinx_mappings::PisnNumber;

/// The first digits of a number, or words of a text. Empty, it matches all.
#[derive(Clone)]
pub struct Search(String);

impl Search {
    pub fn new(typed: &str) -> Self {
        Self(fold(typed.trim()))
    }

    pub fn number(&self, number: PisnNumber) -> bool {
        self.digits(number.as_str())
    }

    pub fn digits(&self, number: &str) -> bool {
        number.starts_with(&self.0)
    }

    /// Whether the text holds each word, in any order: a PBX lists people by their surname.
    pub fn text(&self, text: Option<&str>) -> bool {
        let mut words = self.0.split([' ', ',']);
        text.map(fold).is_some_and(|text| words.all(|word| text.contains(word)))
    }
}

/// Text as it is compared and sorted: in lower case, and as it would be typed without accents.
pub fn fold(text: &str) -> String {
    deunicode(&text.to_lowercase()).to_ascii_lowercase()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_is_found_without_regard_to_accents_case_or_order() {
        for (typed, name) in [
            ("muller", "Müller, Anna"),
            ("anna MÜLLER", "Muller, Anna"),
            ("müller", "Mu\u{308}ller"),
            ("soren", "Søren"),
            ("lukasz", "Łukasz"),
            ("strasse", "Hauptstraße"),
            ("o'neill", "O’Neill"),
            ("nguyen", "Nguyễn"),
            ("ИВАН", "Иванов"),
            ("田中", "田中太郎"),
        ] {
            assert!(Search::new(typed).text(Some(name)), "{typed} in {name}");
        }
        assert!(!Search::new("anna meier").text(Some("Müller, Anna")));
    }
}
