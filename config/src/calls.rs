//! `[calls]`: the dial plan, and whether the gateway stays in a call.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use sipinx_codec::sip::Uri;
use sipinx_mappings::{
    CallSettings, CodesTo, Companding, LinkName, Options, PisnNumber, VoicemailOn,
};

use crate::read::{Check, Section, Value, choice, quoted};
use crate::{Config, LinkTransport};

/// `[calls]`.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct CallsConfig {
    pub mode: CallMode,
    /// How long a stop waits for calls to end.
    pub stop_wait: Duration,
    /// The file that gets a line of JSON for each call that ends.
    pub records: Option<Arc<Path>>,
    /// The keys that the protocol logic needs.
    pub settings: CallSettings,
}

/// What an INVITE from a phone or the trunk gets.
#[derive(Debug, Default, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum CallMode {
    /// A 302.
    #[default]
    Redirect,
    /// The gateway stays in the call.
    Bridge,
}

choice!(CallMode { "redirect" => Redirect, "bridge" => Bridge });
choice!(Companding { "a-law" => ALaw, "mu-law" => MuLaw });
choice!(VoicemailOn { "busy" => Busy, "no-answer" => NoAnswer, "unavailable" => Unavailable });

impl Value for CodesTo {
    fn parse(text: &str) -> Result<Self, String> {
        Ok(if text == "trunk" { Self::Trunk } else { Self::Link(LinkName::new(text)) })
    }
}

struct SipUri(String);

impl Value for SipUri {
    fn parse(text: &str) -> Result<Self, String> {
        let uri = Uri::parse(text).filter(Uri::is_sip).map(|uri| Self(uri.text.into()));
        uri.ok_or_else(|| format!("{} is not a URI such as \"sip:ring@192.0.2.30\"", quoted(text)))
    }
}

impl CallsConfig {
    pub(crate) fn read(section: &mut Section) -> Self {
        let mut it = CallSettings::default();
        it.emergency = section.list("emergency");
        it.trunk_routes = section.list("trunk_routes");
        it.codes_to = section.optional("codes_to");
        it.trunk_account = section.table("trunk_account", |it| it.credentials()).flatten();
        it.ringback = section.optional("ringback").map(|SipUri(uri)| uri);
        it.voicemail_on = section.list("voicemail_on");
        it.ring_time =
            section.within("ring_time", 1..=120).map_or(it.ring_time, Duration::from_secs);
        it.via_home = section.optional("via_home").unwrap_or(it.via_home);
        it.companding = section.optional("companding").unwrap_or(it.companding);
        it.max_calls = section.within("max_calls", 1..=40_000).unwrap_or(it.max_calls);
        it.max_per_user = section.within("max_per_user", 1..=1_000).unwrap_or(it.max_per_user);
        it.max_per_link = section.within("max_per_link", 1..=8_000).unwrap_or(it.max_per_link);
        it.session_expires =
            section.within("session_expires", 90..=86_400).unwrap_or(it.session_expires);
        let records = section.path("records");
        if let Some(folder) = records.as_ref().filter(|path| path.is_dir()) {
            section.refuse("records", format!("{} is a folder", folder.display()));
        }
        Self {
            records: records.map(Arc::from),
            mode: section.optional("mode").unwrap_or_default(),
            stop_wait: Duration::from_secs(section.within("stop_wait", 0..=86_400).unwrap_or(0)),
            settings: it,
        }
    }

    pub(crate) fn check(&self, config: &Config, check: &mut Check) {
        let CallSettings { emergency, trunk_routes, voicemail_on, .. } = &self.settings;
        if !voicemail_on.is_empty()
            && config.node.message_centre.is_none()
            && config.voicemail.is_empty()
        {
            check.refuse("voicemail_on", "there is no `node.message_centre` and no [[voicemail]]");
        }
        // The gateway makes its own data directory.
        let folder = self.records.as_deref().and_then(Path::parent);
        let folder = folder.filter(|it| *it != config.node.data_dir && *it != Path::new(""));
        if let Some(folder) = folder.filter(|folder| !folder.is_dir()) {
            let effect = "so no record can be written";
            check.warn("records", format!("there is no folder {}, {effect}", folder.display()));
        }
        let mut links = config.links.iter().filter(|it| it.tunnel.transport == LinkTransport::Sip);
        match &self.settings.codes_to {
            Some(CodesTo::Link(name)) if !links.any(|link| link.name == *name) => {
                check.refuse(
                    "codes_to",
                    format!("{} is neither `trunk` nor a `sip` link", quoted(name.as_str())),
                );
            }
            Some(CodesTo::Trunk) if config.sip.trunk.is_none() => {
                check.refuse("codes_to", "there is no `sip.trunk`")
            }
            _ => {}
        }
        if config.sip.trunk.is_some() {
            return;
        }
        if !trunk_routes.is_empty() {
            check.refuse("trunk_routes", "there is no `sip.trunk` for them to go to");
        }
        match emergency.iter().find(|number| !self.has_link_to(config, number)) {
            Some(number) => {
                check.refuse("emergency", format!("nothing leads to {number}: set `sip.trunk`"));
            }
            None if emergency.is_empty() => {}
            None => {
                let effect = "they fail while the link is down or the store does not serve";
                check.warn("emergency", format!("without `sip.trunk`, {effect}"));
            }
        }
    }

    /// Whether a phone's call to this number can go down a link.
    fn has_link_to(&self, config: &Config, number: &PisnNumber) -> bool {
        let links = config.links.iter().filter(|link| link.tunnel.transport == LinkTransport::Sip);
        self.mode == CallMode::Bridge
            && links.flat_map(|link| &link.routes).any(|it| number.starts_with(it))
    }

    pub(crate) fn apply(&self, config: &Config, options: &mut Options) {
        options.calls = self.settings.clone();
        let servers = config.voicemail.iter();
        options.calls.voicemail_hosts =
            servers.filter_map(|server| Some((server.number, server.host()?))).collect();
        let links = config.links.iter().filter(|link| link.tunnel.transport == LinkTransport::Sip);
        options.calls.links = links.map(|link| link.name.clone()).collect();
    }
}
