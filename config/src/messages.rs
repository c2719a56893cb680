//! `[messages]`: how messages are reported, and when lamps are sent again.

use std::time::Duration;

use sipinx_codec::mcm::Mode;
use sipinx_mappings::Settings;
use sipinx_mappings::mailbox::MessageSettings;

use crate::Config;
use crate::read::{Check, Section, choice};

const YEAR: u64 = 365 * 24 * 3600;

/// `[messages]`. Each key is explained in [`MessageSettings`].
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct MessagesConfig {
    pub mode: Mode,
    pub retrieved: bool,
    pub allow_complete: bool,
    pub urgent_priority: u8,
    /// See [`Options::ask_about_faxes`](sipinx_mappings::Options::ask_about_faxes).
    pub ask_about_faxes: bool,
    pub resend_rate: u32,
    pub resend_on_restart: bool,
    pub resend_every: Option<Duration>,
}

choice!(Mode { "compressed" => Compressed, "complete" => Complete });

impl MessagesConfig {
    pub(crate) fn read(section: &mut Section) -> Self {
        let usual = MessageSettings::default();
        Self {
            mode: section.optional("mode").unwrap_or(usual.mode),
            retrieved: section.optional("retrieved").unwrap_or(usual.retrieved),
            allow_complete: section.optional("allow_complete").unwrap_or(usual.allow_complete),
            // 5 is what we send for an ordinary message.
            urgent_priority: section
                .within("urgent_priority", 0..=4)
                .unwrap_or(usual.urgent_priority),
            ask_about_faxes: section.optional("ask_about_faxes").unwrap_or(false),
            resend_rate: section.within("resend_rate", 1..=10_000).unwrap_or(usual.resend_rate),
            resend_on_restart: section
                .optional("resend_on_restart")
                .unwrap_or(usual.resend_on_restart),
            resend_every: section.within("resend_every", 60..=YEAR).map(Duration::from_secs),
        }
    }

    pub(crate) fn check(&self, _config: &Config, check: &mut Check) {
        if self.mode == Mode::Complete && !self.allow_complete {
            check.refuse("mode", "cannot be complete while allow_complete is false");
        }
    }

    pub(crate) fn apply(&self, settings: &mut Settings) {
        let messages = &mut settings.messages;
        messages.mode = self.mode;
        messages.retrieved = self.retrieved;
        messages.allow_complete = self.allow_complete;
        messages.urgent_priority = self.urgent_priority;
        messages.resend_rate = self.resend_rate;
        messages.resend_on_restart = self.resend_on_restart;
        messages.resend_every = self.resend_every;
    }
}
