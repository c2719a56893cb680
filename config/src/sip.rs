//! `[sip]`: where phones reach us, and under which name.

use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;
use std::time::Duration;

use sipinx_mappings::sip::Transport;
use sipinx_mappings::{PisnNumber, Settings};

use crate::read::{Check, Protocol, Section, Value, choice, choose, quoted};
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
    /// The `host` or `host:port` that phones reach us at, if it is not the one that we bind.
    pub advertise: Option<String>,
    /// The challenges offered, in order.
    pub digest: Vec<DigestAlgorithm>,
    pub tls: SipTls,
    /// If empty, the system's are used.
    pub name_servers: Vec<SocketAddr>,
    pub limits: SipLimits,
    /// The differentiated services code point of all that we send (RFC 2474).
    pub dscp: u8,
    /// The users whose phones are answered at their Via's port, even behind NAT.
    pub via_port_users: Vec<PisnNumber>,
    /// The same by model: each is a part of a User-Agent.
    pub via_port_models: Vec<String>,
}

/// One value of `digest`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum DigestAlgorithm {
    Md5,
    Sha256,
}

choice!(DigestAlgorithm { "md5" => Md5, "sha-256" => Sha256 });

/// The PEM files of `[sip]`.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct SipTls {
    /// Set together with `key`, and always when `listen` has a `tls://` address.
    pub certificate: Option<PathBuf>,
    pub key: Option<PathBuf>,
    /// Signs the servers that we connect to.
    pub ca: Option<PathBuf>,
    /// If set, every phone must show a certificate that this signed.
    pub client_ca: Option<PathBuf>,
}

/// What a SIP peer may cost us.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct SipLimits {
    /// Octets in one message, with its body.
    pub message_size: usize,
    pub connections: usize,
    pub connections_per_address: usize,
    /// How long a connection may be silent once a request on it has been admitted.
    pub idle: Duration,
    /// How long a peer may take over a handshake, over one message, or to read what we send; and
    /// how long an unauthenticated connection may be silent.
    pub stall: Duration,
}

impl Default for SipLimits {
    fn default() -> Self {
        Self {
            message_size: 16 * 1024,
            connections: 20_000,
            connections_per_address: 1_000,
            idle: Duration::from_secs(3 * 60 * 60),
            stall: Duration::from_secs(30),
        }
    }
}

impl SipLimits {
    fn read(section: &mut Section) -> Self {
        let usual = Self::default();
        let mut seconds = |key| section.within(key, 1..=7 * 86_400).map(Duration::from_secs);
        let idle = seconds("idle_timeout").unwrap_or(usual.idle);
        let stall = seconds("stall_timeout").unwrap_or(usual.stall);
        let mut count = |key, range, usual| section.within(key, range).unwrap_or(usual);
        Self {
            message_size: count("max_message_size", 2048..=65_535, usual.message_size),
            connections: count("max_connections", 1..=10_000_000, usual.connections),
            connections_per_address: count(
                "max_connections_per_address",
                1..=10_000_000,
                usual.connections_per_address,
            ),
            idle,
            stall,
        }
    }
}

impl SipTls {
    fn read(section: &mut Section, listen: &[SipListen]) -> Self {
        let serves_tls = listen.iter().any(|listen| listen.transport == Transport::Tls);
        if serves_tls || section.has("certificate") || section.has("key") {
            section.require("certificate");
            section.require("key");
        }
        Self {
            certificate: section.file("certificate"),
            key: section.file("key"),
            ca: section.file("ca"),
            client_ca: section.file("client_ca"),
        }
    }
}

/// The value of `advertise`, as a URI writes it.
struct Advertised(String);

impl Value for Advertised {
    fn parse(text: &str) -> Result<Self, String> {
        let host = match text.trim_matches(['[', ']']).parse() {
            Ok(IpAddr::V6(address)) => format!("[{address}]"),
            _ => text.to_owned(),
        };
        match HostPort::parse(&host).or_else(|_| HostPort::parse(&format!("{host}:5060"))) {
            Ok(place) if !place.host.parse().is_ok_and(|ip: IpAddr| ip.is_unspecified()) => {
                Ok(Self(host))
            }
            _ => Err(format!(
                "{} is not a host that phones can reach, such as \"192.0.2.1\" or \"192.0.2.1:5060\"",
                quoted(text)
            )),
        }
    }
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
        let all = [Transport::Udp, Transport::Tcp, Transport::Tls];
        let transport = choose(scheme, all.map(|transport| (transport.as_str(), transport)))?;
        Ok(Self { transport, address: SocketAddr::parse(address)? })
    }
}

impl SipConfig {
    pub(crate) fn read(section: &mut Section) -> Self {
        let domain = section.required("domain");
        let listen = section.required_list("listen");
        let mut digest = section.list("digest");
        if digest.is_empty() {
            // MD5 comes first, because some phones read only the first challenge.
            digest = vec![DigestAlgorithm::Md5, DigestAlgorithm::Sha256];
        }
        let sip = Self {
            domain,
            min_expires: section.within("min_expires", 1..=u32::MAX).unwrap_or(60),
            trunk: section.optional("trunk"),
            advertise: section.optional("advertise").map(|Advertised(host)| host),
            digest,
            tls: SipTls::read(section, &listen),
            name_servers: section.list("name_servers"),
            limits: SipLimits::read(section),
            dscp: section.within("dscp", 0..=63).unwrap_or(0),
            via_port_users: section.list("via_port_users"),
            via_port_models: section.list("via_port_models"),
            listen,
        };
        if sip.via_port_models.iter().any(|model| model.trim().is_empty()) {
            section.refuse("via_port_models", "an empty name would match every phone");
        }
        if !sip.domain.chars().all(|c| c.is_ascii_alphanumeric() || "-._:[]".contains(c)) {
            section.refuse("domain", format!("{} is not a host name", quoted(&sip.domain)));
        }
        sip
    }

    pub(crate) fn check(&self, config: &Config, check: &mut Check) {
        for listen in &self.listen {
            let is_udp = listen.transport == Transport::Udp;
            let protocol = if is_udp { Protocol::Udp } else { Protocol::Tcp };
            check.listens("listen", protocol, listen.address);
        }
        let takes_connections = self.listen.iter().any(|it| it.transport != Transport::Udp);
        if takes_connections && self.limits.idle.as_secs() < config.phones.max_expires.into() {
            let effect = "a phone that sends no keep-alives loses its connection between refreshes";
            check.warn("idle_timeout", format!("is less than phones.max_expires, so {effect}"));
        }
    }

    pub(crate) fn apply(&self, settings: &mut Settings) {
        settings.sip.domain.clone_from(&self.domain);
        settings.sip.min_expires = self.min_expires;
        settings.sip.trunk = self.trunk.as_ref().map(HostPort::to_string);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Problem;

    fn parse(keys: &str) -> Result<Config, Vec<Problem>> {
        let node = "[node]\nnumber = '7000'\ndata_dir = 'data'\nhosting_pool = '7100-7199'";
        let text = format!("{node}\n[sip]\ndomain = 'example.test'\n{keys}");
        Config::parse(&text, "sipinx.toml").map_err(|error| error.problems)
    }

    const TCP: &str = "listen = 'tcp://127.0.0.1:5060'";

    #[test]
    fn the_advertised_address_is_kept_as_a_uri_writes_it() {
        for (written, kept) in [
            ("gw.example.test", "gw.example.test"),
            ("192.0.2.1:15060", "192.0.2.1:15060"),
            ("2001:db8::1", "[2001:db8::1]"),
            ("[2001:db8::1]:5070", "[2001:db8::1]:5070"),
        ] {
            let config = parse(&format!("{TCP}\nadvertise = '{written}'")).unwrap();
            assert_eq!(config.sip.advertise.unwrap(), kept);
        }
    }

    #[test]
    fn each_mistake_names_its_key() {
        for (keys, key) in [
            ("listen = 'tls://127.0.0.1:5061'".to_owned(), "sip.certificate"),
            (format!("{TCP}\nadvertise = '0.0.0.0'"), "sip.advertise"),
            (format!("{TCP}\nadvertise = 'sip:gw.example.test'"), "sip.advertise"),
            (format!("{TCP}\ndigest = ['sha-1']"), "sip.digest"),
            (format!("{TCP}\ndscp = 64"), "sip.dscp"),
            (format!("{TCP}\nvia_port_models = ['']"), "sip.via_port_models"),
            (format!("{TCP}\nmax_message_size = 100"), "sip.max_message_size"),
        ] {
            assert_eq!(parse(&keys).unwrap_err()[0].key, key, "{keys}");
        }
    }

    #[test]
    fn an_idle_timeout_shorter_than_a_registration_is_suspicious() {
        assert_eq!(parse(TCP).unwrap().warnings, []);
        let config = parse(&format!("{TCP}\nidle_timeout = 600")).unwrap();
        assert_eq!(config.warnings[0].key, "sip.idle_timeout");
    }
}
