//! What an operator may choose about PUM and WTM.

use std::time::Duration;

use sipinx_codec::BasicService;

use crate::PisnNumber;

/// The `[mobility]` section.
#[derive(Debug, Clone, PartialEq)]
pub struct MobilitySettings {
    /// T1 to T6: how long an invoke waits for its answer (ECMA-282 6.12, ECMA-302 6.10 and 7.10).
    pub timer: Duration,
    /// The basic service for which our terminals register.
    pub basic_service: BasicService,
    /// The exchanges asked, in turn, whose an alternative identifier is.
    pub directories: Vec<PisnNumber>,
    /// As home: the users who may act for any other, with their own PIN.
    pub activating_users: Vec<PisnNumber>,
    /// This many wrong PINs lock a user out.
    pub pin_attempts: u32,
    /// How long a lock-out lasts, and a wrong PIN is remembered.
    pub pin_lockout: Duration,
    /// Whether each `locUpdate` is followed by `getRRCInf`.
    pub fetch_restrictions: bool,
    /// The pause between audits, which check every registration with the other exchange.
    pub audit_interval: Option<Duration>,
}

impl MobilitySettings {
    /// The least value that the standards allow for their timers.
    pub const LEAST_TIMER: Duration = Duration::from_secs(15);
}

impl Default for MobilitySettings {
    fn default() -> Self {
        Self {
            timer: Self::LEAST_TIMER,
            basic_service: BasicService::AllServices,
            directories: Vec::new(),
            activating_users: Vec::new(),
            pin_attempts: 5,
            pin_lockout: Duration::from_secs(15 * 60),
            fetch_restrictions: false,
            audit_interval: None,
        }
    }
}

/// The number under which a wireless terminal visits this exchange (ECMA-302 6.3.1, note).
#[derive(Debug, Default, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum VisitPinx {
    /// The exchange's own number, for every terminal. A call must then name the user (ECMA-304).
    #[default]
    Node,
    /// The terminal's hosting address, as a roaming number that a plain call can reach.
    HostingAddress,
}
