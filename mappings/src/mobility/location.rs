//! Where a user is registered and for what, and which registrations exclude one another
//! (ECMA-281 6.2.2.2).

use serde::{Deserialize, Serialize};
use sipinx_codec::pum::{ServiceOption, SessionParams};
use sipinx_codec::{BasicService, PartyNumber};

use super::{Context, VisitPinx};
use crate::table::is_default;
use crate::{CallOption, Mobility, PisnNumber, Time, User};

/// A PUM service option, or a wireless terminal's registration, which is for all calls.
#[derive(
    Debug, Default, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Kind {
    InCall,
    OutCall,
    #[default]
    AllCall,
    Wireless,
}

impl Kind {
    /// What this user registers for at a SIP terminal.
    pub fn of(user: &User) -> Self {
        match user.mobility {
            Mobility::Pum => user.option.into(),
            Mobility::Wtm => Self::Wireless,
        }
    }

    pub fn takes_calls(self) -> bool {
        self != Self::OutCall
    }

    pub fn is_wireless(self) -> bool {
        self == Self::Wireless
    }

    pub fn mobility(self) -> Mobility {
        if self.is_wireless() { Mobility::Wtm } else { Mobility::Pum }
    }

    pub fn option(self) -> CallOption {
        match self {
            Self::InCall => CallOption::InCall,
            Self::OutCall => CallOption::OutCall,
            Self::AllCall | Self::Wireless => CallOption::AllCall,
        }
    }

    pub fn service_option(self) -> ServiceOption {
        match self.option() {
            CallOption::InCall => ServiceOption::InCall,
            CallOption::OutCall => ServiceOption::OutCall,
            CallOption::AllCall => ServiceOption::AllCall,
        }
    }

    pub fn is_subscribed_by(self, user: &User) -> bool {
        user.allowed_options.is_empty() || user.allowed_options.contains(&self.option())
    }
}

impl From<CallOption> for Kind {
    fn from(option: CallOption) -> Self {
        match option {
            CallOption::InCall => Self::InCall,
            CallOption::OutCall => Self::OutCall,
            CallOption::AllCall => Self::AllCall,
        }
    }
}

impl From<ServiceOption> for Kind {
    fn from(option: ServiceOption) -> Self {
        match option {
            ServiceOption::InCall => Self::InCall,
            ServiceOption::OutCall => Self::OutCall,
            ServiceOption::AllCall => Self::AllCall,
        }
    }
}

/// One registration of a user, as both databases know it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) struct Location {
    /// The hosting address. Outside the VDB, a wireless terminal's is its visitPINX.
    pub address: PisnNumber,
    #[serde(default, skip_serializing_if = "is_default")]
    pub kind: Kind,
    #[serde(default, skip_serializing_if = "is_default")]
    pub service: BasicService,
}

impl Location {
    /// Whether the two bring the same calls to the same place, whatever their options.
    pub fn coincides(self, other: Self) -> bool {
        self.address == other.address
            && self.serves(other.service)
            && self.kind.takes_calls() == other.kind.takes_calls()
            && self.kind.is_wireless() == other.kind.is_wireless()
    }

    /// Whether registering here ends the session at `old`. Out-call sessions coexist.
    pub fn replaces(self, old: Self) -> bool {
        let both_take_calls = self.kind.takes_calls() && old.kind.takes_calls();
        (both_take_calls || self.coincides(old)) && old.gives_way_to(self.service)
    }

    /// Whether the session is over once `service` is taken from it. One for all services keeps the
    /// others (ECMA-281 6.2.1), unless it loses its telephone calls.
    pub fn gives_way_to(self, service: BasicService) -> bool {
        self.service == service || self.serves(service) && is_voice(service)
    }

    pub fn serves(self, service: BasicService) -> bool {
        self.service == service || [self.service, service].contains(&BasicService::AllServices)
    }

    /// Whether telephone calls, and so the lamp, go here.
    pub fn takes_voice_calls(self) -> bool {
        self.kind.takes_calls() && is_voice(self.service)
    }

    /// A visit that we register now, as the home will record it.
    pub fn as_home_sees_it(self, cx: &Context) -> Self {
        match (self.kind, cx.options.visit_pinx) {
            (Kind::Wireless, VisitPinx::Node) => Self { address: cx.settings.number, ..self },
            _ => self,
        }
    }
}

/// Whether a telephone can serve it.
pub(crate) fn is_voice(service: BasicService) -> bool {
    use BasicService::{AllServices, Audio3100Hz, Speech, Telephony};
    matches!(service, AllServices | Speech | Audio3100Hz | Telephony)
}

/// The limits of a session that `ends` then and has `calls` left. None if it has neither.
pub(crate) fn limits_left(
    now: Time,
    ends: Option<Time>,
    calls: Option<u32>,
) -> Option<SessionParams> {
    let seconds = ends.map(|ends| (ends - now).as_secs().try_into().unwrap_or(u32::MAX));
    seconds.or(calls).map(|_| SessionParams { seconds, outgoing_calls: calls })
}

pub(crate) fn party(number: PisnNumber) -> PartyNumber {
    PartyNumber::new(number.as_str())
}

/// None for digits that no PISN number has, such as `*`.
pub(crate) fn pisn_number(party: &PartyNumber) -> Option<PisnNumber> {
    party.digits.parse().ok()
}
