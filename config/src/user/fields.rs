//! A user's fields by name, to and from text: the keys of `[[user]]` and the columns of a CSV.

use sipinx_mappings::{CallOption, Mobility, PisnNumber, Secret, User};

use super::{UserFault, validate_user};
use crate::problem::closest;
use crate::read::{StandIn, Value, choice};

choice!(Mobility { "pum" => Pum, "wtm" => Wtm });
choice!(CallOption { "in-call" => InCall, "out-call" => OutCall, "all-call" => AllCall });

/// How a field is written.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    Plain,
    Secret,
    /// Words parted by spaces, commas, semicolons or bars.
    List,
}

/// One field of [`User`].
pub(crate) struct Field {
    pub key: &'static str,
    pub kind: Kind,
    pub set: fn(&mut User, &str) -> Result<(), String>,
    /// Empty when the field is absent.
    pub get: fn(&User) -> String,
    /// From the second user to the first.
    pub copy: fn(&mut User, &User),
}

macro_rules! fields {
    ($($key:ident: $kind:ident,)*) => {
        pub(crate) const FIELDS: &[Field] = &[$(Field {
            key: stringify!($key),
            kind: Kind::$kind,
            set: |user, text| Value::parse(text).map(|value| user.$key = value),
            get: |user| user.$key.text(),
            copy: |user, from| user.$key.clone_from(&from.$key),
        }),*];

        // Stops compiling when `User` gains a field that is not listed.
        const _: fn(User) = |User { $($key: _),* }| ();
    };
}

fields! {
    number: Plain,
    name: Plain,
    password: Secret,
    ha1_md5: Secret,
    ha1_sha256: Secret,
    auth_name: Plain,
    mobility: Plain,
    pin: Secret,
    option: Plain,
    allowed_options: List,
    session_seconds: Plain,
    session_calls: Plain,
    alternative_id: Plain,
    restriction_class: Plain,
    unsolicited: Plain,
    mailboxes: List,
    mailbox_password: Secret,
    watcher: Plain,
}

/// Builds and validates a user from pairs of a key and its text. Empty text is an absent field.
pub fn user_from_fields<'a>(
    fields: impl IntoIterator<Item = (&'a str, &'a str)>,
) -> Result<User, Vec<UserFault>> {
    let mut user = User::new(PisnNumber::stand_in());
    let mut faults = Vec::new();
    let mut has_number = false;
    for (key, text) in fields {
        let outcome = match FIELDS.iter().find(|field| field.key == key) {
            Some(_) if text.is_empty() => continue,
            Some(field) => (field.set)(&mut user, text),
            None => Err(match closest(key, FIELDS.iter().map(|field| field.key)) {
                Some(meant) => format!("unknown key; did you mean `{meant}`?"),
                None => "unknown key".into(),
            }),
        };
        has_number |= key == "number";
        faults.extend(outcome.err().map(|cause| UserFault::new(key, cause)));
    }
    if !has_number {
        faults.push(UserFault::new("number", "is required"));
    }
    faults.extend(validate_user(&user));
    if faults.is_empty() { Ok(user) } else { Err(faults) }
}

/// The keys whose values differ between two users.
pub fn differing_keys(one: &User, other: &User) -> Vec<&'static str> {
    let differing = FIELDS.iter().filter(|field| (field.get)(one) != (field.get)(other));
    differing.map(|field| field.key).collect()
}

impl Value for Secret {
    fn parse(text: &str) -> Result<Self, String> {
        String::parse(text).map(Self::new)
    }
}

impl<T: Value> Value for Option<T> {
    fn parse(text: &str) -> Result<Self, String> {
        T::parse(text).map(Some)
    }
}

impl<T: Value> Value for Vec<T> {
    fn parse(text: &str) -> Result<Self, String> {
        text.split([' ', ',', ';', '|']).filter(|word| !word.is_empty()).map(T::parse).collect()
    }
}

/// The reverse of [`Value`].
trait Text {
    fn text(&self) -> String;
}

macro_rules! displayed {
    ($($type:ty),*) => {$(
        impl Text for $type {
            fn text(&self) -> String {
                self.to_string()
            }
        }
    )*};
}
displayed!(PisnNumber, String, u8, u32);

impl Text for bool {
    /// Not `true`, which a spreadsheet translates into its own language.
    fn text(&self) -> String {
        String::from(if *self { "yes" } else { "no" })
    }
}

impl Text for Secret {
    fn text(&self) -> String {
        self.expose().into()
    }
}

impl Text for Mobility {
    fn text(&self) -> String {
        String::from(match self {
            Self::Pum => "pum",
            Self::Wtm => "wtm",
        })
    }
}

impl Text for CallOption {
    fn text(&self) -> String {
        String::from(match self {
            Self::InCall => "in-call",
            Self::OutCall => "out-call",
            Self::AllCall => "all-call",
        })
    }
}

impl<T: Text> Text for Option<T> {
    fn text(&self) -> String {
        self.as_ref().map(T::text).unwrap_or_default()
    }
}

impl<T: Text> Text for Vec<T> {
    /// Not a space or a comma, which some spreadsheets read as grouping the digits of one number.
    fn text(&self) -> String {
        self.iter().map(T::text).collect::<Vec<_>>().join("|")
    }
}
