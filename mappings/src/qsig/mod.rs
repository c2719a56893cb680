//! The generic functional protocol (ECMA-165).

mod operation;

use std::time::Duration;

use sipinx_codec::{ErrorCode, Response};

pub(crate) use self::operation::*;
use crate::{LinkName, Node, PisnNumber};

/// How busy a link is.
#[derive(Debug, Default, Clone, Copy, PartialEq, Eq)]
pub struct LinkLoad {
    pub up: bool,
    /// Connections that we set up, which count against the window.
    pub open: usize,
    /// Operations that wait for a place in the window.
    pub queued: usize,
    /// Call references in use, in both directions.
    pub call_references: usize,
}

impl Node {
    pub fn link_load(&self, _link: &LinkName) -> LinkLoad {
        LinkLoad::default()
    }
}

/// Where a connection to a number would go now.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Route {
    /// Our own number, a hosting address, a home user or one of our voicemail servers.
    Here,
    Link(LinkName),
    /// Every link that serves it is down.
    Down,
    Unknown,
}

pub(crate) fn route(_node: &Node, _to: PisnNumber) -> Route {
    Route::Unknown
}
/// Sets up a connection to `to`, from this node's number, with the invoke in its SETUP.
pub(crate) fn invoke(_node: &mut Node, _to: PisnNumber, _request: Request) {}
/// As [`invoke`], with `from` as the calling number.
pub(crate) fn invoke_from(_node: &mut Node, _from: PisnNumber, _to: PisnNumber, _request: Request) {
}
/// Invokes on an open connection, whoever set it up.
pub(crate) fn invoke_on(_node: &mut Node, _connection: ConnectionId, _request: Request) {}
/// Keeps a connection of ours open this long for the far end's invokes. Zero ends the hold.
pub(crate) fn hold(_node: &mut Node, _connection: ConnectionId, _time: Duration) {}
/// Sends the result or error. False if the connection has gone meanwhile.
pub(crate) fn answer(
    _node: &mut Node,
    _invocation: &Invocation,
    _answer: Result<Response, ErrorCode>,
) -> bool {
    false
}
/// Ends an operation that has no result.
pub(crate) fn performed(_node: &mut Node, _invocation: &Invocation) {}

#[derive(Default)]
pub(crate) struct State {}
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Timer {}
pub(crate) fn on_timer(_node: &mut Node, _timer: Timer) {}
pub(crate) fn on_link_up(_node: &mut Node, _link: &LinkName) {}
pub(crate) fn on_link_down(_node: &mut Node, _link: &LinkName) {}
pub(crate) fn on_message(_node: &mut Node, _link: &LinkName, _message: &[u8]) {}
pub(crate) fn on_reconfigured(_node: &mut Node) {}
pub(crate) fn settle(_node: &mut Node) {}
