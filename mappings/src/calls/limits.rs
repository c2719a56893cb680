//! How many calls a node, a link and an account may have. An emergency call is exempt.

use sipinx_codec::q931::Cause;
use sipinx_codec::sip::StatusCode as Status;

use super::{Clearing, Context, LegId, Peer, State};
use crate::{LinkName, PisnNumber};

/// Whether a call that has just arrived, and so counts already, may go on.
pub(super) fn admit(state: &State, cx: &Context, from: &Peer) -> Result<(), Clearing> {
    let limits = &cx.options.calls;
    let congestion = |text: String| Err(Clearing::local(Cause::Congestion, text));
    match from {
        _ if state.is_stopping => congestion("this gateway is stopping".into()),
        _ if state.calls.len() > limits.max_calls => congestion(format!(
            "this gateway has {} calls, which is calls.max_calls",
            limits.max_calls
        )),
        Peer::Phone(terminal) if calls_of(state, *terminal) > limits.max_per_user => {
            Err(Clearing::refusal(Status::FORBIDDEN, account_is_full(*terminal)))
        }
        Peer::Link(link) if calls_on(state, link) > limits.max_per_link => Err(link_is_full(link)),
        _ => Ok(()),
    }
}

/// Whether one more call may go to a peer.
pub(super) fn has_room(state: &State, cx: &Context, to: &Peer) -> Result<(), Clearing> {
    let limits = &cx.options.calls;
    match to {
        Peer::Phone(terminal) if calls_of(state, *terminal) >= limits.max_per_user => {
            Err(Clearing::local(Cause::UserBusy, account_is_full(*terminal)))
        }
        Peer::Link(link) if calls_on(state, link) >= limits.max_per_link => Err(link_is_full(link)),
        _ => Ok(()),
    }
}

pub(super) fn link_is_full(link: &LinkName) -> Clearing {
    let text = format!("link {link} has as many calls as calls.max_per_link allows");
    Clearing::local(Cause::NoChannelAvailable, text)
}

fn account_is_full(terminal: PisnNumber) -> String {
    format!("{terminal} has as many calls as calls.max_per_user allows")
}

/// The calls that an account's phones are in.
fn calls_of(state: &State, terminal: PisnNumber) -> usize {
    let legs = state.phones.range((terminal, LegId(0))..=(terminal, LegId(u64::MAX)));
    let mut calls: Vec<_> = legs.filter_map(|(_, leg)| state.legs.get(leg)?.call).collect();
    calls.sort_unstable();
    calls.dedup();
    calls.len()
}

pub(super) fn calls_on(state: &State, link: &LinkName) -> usize {
    state.references.get(link).map_or(0, |link| link.legs.len())
}
