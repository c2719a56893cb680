//! `[calls]`: the dial plan.

use sipinx_mappings::{CallSettings, Options, PisnNumber};

use crate::read::{Check, Section};
use crate::{Config, LinkTransport};

/// `[calls]`.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct CallsConfig {
    /// The keys that the protocol logic needs.
    pub settings: CallSettings,
}

impl CallsConfig {
    pub(crate) fn read(section: &mut Section) -> Self {
        let mut settings = CallSettings::default();
        settings.emergency = section.list("emergency");
        settings.trunk_routes = section.list("trunk_routes");
        Self { settings }
    }

    pub(crate) fn check(&self, config: &Config, check: &mut Check) {
        let CallSettings { emergency, trunk_routes, .. } = &self.settings;
        if config.sip.trunk.is_some() {
            return;
        }
        if !trunk_routes.is_empty() {
            check.refuse("trunk_routes", "there is no `sip.trunk` for them to go to");
        }
        let is_carried = |number: &&PisnNumber| self.has_link_to(config, number);
        match emergency.iter().find(|number| !is_carried(number)) {
            Some(number) => {
                check.refuse("emergency", format!("nothing leads to {number}: set `sip.trunk`"));
            }
            None if emergency.is_empty() => {}
            None => check.warn("emergency", "without `sip.trunk`, they fail when the link is down"),
        }
    }

    /// Whether a call to this number can go down a link.
    fn has_link_to(&self, _config: &Config, _number: &PisnNumber) -> bool {
        false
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
