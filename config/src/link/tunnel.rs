//! The keys of a `[[link]]` that say how its messages travel.

use std::net::SocketAddr;
use std::path::PathBuf;

use ipnet::IpNet;
use sipinx_codec::tunnel::q921::Side;
use sipinx_mappings::sip::Credentials;

use crate::HostPort;
use crate::read::{Check, Protocol, Section, choice};

/// How a link reaches its peer.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Tunnel {
    pub transport: LinkTransport,
    pub over: Carrier,
    /// The far end.
    pub connect: Option<HostPort>,
    pub listen: Option<SocketAddr>,
    /// Who may connect to `listen`.
    pub allow: Vec<IpNet>,
    pub tls: Option<LinkTls>,
    pub keep_alive: KeepAlive,
    /// Our side of a `lapd` link.
    pub side: Side,
    /// The D channel's interface identifier on an `iua` link.
    pub interface: u32,
    /// The TEI that an `iua` link asks for, until the gateway names another.
    pub tei: u8,
    /// Whether the INVITE of a `sip` link carries SDP beside the SETUP.
    pub sdp: bool,
    /// The key `tunnel`: which SIP message carries which QSIG message on a `sip` link.
    pub flavour: Flavour,
    /// What a `sip` link answers a digest challenge with.
    pub credentials: Option<Credentials>,
}

/// What frames a link's QSIG messages.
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

/// The order of messages on a `sip` link.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Flavour {
    /// The INVITE is accepted at once, and QSIG follows in INFO.
    Ecma355,
    /// The INVITE's responses carry QSIG, and its 200 is the CONNECT.
    Cisco,
}
choice!(Flavour { "ecma355" => Ecma355, "cisco" => Cisco });

/// What carries those frames.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Carrier {
    Tcp,
    Udp,
    Sctp,
}
choice!(Carrier { "tcp" => Tcp, "udp" => Udp, "sctp" => Sctp });

/// What to make of a peer that says nothing.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum KeepAlive {
    /// Probe it, and expect answers once it has given one.
    Auto,
    /// Probe it, and expect answers.
    Required,
    /// Send it no probes.
    Off,
}
choice!(KeepAlive { "auto" => Auto, "required" => Required, "off" => Off });

choice!(Side { "user" => User, "network" => Network });

/// `[link.tls]`.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct LinkTls {
    pub certificate: Option<PathBuf>,
    pub key: Option<PathBuf>,
    /// Who must have signed the peer's certificate.
    pub ca: Option<PathBuf>,
    /// The name that it must carry.
    pub peer_name: Option<String>,
}

impl LinkTransport {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Tpkt => "tpkt",
            Self::Ecma336 => "ecma336",
            Self::Sip => "sip",
            Self::Lapd => "lapd",
            Self::Iua => "iua",
        }
    }
}

impl Tunnel {
    pub(super) fn read(section: &mut Section) -> Self {
        let transport = section.required("transport");
        let tls = section.table("tls", LinkTls::read);
        let usual = match transport {
            LinkTransport::Lapd => Carrier::Udp,
            LinkTransport::Sip if tls.is_none() => Carrier::Udp,
            _ => Carrier::Tcp,
        };
        let tunnel = Self {
            transport,
            over: section.optional("over").unwrap_or(usual),
            connect: section.optional("connect"),
            listen: section.optional("listen"),
            allow: section.list("allow"),
            tls,
            keep_alive: section.optional("keep_alive").unwrap_or(KeepAlive::Auto),
            side: section.optional("side").unwrap_or(Side::User),
            interface: section.optional("interface").unwrap_or(0),
            tei: section.within("tei", 0..=126).unwrap_or(0),
            sdp: section.optional("sdp").unwrap_or(transport == LinkTransport::Sip),
            flavour: section.optional("tunnel").unwrap_or(Flavour::Ecma355),
            credentials: section.credentials(),
        };
        if !section.is_refused("transport") {
            tunnel.check_keys(section);
            tunnel.check_ends(section);
            tunnel.check_tls(section);
        }
        tunnel
    }

    /// Whether a connection made for `self` is as good as one made for `other`. Certificates may
    /// come from other files, as they may be renewed in the same ones; but whom we trust decides
    /// whether the present peer is still welcome.
    pub fn connects_like(&self, other: &Self) -> bool {
        let essence = |tunnel: &Self| {
            let tls = tunnel.tls.clone().map(|tls| LinkTls { certificate: None, key: None, ..tls });
            Self { tls, ..tunnel.clone() }
        };
        essence(self) == essence(other)
    }

    fn check_keys(&self, section: &mut Section) {
        use {Carrier::*, LinkTransport::*};
        let transport = self.transport.as_str();
        for (key, applies) in [
            ("side", self.transport == Lapd),
            ("interface", self.transport == Iua),
            ("tei", self.transport == Iua),
            ("sdp", self.transport == Sip),
            ("tunnel", self.transport == Sip),
            ("username", self.transport == Sip),
            ("max_message", self.transport != Sip),
            ("keep_alive", self.transport != Lapd),
        ] {
            if section.has(key) && !applies {
                section.refuse(key, format!("has no meaning with transport `{transport}`"));
            }
        }
        let carriers = match (self.transport, self.over) {
            (Tpkt | Ecma336, Udp | Sctp) => "tcp",
            (Lapd, Tcp | Sctp) => "udp",
            (Sip, Sctp) => "udp or tcp",
            (Iua, Udp) => "tcp or sctp",
            _ => return,
        };
        section.refuse("over", format!("`{transport}` runs over {carriers}"));
    }

    fn check_ends(&self, section: &mut Section) {
        if self.transport == LinkTransport::Lapd {
            ["listen", "connect", "side"].into_iter().for_each(|key| section.require(key));
            return;
        }
        let admits = !self.allow.is_empty()
            || section.is_refused("allow")
            || self.tls.as_ref().is_some_and(|tls| tls.ca.is_some());
        let takes_both = matches!(self.transport, LinkTransport::Sip | LinkTransport::Ecma336);
        match (section.has("connect"), section.has("listen")) {
            (true, true) if !takes_both => {
                section.refuse("listen", "give `connect` or `listen`, not both");
            }
            (false, false) => section.require("connect"),
            // A `sip` link admits its far end.
            (true, true) if self.transport == LinkTransport::Sip => {}
            (_, true) if !admits => {
                section.refuse("allow", "a listening link must say who may connect");
            }
            _ => {}
        }
    }

    fn check_tls(&self, section: &mut Section) {
        let Some(tls) = &self.tls else { return };
        if self.over != Carrier::Tcp {
            section.refuse("tls", "needs a link that runs over tcp");
        } else if self.connect.is_some() && tls.ca.is_none() {
            section
                .refuse("tls", "needs `ca`, to check the certificate of the peer it connects to");
        } else if self.listen.is_some() && tls.certificate.is_none() {
            section.refuse("tls", "needs `certificate` and `key` to listen");
        }
    }

    pub(super) fn check(&self, check: &mut Check) {
        let Some(address) = self.listen else { return };
        let protocol = match self.over {
            Carrier::Tcp => Protocol::Tcp,
            Carrier::Udp => Protocol::Udp,
            Carrier::Sctp => Protocol::Sctp,
        };
        check.listens("listen", protocol, address);
        if (self.transport, self.over) == (LinkTransport::Sip, Carrier::Udp) {
            check.listens("listen", Protocol::Tcp, address);
        }
    }
}

impl LinkTls {
    fn read(section: &mut Section) -> Self {
        let tls = Self {
            certificate: section.file("certificate"),
            key: section.file("key"),
            ca: section.file("ca"),
            peer_name: section.optional("peer_name"),
        };
        for (key, needs) in [("certificate", "key"), ("key", "certificate"), ("peer_name", "ca")] {
            if section.has(key) {
                section.require(needs);
            }
        }
        tls
    }
}
