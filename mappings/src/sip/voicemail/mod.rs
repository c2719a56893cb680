//! What SIP voicemail servers see: the `message-summary` package of RFC 3842, by unsolicited
//! NOTIFY, by PUBLISH, or in subscriptions of ours.

mod event;
mod publication;
mod push;
mod subscriber;

use std::collections::VecDeque;

pub use self::event::{Event, Notify, Publish, SubscriptionState};
pub(crate) use self::push::accept as on_push;
pub use self::subscriber::{ServerSubscription, is_our_tag};
pub(crate) use self::subscriber::{on_outcome, resubscribe};
use super::{Effect, Indication};
use crate::layer::{Scope, layer};
use crate::mailbox;
pub use crate::mailbox::push::Push;
use crate::table::{Stored, Table};
use crate::timers::Timers;

pub(crate) struct State {
    publications: Table<publication::Resource, publication::Publication>,
    subscriber: subscriber::Subscriber,
    timers: Timers<Timer>,
    random: fastrand::Rng,
    indications: VecDeque<Indication>,
}

/// The layers below. Only a function that has it mutably can change a mailbox.
pub(crate) struct Context<'a> {
    pub below: mailbox::Context<'a>,
    pub mailboxes: &'a mut mailbox::State,
}

impl<'a> std::ops::Deref for Context<'a> {
    type Target = mailbox::Context<'a>;

    fn deref(&self) -> &Self::Target {
        &self.below
    }
}

layer!(Failed);

impl State {
    pub fn new(random: fastrand::Rng) -> Self {
        let (subscriber, timers, indications) = Default::default();
        Self { publications: Table::new("publication"), subscriber, timers, random, indications }
    }

    pub fn table(&mut self) -> &mut dyn Stored {
        &mut self.publications
    }
}

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Timer {
    Publication(publication::Resource),
    Subscription(subscriber::Watched),
}

pub(crate) fn on_timer(state: &mut State, cx: &mut Context, timer: Timer) {
    match timer {
        Timer::Publication(resource) => publication::on_expiry(state, cx, &resource),
        Timer::Subscription(watched) => subscriber::subscribe(state, cx, watched),
    }
}

/// The stored records are loaded: set their timers.
pub(crate) fn restore(state: &mut State) {
    publication::on_start(state);
}

/// Brings publications and our subscriptions into line with the configured servers.
pub(crate) fn reconcile(state: &mut State, cx: &mut Context, scope: Scope) {
    if scope == Scope::All {
        publication::follow_settings(state, cx);
        subscriber::follow_settings(state, cx);
    }
}

pub(crate) fn on_event(state: &mut State, cx: &mut Context, event: Event) {
    let answer = match event {
        Event::Notify(notify) if subscriber::is_in_dialog(&notify) => {
            subscriber::on_notify(state, cx, *notify)
        }
        Event::Notify(notify) => push::on_notify(state, cx, *notify),
        Event::Publish(publish) => publication::on_publish(state, cx, *publish),
    };
    state.indicate(Indication::Send(Effect::Answer(answer)));
}
