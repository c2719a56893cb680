//! The `[[user]]` entries of the configuration file.

use sipinx_mappings::{Settings, User};

use super::fields::{FIELDS, Kind};
use super::validate::{Claims, has_home, reserved, validate_user};
use crate::Severity;
use crate::read::{Document, Section};

/// The users read so far, and where each one's number is written.
pub(crate) struct ConfiguredUsers {
    users: Vec<User>,
    offsets: Vec<usize>,
}

impl ConfiguredUsers {
    /// A vector that grew to fit would leave as much again behind it.
    pub fn with_capacity(users: usize) -> Self {
        let users = users.min(1 << 20);
        Self { users: Vec::with_capacity(users), offsets: Vec::with_capacity(users) }
    }

    pub fn read(&mut self, section: &mut Section) {
        let mut user = User::new(section.required("number"));
        for field in FIELDS.iter().filter(|field| field.key != "number") {
            let text = match field.kind {
                Kind::Plain => section.optional::<String>(field.key),
                Kind::Secret => section.secret(field.key).map(|secret| secret.expose().into()),
                Kind::List => Some(section.list::<String>(field.key).join(" ")),
            };
            if let Some(Err(cause)) = text.map(|text| (field.set)(&mut user, &text)) {
                section.refuse(field.key, cause);
            }
        }
        for fault in validate_user(&user) {
            section.refuse(&fault.key, fault.cause);
        }
        if !section.is_refused("number") {
            self.users.push(user);
            self.offsets.push(section.offset("number").unwrap_or_default());
        }
    }

    /// Checks the users against each other and against the numbering plan.
    pub fn finish(self, settings: &Settings, document: &Document) -> Vec<User> {
        let offset = |index: usize| self.offsets.get(index).copied();
        let report = |severity, index, key, cause| {
            document.report(severity, offset(index), format!("user.{key}"), cause);
        };
        let mut claims = Claims::with_capacity(self.users.len());
        for clash in self.users.iter().enumerate().flat_map(|(at, user)| claims.add(at, user)) {
            let line = document.line(offset(clash.first).unwrap_or_default());
            let cause = format!("{} by the user on line {line}", clash.cause);
            report(Severity::Error, clash.second, clash.key, cause);
        }
        let mut homeless = Vec::new();
        for (index, user) in self.users.iter().enumerate() {
            if let Some(cause) = reserved(user.number, settings) {
                report(Severity::Error, index, "number", cause);
            } else if !has_home(user.number, settings) {
                homeless.push((index, user.number));
            }
        }
        // One forgotten route is one warning, however many users it strands.
        if let Some(((index, number), others)) = homeless.split_first() {
            let mut cause = format!("{number} is under no `home` prefix and no link's `routes`");
            if !others.is_empty() {
                cause += &format!(", like {} more", others.len());
            }
            report(Severity::Warning, *index, "number", cause);
        }
        self.users
    }
}
