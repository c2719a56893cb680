//! What MCM and MID share: each mailbox's state, and its delivery.

mod settings;

use sipinx_codec::Argument;
use sipinx_codec::summary::Summary;

pub use self::settings::{MessageSettings, Subscribing, VoicemailServer};
use crate::qsig::{ConnectionId, Ended, Invocation};
use crate::table::Stored;
use crate::{LinkName, Node, PisnNumber};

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
/// A signalling connection has ended, whoever set it up.
pub(crate) fn on_connection_closed(_node: &mut Node, _connection: ConnectionId) {}
/// The far exchange sent RESTART.
pub(crate) fn on_peer_restarted(_node: &mut Node, _link: &LinkName) {}

/// What `mobility::locate` says of this user has changed: the lamp follows.
pub(crate) fn on_user_moved(_node: &mut Node, _user: PisnNumber) {}
/// A phone has begun to watch this mailbox: ask the centre if its state is unknown.
pub(crate) fn on_watched(_node: &mut Node, _mailbox: PisnNumber) {}
/// The NOTIFY body for these mailboxes, summed over their centres and types.
pub(crate) fn summary(_node: &Node, _mailboxes: &[PisnNumber]) -> Summary {
    Summary::default()
}
/// Call it just before answering `pumDelReg` or `locDelete`, once the visit is out of the VDB: lit
/// lamps go back to the home on the same connection (ECMA-282 6.11.24.2, ECMA-302 6.9.20.1).
pub(crate) fn hand_back(_node: &mut Node, _user: PisnNumber, _connection: ConnectionId) {}
