//! Tells the operator what an exchange has asked for and been refused, and whom that concerns.

use std::fmt::Display;

use sipinx_codec::q931::Message;
use sipinx_codec::{Operation, Outline, PartyNumber};

use super::{Context, Indication, State, Via, link, rose};
use crate::{FailureKind, PisnNumber};

/// `user` may be a hosting address. Without one, the failure is the node's own.
pub(super) fn report(
    state: &mut State,
    via: &Via,
    user: Option<PisnNumber>,
    kind: FailureKind,
    what: impl Display,
    outcome: impl Display,
) {
    // A role on this node reports for itself what it has been refused.
    if let Some(link) = via {
        state.indicate(Indication::Refused(
            user,
            kind,
            format!("{what} from link {link} {outcome}"),
        ));
    }
}

/// Reports a message or an APDU that was not performed, by what can be made out of its `invoke`.
pub(super) fn report_unperformed(
    state: &mut State,
    cx: &Context,
    via: &Via,
    (invoke, called): (Option<&Outline>, Option<PisnNumber>),
    kind_of: fn(Option<Operation>) -> FailureKind,
    or_else: &str,
    outcome: impl Display,
) {
    let user = invoke.and_then(|invoke| {
        let mut user = PartyNumber::new(invoke.user.as_deref()?);
        link::dialect(&cx.settings, via).number_in(&mut user);
        user.digits.parse().ok()
    });
    let operation = invoke.and_then(|invoke| invoke.operation);
    let what = operation.map_or(or_else, |it| it.name());
    report(state, via, user.or(called), kind_of(operation), what, outcome);
}

pub(super) fn kind_of_refused(operation: Option<Operation>) -> FailureKind {
    match operation.is_some_and(is_an_indication) {
        true => FailureKind::IndicationRefused,
        false => FailureKind::Other,
    }
}

pub(super) fn kind_of_unreadable(operation: Option<Operation>) -> FailureKind {
    match operation.is_none_or(is_an_indication) {
        true => FailureKind::IndicationUnreadable,
        false => FailureKind::Other,
    }
}

fn is_an_indication(operation: Operation) -> bool {
    matches!(operation, Operation::McmNewMsg | Operation::McmNoNewMsg | Operation::McmUpdate)
}

pub(super) fn invokes_in(message: &Message) -> Vec<Outline> {
    let facilities = message.elements.iter().filter(|element| rose::is_facility(element));
    facilities.flat_map(|element| Outline::of_invokes(element.contents())).collect()
}
