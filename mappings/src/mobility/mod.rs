//! What PUM and WTM share: the home and visitor databases, and owed work.
//!
//! A *terminal* is the set of SIP phones that one account has bound, named by that account's
//! number. It borrows one hosting address. Its own user visits it, and so may a guest.

use std::time::Duration;

use sipinx_codec::{Argument, ErrorCode};

use crate::qsig::{Ended, Invocation};
use crate::table::Stored;
use crate::{CallOption, HostingAddress, LinkName, Node, PisnNumber, Secret, Time};

#[derive(Debug, Clone, Default)]
pub struct MobilitySettings {}

#[derive(Default)]
pub(crate) struct State {}

impl State {
    pub fn tables(&mut self) -> [&mut dyn Stored; 0] {
        []
    }
}

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Timer {}

pub(crate) fn on_timer(_node: &mut Node, _timer: Timer) {}
/// The stored records are loaded: set timers, build indexes, take up what was half done.
pub(crate) fn on_start(_node: &mut Node) {}
pub(crate) fn on_reconfigured(_node: &mut Node) {}
pub(crate) fn on_link_up(_node: &mut Node, _link: &LinkName) {}
pub(crate) fn on_user_removed(_node: &mut Node, _user: PisnNumber) {}

/// What one of our invocations was for.
#[derive(Debug)]
pub(crate) enum Pending {}

pub(crate) fn on_invoke(_node: &mut Node, _invocation: Invocation, _argument: Argument) {}
pub(crate) fn on_outcome(_node: &mut Node, _pending: Pending, _ended: Ended) {}

/// One user's registration at one of our terminals.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Visit {
    pub user: PisnNumber,
    pub terminal: PisnNumber,
    pub hosting_address: HostingAddress,
    pub option: CallOption,
    /// The end of a session that the home limited.
    pub ends: Option<Time>,
    pub calls_left: Option<u32>,
}

/// Why a registration failed. The SIP side turns it into a status and a Warning.
#[derive(Debug, Clone)]
pub(crate) enum Refusal {
    Error(ErrorCode),
    /// Link down, pool empty, overload.
    Unavailable {
        cause: String,
        retry_after: Option<Duration>,
    },
    TimedOut,
    /// A reject, a cleared connection, no route.
    Failed {
        cause: String,
    },
}

/// Why a visit ended other than by [`deregister`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Departure {
    /// `pumDelReg`, `locDelete`, or a remote de-registration.
    Displaced,
    /// The session's time or calls ran out.
    SessionOver,
}

/// Where incoming calls and lamps for a user go, as far as this node knows.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Location {
    /// At one of our terminals.
    Here { terminal: PisnNumber },
    /// One of our home users, at this hosting address or visitPINX.
    Away(PisnNumber),
    /// One of our home users, registered nowhere.
    Nowhere,
    /// Not here, and the home is elsewhere.
    Unknown,
}

/// Registers `user` at `terminal`, or renews a limited session there. `pin` is what a guest dialled;
/// without it the user's configured PIN is sent. Ends in exactly one `sip::on_registered`, possibly
/// before it returns; a second call for the same pair while one is pending joins the first.
pub(crate) fn register(
    _node: &mut Node,
    _user: PisnNumber,
    _terminal: PisnNumber,
    _pin: Option<Secret>,
) {
}
/// Ends the visit (or abandons a pending one) at once, with no call back; the home is owed the news.
/// The hosting address returns to the pool with the terminal's last visit.
pub(crate) fn deregister(_node: &mut Node, _user: PisnNumber, _terminal: PisnNumber) {}
/// The confirmed visits at a terminal, oldest first.
pub(crate) fn visits_at(_node: &Node, _terminal: PisnNumber) -> Vec<Visit> {
    Vec::new()
}
/// The confirmed visits of a user at our terminals.
pub(crate) fn visits_of(_node: &Node, _user: PisnNumber) -> Vec<Visit> {
    Vec::new()
}
pub(crate) fn terminal_at(_node: &Node, _address: HostingAddress) -> Option<PisnNumber> {
    None
}
pub(crate) fn locate(_node: &Node, _user: PisnNumber) -> Location {
    Location::Unknown
}
/// Counts one call against the session's limit, which may end the visit.
pub(crate) fn count_outgoing_call(_node: &mut Node, _user: PisnNumber, _terminal: PisnNumber) {}
