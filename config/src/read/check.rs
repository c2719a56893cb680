//! Cross-checks: what can be judged only once every section is read.

use std::collections::HashMap;
use std::fmt::Display;
use std::net::SocketAddr;

use super::Document;
use crate::Severity;

/// The space in which a listening port is taken.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Protocol {
    Udp,
    Tcp,
    Sctp,
}

/// Reports on the keys of one section at a time.
///
/// A key that was already refused holds a stand-in, so nothing more is said about it.
pub(crate) struct Check<'a> {
    document: &'a Document<'a>,
    section: &'static str,
    index: usize,
    values: HashMap<(&'static str, &'static str, String), usize>,
    ports: Vec<(Protocol, SocketAddr, usize)>,
}

impl<'a> Check<'a> {
    pub fn new(document: &'a Document<'a>) -> Self {
        Self { document, section: "", index: 0, values: HashMap::new(), ports: Vec::new() }
    }

    /// Turns to the `index`th section of this name.
    pub fn section(&mut self, name: &'static str, index: usize) -> &mut Self {
        (self.section, self.index) = (name, index);
        self
    }

    /// Notes that `key` cannot work. `cause` must not hold a secret.
    pub fn refuse(&self, key: &str, cause: impl Into<String>) {
        self.report(Severity::Error, key, cause.into());
    }

    /// Notes that `key` works, but is suspicious.
    pub fn warn(&self, key: &str, cause: impl Into<String>) {
        self.report(Severity::Warning, key, cause.into());
    }

    /// Refuses `value` if an earlier section of this name has it for the same key.
    pub fn unique(&mut self, key: &'static str, value: impl Display) {
        let Some(offset) = self.offset(key) else { return };
        let first = *self.values.entry((self.section, key, value.to_string())).or_insert(offset);
        if first != offset {
            let line = self.document.line(first);
            self.refuse(key, format!("`{value}` is already used on line {line}"));
        }
    }

    /// Refuses `address` if anything else listens there. Port 0 is any free port.
    pub fn listens(&mut self, key: &str, protocol: Protocol, address: SocketAddr) {
        let Some(offset) = self.offset(key).filter(|_| address.port() != 0) else { return };
        let clashes = |other: &SocketAddr| {
            let wildcard = other.ip().is_unspecified() || address.ip().is_unspecified();
            let same_family = other.is_ipv4() == address.is_ipv4();
            other.port() == address.port() && same_family && (wildcard || *other == address)
        };
        match self.ports.iter().find(|(taken, other, _)| *taken == protocol && clashes(other)) {
            Some((_, _, first)) => {
                let line = self.document.line(*first);
                self.refuse(key, format!("{address} is already listened on, by line {line}"));
            }
            None => self.ports.push((protocol, address, offset)),
        }
    }

    /// Where to report on `key`; `None` if it is already refused, or its section is absent.
    fn offset(&self, key: &str) -> Option<usize> {
        let places = self.document.places.borrow();
        let place = |key: &str| places.get(&(self.section.into(), self.index, key.into()));
        let (offset, refused) = place(key).or_else(|| place(""))?;
        (!refused).then_some(*offset)
    }

    fn report(&self, severity: Severity, key: &str, cause: String) {
        if let Some(offset) = self.offset(key) {
            self.document.report(severity, Some(offset), format!("{}.{key}", self.section), cause);
        }
    }
}
