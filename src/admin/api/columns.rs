//! What each list can be filtered and sorted by.

use std::cmp::Reverse;

use sipinx_mappings::mailbox::{Delivery, MailboxView};
use sipinx_mappings::sip::{BindingView, RegistrationView, Transport};
use sipinx_mappings::{Mobility, PisnNumber};

use super::page::Named;
use super::search::fold;
use super::users::UserView;

pub type Filter<T> = fn(&T) -> bool;
/// None sorts last, in both directions.
pub type Column<T> = fn(&T) -> Option<Key>;

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub enum Key {
    Count(u64),
    Number(ByValue),
    Text(Vec<u8>),
}

/// Puts 999 before 2001. A leading zero counts as a digit, as it does when it is dialled.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct ByValue(usize, PisnNumber);

impl From<PisnNumber> for ByValue {
    fn from(number: PisnNumber) -> Self {
        Self(number.as_str().len(), number)
    }
}

/// Each run of digits is preceded by its length, which puts "Room 9" before "Room 10".
pub fn text(text: Option<&str>) -> Option<Key> {
    let mut key = Vec::new();
    for run in fold(text?).as_bytes().chunk_by(|a, b| a.is_ascii_digit() && b.is_ascii_digit()) {
        if run.first().is_some_and(u8::is_ascii_digit) {
            key.extend([b'0', u8::try_from(run.len()).unwrap_or(u8::MAX)]);
        }
        key.extend(run);
    }
    Some(Key::Text(key))
}

pub fn count(count: impl Into<u64>) -> Option<Key> {
    Some(Key::Count(count.into()))
}

pub trait Columns: Sized + 'static {
    const FILTERS: &[(&str, Filter<Self>)] = &[];
    /// Those beside `number`.
    const SORTS: &[(&str, Column<Self>)];

    fn filter(name: Option<&str>) -> Result<Filter<Self>, String> {
        let Some(name) = name.filter(|name| !name.is_empty()) else { return Ok(|_| true) };
        let found = Self::FILTERS.iter().find(|(known, _)| *known == name);
        let names = Self::FILTERS.iter().map(|(name, _)| *name);
        found.map(|(_, filter)| *filter).ok_or_else(|| must_be_one_of("filter", names))
    }
}

pub fn must_be_one_of<'a>(what: &str, names: impl Iterator<Item = &'a str>) -> String {
    match names.collect::<Vec<_>>().join(", ") {
        names if names.is_empty() => format!("this list has no {what}"),
        names => format!("{what} must be one of: {names}"),
    }
}

/// A column and a direction. Rows that are equal in it go by number.
pub struct Order<T> {
    /// None for the number itself.
    column: Option<Column<T>>,
    is_descending: bool,
}

/// A row's place in an [`Order`].
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub enum Rank {
    Ascending(Key, ByValue),
    Descending(Reverse<Key>, ByValue),
    Blank(ByValue),
}

impl<T: Columns> Order<T> {
    /// `name`, or `-name` for descending.
    pub fn named(sort: &str) -> Result<Self, String> {
        let name = sort.strip_prefix('-').unwrap_or(sort);
        let column = T::SORTS.iter().find(|(known, _)| *known == name).map(|(_, column)| *column);
        if column.is_none() && name != "number" {
            let names = T::SORTS.iter().map(|(name, _)| *name);
            return Err(must_be_one_of("sort", std::iter::once("number").chain(names)));
        }
        Ok(Self { column, is_descending: name != sort })
    }

    pub fn rank(&self, number: PisnNumber, row: &T) -> Rank {
        let number = number.into();
        match self.column.map_or(Some(Key::Number(number)), |column| column(row)) {
            Some(key) if self.is_descending => Rank::Descending(Reverse(key), number),
            Some(key) => Rank::Ascending(key, number),
            None => Rank::Blank(number),
        }
    }
}

impl Columns for UserView {
    const FILTERS: &[(&str, Filter<Self>)] = &[
        ("registered", |user| user.registered),
        ("unregistered", |user| !user.registered),
        ("no-password", |user| !user.has_credentials()),
        ("wireless", |user| user.mobility == Mobility::Wtm),
    ];
    const SORTS: &[(&str, Column<Self>)] = &[
        ("name", |user| text(user.name.as_deref())),
        ("registered", |user| count(user.registered)),
        ("mobility", |user| count(user.mobility == Mobility::Wtm)),
        ("source", |user| text(Some(user.source))),
    ];
}

impl UserView {
    /// Whether a phone can authenticate as this user.
    pub fn has_credentials(&self) -> bool {
        self.secrets.iter().any(|key| ["password", "ha1_md5", "ha1_sha256"].contains(key))
    }
}

fn phones(user: &Named<RegistrationView>) -> impl Iterator<Item = &BindingView> {
    user.row.bindings.iter()
}

impl Columns for Named<RegistrationView> {
    const FILTERS: &[(&str, Filter<Self>)] = &[
        ("guests", |it| !it.row.guests.is_empty()),
        ("several-phones", |it| it.row.bindings.len() > 1),
        ("udp", |it| phones(it).any(|phone| phone.transport == Transport::Udp)),
        ("tcp", |it| phones(it).any(|phone| phone.transport == Transport::Tcp)),
        ("tls", |it| phones(it).any(|phone| phone.transport == Transport::Tls)),
    ];
    const SORTS: &[(&str, Column<Self>)] = &[
        ("name", |it| text(it.name.as_deref())),
        ("hosting_address", |it| {
            it.row.hosting_address.map(|address| Key::Number(address.0.into()))
        }),
        ("user_agent", |it| text(phones(it).find_map(|phone| phone.user_agent.as_deref()))),
        ("expires_in", |it| count(phones(it).map(|phone| phone.expires_in).min()?)),
    ];
}

impl Columns for Named<MailboxView> {
    const FILTERS: &[(&str, Filter<Self>)] = &[
        ("lit", |it| it.row.waiting),
        ("dark", |it| !it.row.waiting),
        ("pending", |it| it.row.delivery == Delivery::Pending || it.row.asking),
        ("refused", |it| it.row.delivery == Delivery::Refused),
    ];
    const SORTS: &[(&str, Column<Self>)] = &[
        ("name", |it| text(it.name.as_deref())),
        ("waiting", |it| count(it.row.waiting)),
        ("new", |it| count(it.row.new)),
        ("old", |it| count(it.row.old)),
        ("delivery", |it| count(it.row.delivery as u8)),
    ];
}
