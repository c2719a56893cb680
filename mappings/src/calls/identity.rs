//! Who is at one end of a call (clause 9), and who has diverted it.

use std::ops::{Deref, DerefMut};
use std::sync::Arc;

use serde::Serialize;
use sipinx_codec::call::{DiversionReason, INTERNATIONAL, Presented};
use sipinx_codec::sdp::Description;
use sipinx_codec::{Name, NameData, NameSet, PartyNumber};

use crate::{PisnNumber, Users};

/// The octets of a name (ECMA-164, 6.3.1).
const MAX_NAME: usize = 50;
const UTF_8: u8 = 9;
/// RFC 3966, section 3.
const SEPARATORS: [char; 4] = ['-', '.', '(', ')'];

/// Who a party is. Its leg, the other leg and the call's view all share one copy.
#[derive(Debug, Default, Clone, PartialEq, Eq, Serialize)]
#[serde(transparent)]
pub struct Identity(Arc<Particulars>);

/// A party's number and name.
#[derive(Debug, Default, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Particulars {
    /// Digits, perhaps after a `+`.
    pub number: Option<String>,
    pub name: Option<String>,
    /// Neither may be shown to a phone.
    pub is_restricted: bool,
}

impl Deref for Identity {
    type Target = Particulars;

    fn deref(&self) -> &Particulars {
        &self.0
    }
}

impl DerefMut for Identity {
    fn deref_mut(&mut self) -> &mut Particulars {
        Arc::make_mut(&mut self.0)
    }
}

impl Identity {
    fn new(number: Option<String>, name: Option<String>) -> Self {
        Self(Arc::new(Particulars { number, name, is_restricted: false }))
    }

    pub(super) fn restricted_if(mut self, is_restricted: bool) -> Self {
        self.is_restricted = is_restricted;
        self
    }

    pub(super) fn of(users: &Users, number: PisnNumber) -> Self {
        let name = users.get(number).and_then(|user| user.name.as_deref()).and_then(clean);
        Self::new(Some(number.to_string()), name)
    }

    /// From text that a peer chose.
    pub(super) fn claimed(number: Option<&str>, name: Option<&str>) -> Self {
        let is_number =
            |text: &String| text.strip_prefix('+').unwrap_or(text).parse::<PisnNumber>().is_ok();
        let number = number.and_then(|it| it.split(';').next());
        let number = number.map(|it| it.replace(SEPARATORS, "")).filter(is_number);
        Self::new(number, name.and_then(clean))
    }

    /// A restricted name is not kept.
    pub(super) fn from_qsig(presented: Presented, name: Option<&Name>) -> Self {
        let name = name.filter(|name| !name.is_restricted()).and_then(Name::text);
        let number = presented.number.map(|PartyNumber { plan, digits }| match plan {
            INTERNATIONAL => format!("+{digits}"),
            _ => digits,
        });
        Self::claimed(number.as_deref(), name.as_deref()).restricted_if(presented.is_restricted)
    }

    pub(super) fn presented(&self) -> Presented {
        let number = self.number.as_deref().map(|number| match number.strip_prefix('+') {
            Some(digits) => PartyNumber { plan: INTERNATIONAL, digits: digits.into() },
            None => PartyNumber::new(number),
        });
        Presented { number, is_restricted: self.is_restricted }
    }

    /// In ISO 8859-1, which every exchange knows, unless the name needs more.
    pub(super) fn qsig_name(&self) -> Option<Name> {
        let text = self.name.as_ref()?;
        let latin1: Option<Vec<u8>> = text.chars().map(|it| u8::try_from(it).ok()).collect();
        let extended = || {
            let mut ends = text.char_indices().map(|(at, it)| at + it.len_utf8());
            let fitting = text.get(..ends.rfind(|end| *end <= MAX_NAME).unwrap_or(0));
            NameSet {
                data: NameData(fitting.unwrap_or_default().into()),
                character_set: Some(UTF_8),
            }
        };
        Some(match (latin1, self.is_restricted) {
            (Some(octets), false) => Name::Allowed(NameData(octets)),
            (Some(octets), true) => Name::Restricted(NameData(octets)),
            (None, false) => Name::AllowedExtended(extended()),
            (None, true) => Name::RestrictedExtended(extended()),
        })
    }

    /// A party's description, as others may see it.
    pub(super) fn screen(&self, description: Description) -> Description {
        if self.is_restricted { description.anonymous() } else { description }
    }

    /// Takes what a later message says. A name and a restriction last as long as their number.
    pub(super) fn update(&mut self, newer: Self) {
        let is_another = newer.number.is_some() && newer.number != self.number;
        if is_another || newer.is_restricted {
            *self = newer;
        } else if newer.name.is_some() && newer.name != self.name {
            self.name.clone_from(&newer.name);
        }
    }
}

/// A name as one line of text.
fn clean(name: &str) -> Option<String> {
    let line = name.chars().map(|it| if it.is_control() { ' ' } else { it });
    Some(line.take(MAX_NAME).collect::<String>().trim().to_owned()).filter(|name| !name.is_empty())
}

/// One diversion of a call.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Diversion {
    /// Whose call it was.
    pub from: Identity,
    pub reason: DiversionReason,
    /// More than one if it stands for earlier diversions that are not listed.
    pub count: u8,
}

pub(super) fn count(diversions: &[Diversion]) -> u8 {
    diversions.iter().fold(0, |sum, it| sum.saturating_add(it.count))
}
