//! A request to register a user at one of our terminals, whoever has it.

use sipinx_codec::pum::{SessionParams, UserPin};
use sipinx_codec::{BasicService, PartyNumber};

use super::{Kind, VdbEntry, pins};
use crate::qsig::Invocation;
use crate::{PisnNumber, Time};

/// What is asked for. With the hosting address, it makes a `pumRegistr` or a `locUpdate`.
#[derive(Debug)]
pub(crate) struct RegistrationRequest {
    pub user: PisnNumber,
    pub terminal: PisnNumber,
    pub kind: Kind,
    pub service: BasicService,
    /// Without one, a user at their own terminal offers the configured PIN.
    pub pin: Option<UserPin>,
    pub activating_user: Option<PartyNumber>,
    pub limits: Option<SessionParams>,
    pub alternative_id: Option<Vec<u8>>,
    pub requester: Requester,
    /// No person has asked for it, and the user may be at another desk: the home is to say.
    pub asks_first: bool,
}

/// Who waits for the answer.
#[derive(Debug, Clone)]
pub(crate) enum Requester {
    /// The SIP side, which knows the user by these digits.
    Phone(PisnNumber),
    /// A Remote PINX (ECMA-282 6.5.2).
    Remote(Invocation),
    /// The home lacks a visit that we have: a check has shown so, or the configuration has changed.
    Repair,
    /// They have left. What the home grants is to be undone.
    Gone,
}

impl RegistrationRequest {
    /// Asks again for an entry that the home has lost.
    pub fn repair(user: PisnNumber, entry: &VdbEntry, now: Time, asks_first: bool) -> Self {
        Self {
            user,
            terminal: entry.terminal(user),
            kind: entry.location.kind,
            service: entry.location.service,
            pin: entry.pin.clone().map(pins::of_user),
            activating_user: None,
            limits: entry.left(now),
            alternative_id: entry.alternative_id.clone(),
            requester: Requester::Repair,
            asks_first,
        }
    }

    /// Whether a timer asks for it, and not a person, if the user already has a visit there.
    pub fn is_renewal(&self) -> bool {
        match self.requester {
            Requester::Phone(_) => self.pin.is_none(),
            Requester::Repair => true,
            Requester::Remote(_) | Requester::Gone => false,
        }
    }

    /// The user's own PIN, if they gave it. An activating user's is not kept.
    pub fn given_pin(&self) -> Option<Vec<u8>> {
        match &self.pin {
            Some(UserPin::PumUser(pin)) => Some(pin.0.clone()),
            _ => None,
        }
    }
}
