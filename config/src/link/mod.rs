//! `[[link]]`: a QSIG tunnel to another exchange.

mod dialect;
mod tunnel;

use sipinx_codec::Dialect;
use sipinx_codec::tunnel::{MAX_MESSAGE, q921};
use sipinx_mappings::{LinkName, LinkSettings, PisnNumber, Settings};

use crate::Config;
use crate::read::{Check, Section, choice};
pub use tunnel::{Carrier, Flavour, KeepAlive, LinkTls, LinkTransport, Tunnel};

/// One `[[link]]`.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct LinkConfig {
    pub name: LinkName,
    /// A change to this needs a new connection. A change to any other field does not.
    pub tunnel: Tunnel,
    /// A longer message is sent in segments.
    pub max_message: usize,
    /// Number prefixes behind this link.
    pub routes: Vec<PisnNumber>,
    pub dialect: Dialect,
    pub window: usize,
    pub queue: usize,
    pub plain_mwi: bool,
    pub mobility: LinkMobility,
}

/// What the PBX behind a link knows of mobility.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum LinkMobility {
    /// It keeps the home database of its users, by PUM or WTM.
    Standard,
    /// It knows neither, so its users register here alone.
    None,
}
choice!(LinkMobility { "standard" => Standard, "none" => None });

impl LinkConfig {
    pub(crate) fn read(section: &mut Section) -> Self {
        let name = LinkName::new(&section.required::<String>("name"));
        let defaults = LinkSettings::new(name.clone(), Vec::new());
        let tunnel = Tunnel::read(section);
        let longest = match tunnel.transport {
            LinkTransport::Lapd | LinkTransport::Iua => q921::MAX_INFORMATION,
            LinkTransport::Tpkt | LinkTransport::Ecma336 | LinkTransport::Sip => MAX_MESSAGE,
        };
        let link = Self {
            name,
            tunnel,
            routes: section.list("routes"),
            max_message: section.within("max_message", 64..=longest).unwrap_or(longest),
            dialect: dialect::read(section),
            window: section.within("window", 1..=4096).unwrap_or(defaults.window),
            queue: section.within("queue", 0..=1_000_000).unwrap_or(defaults.queue),
            plain_mwi: section.optional("plain_mwi").unwrap_or(defaults.plain_mwi),
            mobility: section.optional("mobility").unwrap_or(LinkMobility::Standard),
        };
        if link.routes.is_empty() && !section.is_refused("routes") {
            section.warn("routes", "there are none, so nothing will be sent down this link");
        }
        let references = link.dialect.call_reference_length.max_value();
        if link.window > references.into() {
            section.refuse("window", format!("there are only {references} call references"));
        }
        link
    }

    pub(crate) fn check(&self, _config: &Config, check: &mut Check) {
        check.unique("name", &self.name);
        self.tunnel.check(check);
    }

    pub(crate) fn apply(&self, settings: &mut Settings) {
        let mut link = LinkSettings::new(self.name.clone(), self.routes.clone());
        link.dialect = self.dialect.clone();
        (link.window, link.queue, link.plain_mwi) = (self.window, self.queue, self.plain_mwi);
        settings.links.push(link);
    }
}
