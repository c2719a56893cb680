//! One link as a whole: its dialect, its call references, and its coming and going.

use std::collections::BTreeMap;
use std::sync::LazyLock;

use sipinx_codec::q931::{CallReference, CallReferenceLength, Message, Side};
use sipinx_codec::{Dialect, InvokeId};

use super::originate::{self, Waiting};
use super::queue::Queue;
use super::{ConnectionId, Context, Indication, Outcome, State, Timer, Via, Work, connection};
use crate::layer::Scope;
use crate::{LinkName, Settings};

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

#[derive(Default)]
pub(super) struct Link {
    /// By value, and by which side of the connection we are.
    references: BTreeMap<(u16, Side), ConnectionId>,
    last_reference: u16,
    last_invoke: i32,
    pub open: usize,
    pub queue: Queue<Waiting>,
}

impl Link {
    /// The connection on which we send with this call reference.
    pub fn find(&self, ours: CallReference) -> Option<ConnectionId> {
        self.references.get(&(ours.value, ours.sender)).copied()
    }

    pub fn bind(&mut self, ours: CallReference, id: ConnectionId) {
        self.references.insert((ours.value, ours.sender), id);
        self.open += usize::from(ours.sender == Side::Originator);
    }

    pub fn unbind(&mut self, ours: CallReference) {
        if self.references.remove(&(ours.value, ours.sender)).is_some() {
            self.open -= usize::from(ours.sender == Side::Originator);
        }
    }

    /// Connections that the far end set up.
    pub fn incoming(&self) -> usize {
        self.references.len() - self.open
    }

    /// The free value that was used longest ago, so that a late message finds no new connection.
    pub fn next_reference(
        &mut self,
        length: CallReferenceLength,
        has_calls: bool,
    ) -> Option<CallReference> {
        // Calls have the upper half of the values.
        let highest = length.max_value() >> u8::from(has_calls);
        (0..highest).find_map(|_| {
            self.last_reference = self.last_reference % highest + 1;
            let free = CallReference { length, ..CallReference::new(self.last_reference) };
            self.find(free).is_none().then_some(free)
        })
    }

    /// Counted by link rather than by connection: one more thing that a late result must match.
    pub fn next_invoke_id(&mut self) -> InvokeId {
        self.last_invoke = self.last_invoke % i32::from(i16::MAX) + 1;
        InvokeId(self.last_invoke)
    }
}

impl State {
    pub fn load(&self, link: &LinkName) -> LinkLoad {
        self.links.get(link).map_or_else(LinkLoad::default, |link| LinkLoad {
            up: true,
            open: link.open,
            queued: link.queue.len(),
            call_references: link.references.len(),
        })
    }
}

pub(crate) fn dialect<'a>(settings: &'a Settings, via: &Via) -> &'a Dialect {
    static PLAIN: LazyLock<Dialect> = LazyLock::new(Dialect::default);
    via.as_ref().and_then(|name| settings.link(name)).map_or(&PLAIN, |link| &link.dialect)
}

/// For logs.
pub(super) fn name(via: &Via) -> &str {
    via.as_ref().map_or("(internal)", LinkName::as_str)
}

pub(super) fn send(state: &mut State, via: &Via, message: &Message) {
    let message = message.encode();
    match via {
        Some(link) => state.indicate(Indication::Send(link.clone(), message)),
        None => state.work.push_back(Work::Looped(message)),
    }
}

pub(crate) fn on_link_up(state: &mut State, cx: &Context, name: &LinkName) {
    on_link_down(state, cx, name);
    if cx.settings.link(name).is_some() {
        state.links.insert(name.clone(), Link::default());
    }
}

/// What was in flight fails at once. What only waited tries the next link that serves its number.
pub(crate) fn on_link_down(state: &mut State, cx: &Context, name: &LinkName) {
    let Some(link) = state.links.remove(name) else { return };
    state.timers.cancel(Timer::Queue(name.clone()));
    for id in link.references.into_values() {
        connection::close(state, cx, id, &Outcome::LinkLost);
    }
    for waiting in link.queue.into_items() {
        originate::dispatch(state, cx, waiting);
    }
}

/// The far end has forgotten every connection (ECMA-143, clause 11).
pub(super) fn forget_connections(state: &mut State, cx: &Context, name: &LinkName) {
    let references = state.links.get(name).map(|link| link.references.clone());
    for id in references.unwrap_or_default().into_values() {
        connection::close(state, cx, id, &Outcome::LinkLost);
    }
}

/// A link that has left the configuration goes down, and a wider window is filled.
pub(crate) fn reconcile(state: &mut State, cx: &Context, scope: Scope) {
    let Scope::All = scope else { return };
    for name in state.links.keys().cloned().collect::<Vec<_>>() {
        match cx.settings.link(&name) {
            Some(_) => state.work.push_back(Work::Dequeue(name)),
            None => on_link_down(state, cx, &name),
        }
    }
}
