//! What SIP voicemail servers see: the `message-summary` package of RFC 3842, by unsolicited
//! NOTIFY, by PUBLISH, or in subscriptions of ours.

mod event;
mod publication;
mod push;
mod subscriber;

pub use self::event::{Event, Notify, Publish, SubscriptionState};
pub use self::push::Push;
pub(crate) use self::push::is_mailbox;
pub use self::subscriber::ServerSubscription;
pub(crate) use self::subscriber::on_outcome;
use crate::table::Table;
use crate::{Node, mailbox};

pub(crate) struct State {
    pub publications: Table<publication::Resource, publication::Publication>,
    subscriptions: subscriber::State,
}

impl Default for State {
    fn default() -> Self {
        Self { publications: Table::new("publication"), subscriptions: Default::default() }
    }
}

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Timer {
    Publication(Box<publication::Resource>),
    Subscription(Box<subscriber::Watched>),
}

impl From<Timer> for crate::node::Timer {
    fn from(timer: Timer) -> Self {
        mailbox::Timer::Voicemail(timer).into()
    }
}

pub(crate) fn on_timer(node: &mut Node, timer: Timer) {
    match timer {
        Timer::Publication(resource) => publication::on_expiry(node, &resource),
        Timer::Subscription(watched) => subscriber::subscribe(node, *watched),
    }
}

pub(crate) fn on_start(node: &mut Node) {
    publication::on_start(node);
    subscriber::follow_settings(node);
}

pub(crate) fn on_reconfigured(node: &mut Node) {
    subscriber::follow_settings(node);
}

pub(crate) fn on_event(node: &mut Node, event: Event) {
    let answer = match event {
        Event::Notify(notify) if subscriber::is_in_dialog(&notify) => {
            subscriber::on_notify(node, *notify)
        }
        Event::Notify(notify) => push::on_notify(node, *notify),
        Event::Publish(publish) => publication::on_publish(node, *publish),
    };
    answer.send(node);
}
