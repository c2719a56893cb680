//! Offer and answer across a call (RFC 3264; RFC 3725).
//!
//! An offer passes to the other leg, and its answer comes back. Where the other leg cannot take an
//! offer, as before the call is answered, it is answered from that leg's latest description. Then,
//! and after a transfer, a leg may have been told something that is out of date. It gets a new offer
//! as soon as it can take one, until each leg knows where the other is.

use std::time::Duration;

use sipinx_codec::q931::Cause;
use sipinx_codec::sdp::{Description, Direction};
use sipinx_codec::sip::StatusCode as Status;

use super::control::{self, CallTimer};
use super::{CallId, Clearing, Context, Io, Leg, LegId, Media, State};

/// Our own offers in a row. Two ends that each move with every offer would never agree.
const MOST_ROUNDS: u8 = 6;

/// What one leg has said, and been told.
#[derive(Default)]
pub(super) struct Negotiation {
    theirs: Option<Description>,
    /// The direction that the far end wants. An answer may say less, as when it is held.
    wish: Direction,
    told: Option<Description>,
    turn: Turn,
}

#[derive(Default)]
enum Turn {
    #[default]
    Idle,
    /// Their offer waits for our answer. If it is refused, this is what they had said before.
    Ours(Option<Description>, Direction),
    /// Our offer waits. If it is refused, this is what they had been told before.
    Theirs(Option<Description>),
}

impl Negotiation {
    /// That of a caller.
    pub fn received(description: Option<Description>, awaits_answer: bool) -> Self {
        let wish = description.as_ref().map(Description::direction).unwrap_or_default();
        let awaits_answer = awaits_answer && description.is_some();
        let turn = if awaits_answer { Turn::Ours(None, wish) } else { Turn::Idle };
        Self { theirs: description, wish, told: None, turn }
    }

    /// That of a leg that we open.
    pub fn sent(offer: Option<Description>) -> Self {
        let turn = if offer.is_some() { Turn::Theirs(None) } else { Turn::Idle };
        Self { told: offer, turn, ..Self::default() }
    }

    /// The far end's description, as it would offer it to a new party.
    pub fn description(&self) -> Option<Description> {
        Some(self.theirs.as_ref()?.with_direction(self.wish))
    }

    pub fn holds(&self) -> bool {
        self.wish.holds()
    }

    fn is_idle(&self) -> bool {
        matches!(self.turn, Turn::Idle)
    }

    fn knows(&self, other: &Self) -> bool {
        let agrees = |it: Description| self.told.as_ref().is_some_and(|told| told.agrees_with(&it));
        other.theirs.clone().is_none_or(agrees) || other.description().is_some_and(agrees)
    }
}

impl Leg {
    fn offer(&mut self, offer: Description, io: &mut Io) {
        self.media.turn = Turn::Theirs(self.media.told.replace(offer.clone()));
        self.send_media(Media::Offer(offer), io);
    }

    fn answer(&mut self, answer: Description, io: &mut Io) {
        (self.media.turn, self.media.told) = (Turn::Idle, Some(answer.clone()));
        self.send_media(Media::Answer(answer), io);
    }

    fn refuse_offer(&mut self, status: Status, io: &mut Io) {
        if let Turn::Ours(theirs, wish) = std::mem::take(&mut self.media.turn) {
            (self.media.theirs, self.media.wish) = (theirs, wish);
        }
        self.send_media(Media::Refusal(status), io);
    }
}

/// Gives a caller the description of whoever is called: as the answer that it waits for, or else as
/// its first offer.
pub(super) fn introduce(state: &mut State, cx: &Context, to: LegId, of: LegId) {
    let description = state.legs.get(&of).and_then(|leg| leg.media.description());
    state.with_leg(cx, to, |leg, io| match (&leg.media.turn, description) {
        (Turn::Ours(..), Some(answer)) => leg.answer(answer, io),
        (Turn::Idle, Some(offer)) if leg.media.told.is_none() && leg.can_offer() => {
            leg.offer(offer, io);
        }
        _ => {}
    });
}

/// `other` is the leg whose description answers it, and `is_joined` if the two are in conversation.
pub(super) fn on_offer(
    state: &mut State,
    cx: &Context,
    (id, other): (LegId, Option<LegId>),
    is_joined: bool,
    offer: Description,
) {
    let peer = other.and_then(|other| state.legs.get(&other));
    let can_pass = is_joined && peer.is_some_and(|it| it.media.is_idle() && it.can_offer());
    let at_hand = peer.and_then(|peer| peer.media.description());
    let passes = state.with_leg(cx, id, |leg, io| {
        let media = &mut leg.media;
        if !media.is_idle() {
            leg.send_media(Media::Refusal(Status::REQUEST_PENDING), io);
            return false;
        }
        // A session refresh changes nothing, so the other leg need not hear of it.
        let unchanged = media.told.clone().filter(|_| media.theirs.as_ref() == Some(&offer));
        media.turn = Turn::Ours(media.theirs.replace(offer.clone()), media.wish);
        media.wish = offer.direction();
        match (unchanged, at_hand.or_else(|| media.told.clone())) {
            (Some(told), _) => leg.answer(told, io),
            _ if can_pass => return true,
            (_, Some(answer)) if answer.can_answer(&offer) => leg.answer(answer, io),
            (_, Some(_)) => leg.refuse_offer(Status::NOT_ACCEPTABLE_HERE, io),
            // An offer in a 200 can wait for the caller's answer, which comes in its ACK.
            (_, None) if leg.is_sip() => {}
            (_, None) => leg.answer(offer.declined(), io),
        }
        false
    });
    if let (Some(true), Some(other)) = (passes, other) {
        state.with_leg(cx, other, |leg, io| leg.offer(offer, io));
    }
}

/// `joined` is the leg that it is in conversation with.
pub(super) fn on_answer(
    state: &mut State,
    cx: &Context,
    id: LegId,
    joined: Option<LegId>,
    answer: Description,
) {
    let Some(Leg { media, .. }) = state.legs.get_mut(&id) else { return };
    if matches!(media.turn, Turn::Theirs(_)) {
        media.turn = Turn::Idle;
    }
    // A gateway that has no channel yet answers with port 0 (the tunnel draft, 6.4.1).
    if joined.is_none() && !answer.has_media() {
        return;
    }
    let directions = [media.told.as_ref().map(Description::direction), Some(answer.direction())];
    if directions.contains(&Some(Direction::default())) {
        media.wish = answer.direction();
    }
    media.theirs = Some(answer.clone());
    state.with_leg(cx, joined.unwrap_or_default(), |leg, io| {
        if matches!(leg.media.turn, Turn::Ours(..)) {
            leg.answer(answer, io);
        }
    });
}

pub(super) fn on_refused(
    state: &mut State,
    cx: &Context,
    call: CallId,
    (id, joined): (LegId, Option<LegId>),
    status: Status,
) {
    let Some(Leg { media, .. }) = state.legs.get_mut(&id) else { return };
    let Turn::Theirs(before) = &mut media.turn else { return };
    (media.told, media.turn) = (before.take(), Turn::Idle);
    let is_glare = matches!(status, Status::REQUEST_PENDING | Status::SERVER_INTERNAL_ERROR);
    let was_passed = state.with_leg(cx, joined.unwrap_or_default(), |leg, io| {
        let waits = matches!(leg.media.turn, Turn::Ours(..));
        if waits {
            let status =
                if is_glare { Status::REQUEST_PENDING } else { Status::NOT_ACCEPTABLE_HERE };
            leg.refuse_offer(status, io);
        }
        waits
    });
    if is_glare {
        // RFC 3261, 14.1.
        let pause = Duration::from_millis(state.shared.random.u64(2100..=4000));
        state.time(cx, call, CallTimer::Glare, Some(pause));
    } else if was_passed != Some(true) {
        let text = format!("one side refused the other's media with {status}");
        control::end(state, cx, call, None, Clearing::local(Cause::BearerNotImplemented, text));
    }
}

/// Makes the next offer that a call in conversation needs, if any can be made now.
pub(super) fn reconcile(state: &mut State, cx: &Context, id: CallId) {
    let is_pausing = state.is_timing(id, CallTimer::Glare);
    let Some(call) = state.calls.get_mut(&id).filter(|_| !is_pausing) else { return };
    let Some(far) = call.far.filter(|_| call.rounds < MOST_ROUNDS) else { return };
    let next = [(call.near, far), (far, call.near)].into_iter().find_map(|(to, of)| {
        let (leg, other) = (state.legs.get(&to)?, &state.legs.get(&of)?.media);
        let is_due = leg.media.is_idle() && other.is_idle() && !leg.media.knows(other);
        other.description().filter(|_| is_due && leg.can_offer()).map(|offer| (to, offer))
    });
    if let Some((to, offer)) = next {
        call.rounds += 1;
        state.with_leg(cx, to, |leg, io| leg.offer(offer, io));
    }
}

/// The leg that this one's offer had passed to has gone. It is answered as it was before.
pub(super) fn on_left_alone(state: &mut State, cx: &Context, id: LegId) {
    state.with_leg(cx, id, |leg, io| {
        if let (Turn::Ours(..), Some(told)) = (&leg.media.turn, leg.media.told.clone()) {
            leg.answer(told, io);
        }
    });
}
