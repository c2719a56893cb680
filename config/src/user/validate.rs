//! What makes a user valid, alone and among others.

use std::collections::HashMap;

use sipinx_mappings::{PisnNumber, Secret, Settings, User, Users};

use crate::read::{Value, quoted};

/// The longest name or password, in bytes.
const MAX_TEXT: usize = 256;
/// UserPin and AlternativeId are 1 to 20 octets (ECMA-282, clause 6.3.1).
const MAX_OCTETS: usize = 20;
const MAX_MAILBOXES: usize = 100;

/// What is wrong with one field of a user. It never holds a secret.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{key}: {cause}")]
pub struct UserFault {
    pub key: String,
    pub cause: String,
    /// The user who already has this value.
    pub holder: Option<PisnNumber>,
}

impl UserFault {
    pub(crate) fn new(key: &str, cause: impl Into<String>) -> Self {
        Self { key: key.into(), cause: cause.into(), holder: None }
    }
}

/// Every fault of one user taken alone; empty if there is none.
pub fn validate_user(user: &User) -> Vec<UserFault> {
    fn secret(secret: &Option<Secret>) -> Option<&str> {
        secret.as_ref().map(Secret::expose)
    }
    let mut faults = Vec::new();
    let mut fault = |key, cause: &str| faults.push(UserFault::new(key, cause));

    for (key, text, limit) in [
        ("name", user.name.as_deref(), MAX_TEXT),
        ("auth_name", user.auth_name.as_deref(), MAX_TEXT),
        ("password", secret(&user.password), MAX_TEXT),
        ("mailbox_password", secret(&user.mailbox_password), MAX_TEXT),
        ("pin", secret(&user.pin), MAX_OCTETS),
        ("alternative_id", user.alternative_id.as_deref(), MAX_OCTETS),
    ] {
        match text.map(String::parse) {
            Some(Err(cause)) => fault(key, &cause),
            Some(Ok(text)) if text.len() > limit => {
                fault(key, &format!("is longer than {limit} bytes"));
            }
            _ => {}
        }
    }
    for (key, digest, digits) in
        [("ha1_md5", &user.ha1_md5, 32), ("ha1_sha256", &user.ha1_sha256, 64)]
    {
        // RFC 7616, section 3.2: a digest is hashed again as lower-case text.
        let is_digit = |c| matches!(c, '0'..='9' | 'a'..='f');
        if secret(digest).is_some_and(|hex| hex.len() != digits || !hex.chars().all(is_digit)) {
            fault(key, &format!("must be {digits} hexadecimal digits, in lower case"));
        }
    }
    if user.auth_name.as_ref().is_some_and(|name| name.contains(['"', '\\'])) {
        fault("auth_name", "cannot hold a quote or a backslash");
    }
    for (key, limit) in
        [("session_seconds", user.session_seconds), ("session_calls", user.session_calls)]
    {
        if limit == Some(0) {
            fault(key, "must be 1 or more; leave it out for no limit");
        }
    }
    if user.restriction_class.is_some_and(|class| class > 99) {
        fault("restriction_class", "must be from 0 to 99");
    }
    if user.mailboxes.len() > MAX_MAILBOXES {
        fault("mailboxes", &format!("has more than {MAX_MAILBOXES} numbers"));
    }
    faults
}

/// Every fault of a user who is to join `known`, or to replace the one there of the same number.
pub fn check_user(user: &User, known: &Users, settings: &Settings) -> Vec<UserFault> {
    let mut faults = validate_user(user);
    faults.extend(reserved(user.number, settings).map(|cause| UserFault::new("number", cause)));
    let (name_key, name) = match &user.auth_name {
        Some(name) => ("auth_name", name.as_str()),
        None => ("number", user.number.as_str()),
    };
    let id = user.alternative_id.as_deref().unwrap_or_default();
    for (key, text, holder) in [
        (name_key, name, known.by_auth_name(name)),
        ("alternative_id", id, known.by_alternative_id(id.as_bytes())),
    ] {
        if let Some(other) = holder.filter(|other| other.number != user.number) {
            let cause = format!("{} is already used by user {}", quoted(text), other.number);
            faults.push(UserFault { holder: Some(other.number), ..UserFault::new(key, cause) });
        }
    }
    faults
}

/// Why no user can have `number`, if that is so.
pub(crate) fn reserved(number: PisnNumber, settings: &Settings) -> Option<String> {
    if number == settings.number {
        Some(format!("{number} is this node's own number"))
    } else {
        settings.hosting_pool.contains(number).then(|| format!("{number} is in the hosting pool"))
    }
}

/// Whether a registration of `number` has somewhere to go: a `home` prefix, or a link's route.
pub fn has_home(number: PisnNumber, settings: &Settings) -> bool {
    let routes = settings.links.iter().flat_map(|link| &link.routes);
    settings.home.iter().chain(routes).any(|prefix| number.starts_with(prefix))
}

/// Two users, by their place, who share what must be one user's alone.
pub(crate) struct Clash {
    pub first: usize,
    pub second: usize,
    /// The second user's key.
    pub key: &'static str,
    /// Ends so that the first user's place can follow.
    pub cause: String,
}

/// The numbers, digest names and alternative identifiers seen so far, each with its user's place.
#[derive(Default)]
pub(crate) struct Claims {
    /// With whether the number is the digest name too, as it is without an `auth_name`.
    numbers: HashMap<PisnNumber, (bool, usize)>,
    names: HashMap<Box<str>, usize>,
    ids: HashMap<Box<str>, usize>,
}

impl Claims {
    pub fn with_capacity(users: usize) -> Self {
        Self { numbers: HashMap::with_capacity(users), ..Self::default() }
    }

    /// Enters the user at `place`, and returns what they share with earlier ones.
    pub fn add(&mut self, place: usize, user: &User) -> Vec<Clash> {
        let mut clashes = Vec::new();
        let mut clash = |first, second, key, text: &str| {
            if first != second {
                let what = if key == "number" { text.into() } else { quoted(text) };
                let cause = format!("{what} is already used");
                clashes.push(Clash { first, second, key, cause });
            }
        };
        let number = user.number.as_str();
        let (_, first) =
            *self.numbers.entry(user.number).or_insert((user.auth_name.is_none(), place));
        clash(first, place, "number", number);
        if let Some(name) = user.auth_name.as_deref() {
            let numbered = name.parse().ok().and_then(|number| self.numbers.get(&number));
            let holder = numbered.filter(|(is_name, _)| *is_name).map_or(place, |(_, at)| *at);
            clash(*self.names.entry(name.into()).or_insert(holder), place, "auth_name", name);
        } else if let Some(namesake) = self.names.get(number).filter(|_| first == place) {
            clash(place, *namesake, "auth_name", number);
        }
        if let Some(id) = user.alternative_id.as_deref() {
            clash(*self.ids.entry(id.into()).or_insert(place), place, "alternative_id", id);
        }
        clashes
    }
}
