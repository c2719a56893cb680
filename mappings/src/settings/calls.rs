//! What the dial plan and the calls need to know of the configuration.

use std::time::Duration;

use super::longest_match;
use super::messages::Credentials;
use crate::{LinkName, PisnNumber};

/// `[calls]`, and what the other sections say about calls.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct CallSettings {
    /// Numbers that a phone may always dial.
    pub emergency: Vec<PisnNumber>,
    /// Prefixes that go to the trunk, with no link needed.
    pub trunk_routes: Vec<PisnNumber>,
    /// Where a code that begins with `*` or `#` goes.
    pub codes_to: Option<CodesTo>,
    /// What answers a digest challenge from the trunk.
    pub trunk_account: Option<Credentials>,
    /// The SIP URI of a server that plays a ringing tone to a party who is being transferred.
    pub ringback: Option<String>,
    /// Each voicemail server that takes calls: its number, and what follows the `@` of its URIs.
    pub voicemail_hosts: Vec<(PisnNumber, String)>,
    /// The links that carry calls as well as signalling connections.
    pub links: Vec<LinkName>,
    /// When a call for a user goes on to the voicemail.
    pub voicemail_on: Vec<VoicemailOn>,
    /// How long a phone rings before that.
    pub ring_time: Duration,
    /// Whether a visitor's calls go by way of their home, with `pumoCall` or `wtmoCall`.
    pub via_home: bool,
    /// The law that our SETUP names.
    pub companding: Companding,
    /// The most calls at once in this node, for one account's phones, and on one link.
    pub max_calls: usize,
    pub max_per_user: usize,
    pub max_per_link: usize,
    /// The session interval that we ask for, in seconds (RFC 4028).
    pub session_expires: u32,
}

/// Whose feature codes the phones may dial.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum CodesTo {
    Link(LinkName),
    Trunk,
}

/// The law of G.711 that the PISN's circuits use.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Companding {
    ALaw,
    MuLaw,
}

/// Why a call does not reach its user.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum VoicemailOn {
    /// The user is busy, or declines the call.
    Busy,
    NoAnswer,
    /// No phone is registered, or none can be reached.
    Unavailable,
}

impl Default for CallSettings {
    fn default() -> Self {
        Self {
            emergency: Vec::new(),
            trunk_routes: Vec::new(),
            codes_to: None,
            trunk_account: None,
            ringback: None,
            voicemail_hosts: Vec::new(),
            links: Vec::new(),
            voicemail_on: Vec::new(),
            ring_time: Duration::from_secs(20),
            via_home: false,
            companding: Companding::ALaw,
            max_calls: 10_000,
            max_per_user: 16,
            max_per_link: 4_000,
            session_expires: 1800,
        }
    }
}

impl CallSettings {
    /// The length of the longest prefix of `number` in `trunk_routes`.
    pub(crate) fn trunk_match(&self, number: PisnNumber) -> Option<usize> {
        longest_match(&self.trunk_routes, number)
    }

    pub(crate) fn voicemail_host(&self, number: PisnNumber) -> Option<&str> {
        self.voicemail_hosts.iter().find(|(it, _)| *it == number).map(|(_, host)| host.as_str())
    }
}
