//! `[[link]]`: a QSIG tunnel to another exchange.

use std::net::SocketAddr;

use ipnet::IpNet;
use sipinx_mappings::{LinkName, LinkSettings, PisnNumber, Settings};

use crate::read::{Check, Protocol, Section, choice};
use crate::{Config, HostPort};

/// One `[[link]]`.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct LinkConfig {
    pub name: LinkName,
    pub transport: LinkTransport,
    /// The far end.
    pub connect: Option<HostPort>,
    pub listen: Option<SocketAddr>,
    /// Who may connect to `listen`.
    pub allow: Vec<IpNet>,
    /// Our side of a `lapd` link.
    pub side: Option<LinkSide>,
    /// Number prefixes behind this link.
    pub routes: Vec<PisnNumber>,
}

/// What carries a link's QSIG messages.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum LinkTransport {
    Tpkt,
    Ecma336,
    Sip,
    Lapd,
    Iua,
}
choice!(LinkTransport {
    "tpkt" => Tpkt, "ecma336" => Ecma336, "sip" => Sip, "lapd" => Lapd, "iua" => Iua
});

/// A side of a Q.921 data link.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum LinkSide {
    Network,
    User,
}
choice!(LinkSide { "network" => Network, "user" => User });

impl LinkConfig {
    pub(crate) fn read(section: &mut Section) -> Self {
        let link = Self {
            name: LinkName::new(&section.required::<String>("name")),
            transport: section.required("transport"),
            connect: section.optional("connect"),
            listen: section.optional("listen"),
            allow: section.list("allow"),
            side: section.optional("side"),
            routes: section.list("routes"),
        };
        if !section.is_refused("transport") {
            link.check_ends(section);
        }
        if link.routes.is_empty() && !section.is_refused("routes") {
            section.warn("routes", "there are none, so nothing will be sent down this link");
        }
        link
    }

    fn check_ends(&self, section: &mut Section) {
        if self.transport == LinkTransport::Lapd {
            ["listen", "connect", "side"].into_iter().for_each(|key| section.require(key));
            return;
        }
        match (section.has("connect"), section.has("listen")) {
            (true, true) => section.refuse("listen", "give `connect` or `listen`, not both"),
            (false, false) => section.require("connect"),
            (false, true) if self.allow.is_empty() && !section.is_refused("allow") => {
                section.refuse("allow", "a listening link must say who may connect");
            }
            _ => {}
        }
    }

    pub(crate) fn check(&self, _config: &Config, check: &mut Check) {
        check.unique("name", &self.name);
        let protocol = match self.transport {
            LinkTransport::Lapd => Protocol::Udp,
            LinkTransport::Iua => Protocol::Sctp,
            LinkTransport::Tpkt | LinkTransport::Ecma336 | LinkTransport::Sip => Protocol::Tcp,
        };
        if let Some(address) = self.listen {
            check.listens("listen", protocol, address);
        }
    }

    pub(crate) fn apply(&self, settings: &mut Settings) {
        settings.links.push(LinkSettings::new(self.name.clone(), self.routes.clone()));
    }
}
