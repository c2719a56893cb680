//! `[sip]`: where phones reach us, and under which name.

use std::net::SocketAddr;

use sipinx_mappings::Settings;
use sipinx_mappings::sip::Transport;

use crate::read::{Check, Protocol, Section, Value, choose, quoted};
use crate::{Config, HostPort};

/// `[sip]`.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct SipConfig {
    /// The SIP domain, and the digest realm.
    pub domain: String,
    pub listen: Vec<SipListen>,
    /// The shortest registration granted, in seconds.
    pub min_expires: u32,
    /// The media gateway that carries calls into the PISN.
    pub trunk: Option<HostPort>,
}

/// One address of `listen`, written `udp://192.0.2.1:5060`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct SipListen {
    pub transport: Transport,
    pub address: SocketAddr,
}

impl Value for SipListen {
    fn parse(text: &str) -> Result<Self, String> {
        let (scheme, address) = text.split_once("://").ok_or_else(|| {
            format!("{} needs a transport, as in \"udp://0.0.0.0:5060\"", quoted(text))
        })?;
        let transport = choose(scheme, [("udp", Transport::Udp), ("tcp", Transport::Tcp)])?;
        Ok(Self { transport, address: SocketAddr::parse(address)? })
    }
}

impl SipConfig {
    pub(crate) fn read(section: &mut Section) -> Self {
        let sip = Self {
            domain: section.required("domain"),
            listen: section.required_list("listen"),
            min_expires: section.within("min_expires", 1..=u32::MAX).unwrap_or(60),
            trunk: section.optional("trunk"),
        };
        if !sip.domain.chars().all(|c| c.is_ascii_alphanumeric() || "-._:[]".contains(c)) {
            section.refuse("domain", format!("{} is not a host name", quoted(&sip.domain)));
        }
        sip
    }

    pub(crate) fn check(&self, _config: &Config, check: &mut Check) {
        for listen in &self.listen {
            let is_udp = listen.transport == Transport::Udp;
            let protocol = if is_udp { Protocol::Udp } else { Protocol::Tcp };
            check.listens("listen", protocol, listen.address);
        }
    }

    pub(crate) fn apply(&self, settings: &mut Settings) {
        settings.sip.domain.clone_from(&self.domain);
        settings.sip.min_expires = self.min_expires;
        settings.sip.trunk = self.trunk.as_ref().map(HostPort::to_string);
    }
}
