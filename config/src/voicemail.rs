//! `[[voicemail]]`: a SIP voicemail server that may push indications.

use ipnet::IpNet;
use sipinx_mappings::mailbox::VoicemailServer;
use sipinx_mappings::{PisnNumber, Secret, Settings};

use crate::Config;
use crate::read::{Check, Section};

/// One `[[voicemail]]`.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct VoicemailConfig {
    pub name: String,
    /// Its message centre number in the PISN.
    pub number: PisnNumber,
    /// The addresses that it may send from.
    pub allow: Vec<IpNet>,
    pub password: Option<Secret>,
}

impl VoicemailConfig {
    pub(crate) fn read(section: &mut Section) -> Self {
        let server = Self {
            name: section.required("name"),
            number: section.required("number"),
            allow: section.list("allow"),
            password: section.secret("password"),
        };
        if server.allow.is_empty() && !section.is_refused("allow") && !section.has("password") {
            section.refuse("allow", "a server is admitted by `allow`, `password` or both");
        }
        server
    }

    pub(crate) fn check(&self, config: &Config, check: &mut Check) {
        check.unique("name", &self.name);
        check.unique("number", self.number);
        if config.node.hosting_pool.contains(self.number) {
            check.refuse("number", format!("{} is in the hosting pool", self.number));
        }
    }

    pub(crate) fn apply(&self, settings: &mut Settings) {
        settings.messages.servers.push(VoicemailServer::new(&self.name, self.number));
    }
}
