//! The names that phones use: our domain and its aliases, and numbers however they are typed.

use std::net::IpAddr;

use sipinx_config::{Config, E164Rule};
use sipinx_mappings::PisnNumber;

use crate::sip::{Flow, Uri};

pub(super) struct Names {
    domains: Vec<String>,
    e164: Vec<E164Rule>,
    /// The host of each voicemail server, and its number.
    voicemail: Vec<(String, PisnNumber)>,
    /// What `urn:service:sos` dials.
    sos: Option<PisnNumber>,
}

impl Names {
    pub fn new(config: &Config) -> Self {
        let names = [&config.sip.domain]
            .into_iter()
            .chain(&config.sip.advertise)
            .chain(&config.phones.aliases);
        let servers = config.options().calls.voicemail_hosts;
        Self {
            voicemail: servers.iter().map(|(number, host)| (bare_host(host), *number)).collect(),
            domains: names.map(|name| bare_host(name)).collect(),
            e164: config.phones.e164.clone(),
            sos: config.calls.settings.emergency.first().copied(),
        }
    }

    /// Whether `uri` is in our domain. The address that the request came to needs no alias.
    pub fn is_ours(&self, uri: &Uri, flow: &Flow) -> bool {
        let local = flow.local.ip().to_canonical();
        let is_local = |address: IpAddr| local.is_unspecified() || address == local;
        let host = uri.host.trim_matches(['[', ']']).trim_end_matches('.');
        !uri.is_sip()
            || self.domains.iter().any(|domain| domain.eq_ignore_ascii_case(host))
            || uri.ip().is_some_and(is_local)
    }

    /// The voicemail server that a URI is at, as a Message-Account of the server's own is.
    pub fn voicemail(&self, uri: &Uri, flow: &Flow) -> Option<PisnNumber> {
        let host = uri.host.trim_matches(['[', ']']);
        let server = self.voicemail.iter().find(|(known, _)| known.eq_ignore_ascii_case(host));
        server.filter(|_| !self.is_ours(uri, flow)).map(|(_, number)| *number)
    }

    /// The PISN number in a `sip:` or `tel:` URI, or the one that an emergency URN stands for.
    pub fn number(&self, uri: &Uri) -> Option<PisnNumber> {
        let Some(user) = uri.user() else { return self.sos.filter(|_| is_sos(uri.text)) };
        user.parse().ok().or_else(|| self.telephone_number(&user))
    }

    /// A number with a `+`, visual separators or parameters (RFC 3966, section 3), or a closing `#`.
    fn telephone_number(&self, text: &str) -> Option<PisnNumber> {
        let number = text.split(';').next()?.trim_end_matches('#');
        let number = number.replace(['-', '.', '(', ')', ' '], "");
        let Some(public) = number.strip_prefix('+') else { return number.parse().ok() };
        let rules = self.e164.iter();
        let matches =
            rules.filter_map(|rule| Some((rule, public.strip_prefix(rule.prefix.as_str())?)));
        match matches.min_by_key(|(_, rest)| rest.len()) {
            Some((E164Rule { replacement: Some(digits), .. }, rest)) => {
                format!("{digits}{rest}").parse().ok()
            }
            Some((_, rest)) => rest.parse().ok(),
            None => public.parse().ok(),
        }
    }
}

/// `urn:service:sos`, or one of its kinds, such as `urn:service:sos.fire` (RFC 5031, 4.2).
fn is_sos(uri: &str) -> bool {
    uri.split(['.', ';']).next().is_some_and(|it| it.eq_ignore_ascii_case("urn:service:sos"))
}

/// A configured name without its port or brackets.
fn bare_host(name: &str) -> String {
    let uri = format!("sip:{name}");
    let host = Uri::parse(&uri).filter(|_| name.parse::<IpAddr>().is_err()).map(|uri| uri.host);
    host.unwrap_or(name).trim_matches(['[', ']']).trim_end_matches('.').to_owned()
}
