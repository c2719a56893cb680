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
use super::kept::{self, Kept};
use super::{CallId, Clearing, Context, Io, Leg, LegId, Media, State};

/// Our own offers in a row. Two ends that each move with every offer would never agree.
const MOST_ROUNDS: u8 = 6;

/// What one leg has said, and been told.
#[derive(Default)]
pub(super) struct Negotiation {
    theirs: Option<Kept>,
    /// The direction that the far end wants. An answer may say less, as when it is held.
    wish: Direction,
    told: Option<Kept>,
    turn: Turn,
}

#[derive(Default)]
enum Turn {
    #[default]
    Idle,
    /// Their offer waits for our answer. If it is refused, this is what they had said before.
    Ours(Option<Kept>, Direction),
    /// Our offer waits. If it is refused, they have what they were told `before`, and the call ends
    /// if the offer `is_needed`.
    Theirs { before: Option<Kept>, is_needed: bool },
}

impl Negotiation {
    /// That of a caller.
    pub fn received(description: Option<Description>, awaits_answer: bool) -> Self {
        let wish = description.as_ref().map(Description::direction).unwrap_or_default();
        let awaits_answer = awaits_answer && description.is_some();
        let turn = if awaits_answer { Turn::Ours(None, wish) } else { Turn::Idle };
        Self { theirs: description.map(Kept::new), wish, told: None, turn }
    }

    /// That of a leg that we open.
    pub fn sent(offer: Option<Description>) -> Self {
        let mut this = Self::default();
        offer.into_iter().for_each(|offer| this.on_offered(offer, true));
        this
    }

    pub fn on_offered(&mut self, offer: Description, is_needed: bool) {
        self.turn = Turn::Theirs { before: self.told.replace(Kept::new(offer)), is_needed };
    }

    /// Their offer has come to nothing, so the session is as it was.
    pub fn withdraw(&mut self) {
        if let Turn::Ours(theirs, wish) = &mut self.turn {
            (self.theirs, self.wish, self.turn) = (theirs.take(), *wish, Turn::Idle);
        }
    }

    pub fn descriptions(&mut self) -> impl Iterator<Item = &mut Kept> {
        self.theirs.iter_mut().chain(&mut self.told)
    }

    fn told(&self) -> Option<Description> {
        self.told.as_ref().map(Kept::get)
    }

    /// The far end's description, as it would offer it to a new party.
    pub fn description(&self) -> Option<Description> {
        Some(self.theirs.as_ref()?.get().with_direction(self.wish))
    }

    pub fn holds(&self) -> bool {
        self.wish.holds()
    }

    fn is_idle(&self) -> bool {
        matches!(self.turn, Turn::Idle)
    }

    fn knows(&self, other: &Self) -> bool {
        let Some(theirs) = other.theirs.as_ref().map(Kept::get) else { return true };
        let Some(told) = self.told() else { return false };
        told == theirs
            || told.agrees_with(&theirs)
            || told.agrees_with(&theirs.with_direction(other.wish))
    }
}

impl Leg {
    fn offer(&mut self, offer: Description, is_needed: bool, io: &mut Io) {
        self.media.on_offered(offer.clone(), is_needed);
        self.send_media(Media::Offer(offer), io);
    }

    fn answer(&mut self, answer: Description, io: &mut Io) {
        (self.media.turn, self.media.told) = (Turn::Idle, Some(Kept::new(answer.clone())));
        self.send_media(Media::Answer(answer), io);
    }

    fn refuse_offer(&mut self, status: Status, io: &mut Io) {
        self.media.withdraw();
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
            leg.offer(offer, true, io);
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
        let is_same = media.theirs.as_ref().is_some_and(|theirs| theirs.get() == offer);
        let unchanged = is_same.then(|| media.told()).flatten();
        media.turn = Turn::Ours(media.theirs.replace(Kept::new(offer.clone())), media.wish);
        media.wish = offer.direction();
        match (unchanged, at_hand.or_else(|| media.told())) {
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
        state.with_leg(cx, other, |leg, io| leg.offer(offer, true, io));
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
    let Some(media) = state.legs.get_mut(&id).map(|leg| &mut leg.media) else { return };
    if matches!(media.turn, Turn::Theirs { .. }) {
        media.turn = Turn::Idle;
    }
    // A gateway that has no channel yet answers with port 0 (the tunnel draft, 6.4.1).
    if joined.is_none() && !answer.has_media() {
        return;
    }
    let directions = [media.told().map(|it| it.direction()), Some(answer.direction())];
    if directions.contains(&Some(Direction::default())) {
        media.wish = answer.direction();
    }
    media.theirs = Some(Kept::new(answer.clone()));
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
    let Some(media) = state.legs.get_mut(&id).map(|leg| &mut leg.media) else { return };
    let Turn::Theirs { before, is_needed } = &mut media.turn else { return };
    let mut is_needed = *is_needed;
    (media.told, media.turn) = (before.take(), Turn::Idle);
    let is_glare = matches!(status, Status::REQUEST_PENDING | Status::SERVER_INTERNAL_ERROR);
    state.with_leg(cx, joined.unwrap_or_default(), |leg, io| {
        match (&leg.media.turn, leg.media.description()) {
            // Its first offer came in a 200, so it has no session to go back to.
            (Turn::Ours(None, _), Some(offer)) => leg.answer(offer.declined(), io),
            (Turn::Ours(..), _) => {
                let status =
                    if is_glare { Status::REQUEST_PENDING } else { Status::NOT_ACCEPTABLE_HERE };
                is_needed = false;
                leg.refuse_offer(status, io);
            }
            _ => {}
        }
    });
    if is_glare {
        let pause = glare_pause(&mut state.shared.random);
        state.time(cx, call, CallTimer::Glare, Some(pause));
    } else if is_needed {
        let text = format!("one side refused the other's media with {status}");
        control::end(state, cx, call, None, Clearing::local(Cause::BearerNotImplemented, text));
    } else if joined.is_none() {
        // It will not take the tones, and is not asked again.
        state.calls.entry(call).and_modify(|call| call.rounds = MOST_ROUNDS);
    }
}

/// RFC 3261, 14.1.
pub(super) fn glare_pause(random: &mut fastrand::Rng) -> Duration {
    Duration::from_millis(random.u64(2100..=4000))
}

/// Makes the next offer that a call needs, if any can be made now.
pub(super) fn reconcile(state: &mut State, cx: &Context, id: CallId) {
    let Some(call) = state.calls.get(&id).filter(|call| !call.is_agreed) else { return };
    let (near, heard) = (call.near, state.heard(call));
    // Tones flow one way, and a call can do without them.
    let pairs = match (heard, call.far) {
        (Some(heard), _) if call.view.answered.is_some() => [Some((near, heard)), None],
        (Some(heard), _) => [Some((heard, near)), None],
        (None, Some(far)) => [Some((near, far)), Some((far, near))],
        (None, None) => return,
    };
    let may_offer = call.rounds < MOST_ROUNDS && !state.is_timing(id, CallTimer::Glare);
    let (mut is_agreed, mut next) = (call.attempt.is_none(), None);
    for (to, of) in pairs.into_iter().flatten() {
        let Some((leg, other)) = state.legs.get(&to).zip(state.legs.get(&of)) else { return };
        if !leg.media.is_idle() || !other.media.is_idle() {
            return;
        }
        if next.is_none() && !leg.media.knows(&other.media) {
            is_agreed = false;
            next = other.media.description().filter(|_| may_offer && leg.can_offer()).zip(Some(to));
        }
    }
    let Some(call) = state.calls.get_mut(&id) else { return };
    if let Some((offer, to)) = next {
        call.rounds += 1;
        state.with_leg(cx, to, |leg, io| leg.offer(offer, heard.is_none(), io));
    } else if let Some(far) = call.far.filter(|far| is_agreed && *far != near) {
        call.is_agreed = true;
        let legs = state.legs.get_disjoint_mut([&near, &far]).into_iter().flatten();
        kept::pack(legs.flat_map(|leg| leg.descriptions()));
    }
}

/// The leg that this one's offer had passed to has gone. It is answered as it was before.
pub(super) fn on_left_alone(state: &mut State, cx: &Context, id: LegId) {
    state.with_leg(cx, id, |leg, io| {
        if let (Turn::Ours(..), Some(told)) = (&leg.media.turn, leg.media.told()) {
            leg.answer(told, io);
        }
    });
}
