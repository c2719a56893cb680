//! `[[voicemail]]`: a SIP voicemail server that may push indications, or that we subscribe to.

use ipnet::IpNet;
use sipinx_mappings::mailbox::{Subscribing, VoicemailServer};
use sipinx_mappings::{NumberRange, Options, PisnNumber, Secret, Settings};

use crate::read::{Check, Section, Value, choose, quoted};
use crate::{Config, HostPort};

/// The most mailboxes in one range of `subscribe.mailboxes`.
const MAX_RANGE: u128 = 100_000;

/// One `[[voicemail]]`.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct VoicemailConfig {
    pub name: String,
    /// Its message centre number in the PISN.
    pub number: PisnNumber,
    /// The addresses that it may send SIP from.
    pub allow: Vec<IpNet>,
    /// Its digest password, under its name or its number.
    pub password: Option<Secret>,
    /// Admits it to the HTTP route.
    pub token: Option<Secret>,
    pub subscribe: Option<Subscribing>,
    /// `subscribe.expires`: the seconds that each subscription is asked to last.
    pub subscribe_expires: Option<u32>,
    /// Where it takes calls, as what follows the `@` of a URI.
    pub server: Option<String>,
}

impl VoicemailConfig {
    pub(crate) fn read(section: &mut Section) -> Self {
        let (subscribe, expires) = section.table("subscribe", read_subscribe).unzip();
        let server = Self {
            name: section.required("name"),
            number: section.required("number"),
            allow: section.list("allow"),
            password: section.secret("password"),
            token: section.secret("token"),
            subscribe,
            subscribe_expires: expires.flatten(),
            server: section.optional("server").map(|Server(host)| host),
        };
        let has_secret = |key: &str| {
            ["", "_file", "_env"].iter().any(|form| section.has(&format!("{key}{form}")))
        };
        let (has_password, has_token) = (has_secret("password"), has_secret("token"));
        if server.allow.is_empty() && !section.is_refused("allow") && !has_password {
            if !has_token {
                section.refuse("allow", "a server is admitted by `allow`, `password` or `token`");
            } else if server.subscribe.is_some() {
                section.refuse("allow", "the server's NOTIFYs need `allow` or `password`");
            }
        }
        server
    }

    /// Where its calls go: `server`, or where we subscribe, or the one host that it is admitted from.
    pub(crate) fn host(&self) -> Option<String> {
        let only_host = || match self.allow[..] {
            [only] if only.prefix_len() == only.max_prefix_len() => {
                Some(std::net::SocketAddr::new(only.addr(), 5060).to_string())
            }
            _ => None,
        };
        let subscribed = || self.subscribe.as_ref().map(|it| it.host.clone());
        self.server.clone().or_else(subscribed).or_else(only_host)
    }

    pub(crate) fn check(&self, config: &Config, check: &mut Check) {
        check.unique("name", &self.name);
        check.unique("number", self.number);
        if config.node.hosting_pool.contains(self.number) {
            check.refuse("number", format!("{} is in the hosting pool", self.number));
        }
        if self.token.is_some() {
            let first = config.voicemail.iter().find(|server| server.token == self.token);
            if let Some(first) = first.filter(|first| first.name != self.name) {
                check.refuse("token", format!("{} has the same token", quoted(&first.name)));
            }
            if config.admin.is_none() {
                check.warn("token", "the HTTP route is on the [admin] listener, and there is none");
            }
        }
    }

    pub(crate) fn apply(&self, settings: &mut Settings) {
        let pushing = VoicemailServer::new(&self.name, self.number);
        let server = VoicemailServer { subscribe: self.subscribe.clone(), ..pushing };
        settings.messages.servers.push(server);
    }

    pub(crate) fn apply_options(&self, options: &mut Options) {
        options.subscribe_expires.extend(self.subscribe_expires.map(|it| (self.number, it)));
    }
}

/// `[voicemail.subscribe]`, and its `expires`.
fn read_subscribe(section: &mut Section) -> (Subscribing, Option<u32>) {
    section.require("server");
    let host = section.optional("server").map(|Server(host)| host).unwrap_or_default();
    let listed: Vec<Mailboxes> = section.required_list("mailboxes");
    let credentials = section.credentials();
    let mailboxes = listed.into_iter().flat_map(|Mailboxes(numbers)| numbers).collect();
    (Subscribing { host, mailboxes, credentials }, section.within("expires", 10..=86_400))
}

/// `udp://host:port`, `tcp://` or `tls://`, kept as the end of a SIP URI.
struct Server(String);

impl Value for Server {
    fn parse(text: &str) -> Result<Self, String> {
        let (scheme, address) = text.split_once("://").unwrap_or(("udp", text));
        let transports = [("udp", ""), ("tcp", ";transport=tcp"), ("tls", ";transport=tls")];
        Ok(Self(format!("{}{}", HostPort::parse(address)?, choose(scheme, transports)?)))
    }
}

/// One number, or a range such as `2000-2099`.
struct Mailboxes(Vec<PisnNumber>);

impl Value for Mailboxes {
    fn parse(text: &str) -> Result<Self, String> {
        if !text.contains('-') {
            return PisnNumber::parse(text).map(|number| Self(vec![number]));
        }
        let NumberRange { first, last } = NumberRange::parse(text)?;
        let width = first.as_str().len();
        let [first, last] = [first, last].map(|end| end.as_str().parse::<u128>().unwrap_or(0));
        if last - first >= MAX_RANGE {
            return Err(format!("{} holds more than {MAX_RANGE} mailboxes", quoted(text)));
        }
        let numbers = (first..=last).map(|value| PisnNumber::parse(&format!("{value:0width$}")));
        numbers.collect::<Result<_, _>>().map(Self)
    }
}
