//! What the protocol logic needs to know of the configuration.

mod calls;
mod messages;
mod mobility;
mod options;
mod sip;

use std::fmt;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use sipinx_codec::Dialect;

pub use self::calls::{CallSettings, CodesTo, Companding, VoicemailOn};
pub use self::messages::{Credentials, MessageSettings, Subscribing, VoicemailServer};
pub use self::mobility::{MobilitySettings, VisitPinx};
pub use self::options::Options;
pub use self::sip::SipSettings;
use crate::{NumberRange, PisnNumber};

/// One exchange's place in the PISN, and the settings of each service.
#[derive(Debug, Clone)]
pub struct Settings {
    /// This exchange's own number (visitPINX).
    pub number: PisnNumber,
    /// Hosting addresses lent to SIP terminals.
    pub hosting_pool: NumberRange,
    /// Number prefixes whose home database is here.
    pub home: Vec<PisnNumber>,
    /// Of several links with the longest matching prefix, the earliest that is up is used.
    pub links: Vec<LinkSettings>,
    pub mobility: MobilitySettings,
    pub messages: MessageSettings,
    pub sip: SipSettings,
}

impl Settings {
    /// An exchange with no links, no home users and every default.
    pub fn new(number: PisnNumber, hosting_pool: NumberRange) -> Self {
        Self {
            number,
            hosting_pool,
            home: Vec::new(),
            links: Vec::new(),
            mobility: Default::default(),
            messages: Default::default(),
            sip: Default::default(),
        }
    }

    pub fn link(&self, name: &LinkName) -> Option<&LinkSettings> {
        self.links.iter().find(|link| link.name == *name)
    }

    /// Whether the home database of `number` is here. As with routes, the longest prefix wins.
    pub fn is_home(&self, number: PisnNumber) -> bool {
        let home = longest_match(&self.home, number);
        home.is_some() && self.links.iter().all(|link| link.matches(number) <= home)
    }
}

/// The links that `to` is behind, up or down, in order of preference.
pub(crate) fn links_to(settings: &Settings, to: PisnNumber) -> impl Iterator<Item = &LinkName> {
    let links = &settings.links;
    let longest = links.iter().filter_map(|link| link.matches(to)).max();
    let serving = links.iter().filter(move |link| longest.is_some() && link.matches(to) == longest);
    serving.map(|link| &link.name)
}

/// A link, or None for the internal loop between two roles of this node.
pub(crate) type Via = Option<LinkName>;

/// The name of a `[[link]]`.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct LinkName(Arc<str>);

impl LinkName {
    pub fn new(name: &str) -> Self {
        Self(name.into())
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl fmt::Display for LinkName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

/// A link, whatever its transport.
#[derive(Debug, Clone, PartialEq)]
pub struct LinkSettings {
    pub name: LinkName,
    /// Number prefixes behind this link.
    pub routes: Vec<PisnNumber>,
    pub dialect: Dialect,
    /// The most connections that we keep open towards the far exchange.
    pub window: usize,
    /// The most that may wait for a place in the window.
    pub queue: usize,
    /// The far exchange knows only plain MWI (ETSI TS 102 255, annex B).
    pub plain_mwi: bool,
}

impl LinkSettings {
    /// A link with every default.
    pub fn new(name: LinkName, routes: Vec<PisnNumber>) -> Self {
        Self {
            name,
            routes,
            dialect: Dialect::default(),
            window: 32,
            queue: 1024,
            plain_mwi: false,
        }
    }

    /// The length of this link's longest prefix of `number`.
    pub(crate) fn matches(&self, number: PisnNumber) -> Option<usize> {
        longest_match(&self.routes, number)
    }
}

fn longest_match(prefixes: &[PisnNumber], number: PisnNumber) -> Option<usize> {
    prefixes.iter().filter(|prefix| number.starts_with(prefix)).map(|p| p.as_str().len()).max()
}
