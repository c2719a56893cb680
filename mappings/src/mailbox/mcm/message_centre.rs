//! The Message Centre PINX answers from the store (ETSI TS 102 255 6.5.1.1.1, 6.5.1.1.5, 6.5.1.2).
//!
//! The update that follows an answer goes the way of every indication, and not on the request's
//! connection. By two ways, an older state could overtake a newer.

use sipinx_codec::mcm::{
    Change, InterrogateArg, InterrogateRes, MailboxArg, MessageType, Mode, MsgCentreId, PartyInfo,
    ServiceArg, ServiceInfo, UpdateReqEntry, UpdateReqRes,
};
use sipinx_codec::{Dummy, ErrorCode, PartyNumber, Response};

use super::{NOT_ACTIVATED, coding, indication, served_user};
use crate::PisnNumber;
use crate::mailbox::lamp::{self, Modes};
use crate::mailbox::record::{
    Centre, CentreState, IndicationKind, Key, Mailbox, Messages, Monitoring, Source,
};
use crate::mailbox::{Context, Job, State, delivery, kinds, mid};
use crate::qsig::Invocation;

/// The most entries in a result (MCMUpdateReqRes).
const MAX_ENTRIES: usize = 10;
/// Room in a result for what a link's dialect adds to each number.
const DIALECT_MARGIN: usize = 8;

/// The user whose mailbox a request is about.
pub(crate) fn user_meant(
    cx: &Context,
    invocation: &Invocation,
    served_user: &PartyNumber,
) -> Result<PisnNumber, ErrorCode> {
    let named = || served_user.digits.parse().ok().filter(|user| lamp::is_mailbox(cx, *user));
    served_user::user_meant(cx, invocation, served_user).or_else(|error| named().ok_or(error))
}

/// The server of ours that a request names, or else is addressed to.
fn server_meant(
    cx: &Context,
    invocation: &Invocation,
    id: Option<&MsgCentreId>,
) -> Option<PisnNumber> {
    let named = match id.map(coding::centre_of) {
        Some(Centre::Number(number)) => Some(number),
        _ => None,
    };
    named.into_iter().chain(invocation.called).find(|n| cx.settings.messages.is_centre_here(*n))
}

fn first_server(cx: &Context) -> Option<PisnNumber> {
    cx.settings.messages.servers.first().map(|server| server.number)
}

pub(crate) fn on_update_req(
    state: &mut State,
    cx: &Context,
    invocation: &Invocation,
    arg: &MailboxArg,
) {
    match update_req(state, cx, invocation, arg) {
        Ok((user, result)) => {
            state.sap.answer(invocation, Ok(Response::McmUpdateReq(result)));
            delivery::wake_after_this(state, cx, Job::Deliver(user));
        }
        Err(error) => state.sap.answer(invocation, Err(error)),
    }
}

fn update_req(
    state: &mut State,
    cx: &Context,
    invocation: &Invocation,
    arg: &MailboxArg,
) -> Result<(PisnNumber, UpdateReqRes), ErrorCode> {
    let user = user_meant(cx, invocation, &arg.served_user)?;
    let name = mid::message_centre::admit(state, cx, invocation, user)?;
    let asked = arg.message_type;
    let provided = kinds::provided(asked).unwrap_or_default();
    let server = server_meant(cx, invocation, arg.centre.as_ref());
    let unknown = Mailbox::default();
    let mailbox = state.mailboxes.get(&user).unwrap_or(&unknown);
    let centre = server.map(Centre::Number).or(arg.centre.as_ref().map(coding::centre_of));
    let centre = centre.filter(|centre| {
        server.is_some() || mailbox.states.iter().any(|h| h.key.centre.as_ref() == Some(centre))
    });
    let is_asked = |key: &Key| {
        (centre.is_none() || key.centre == centre)
            && (name.is_none() || key.name == name)
            && kinds::covers(asked, key.message_type)
    };
    let mut held: Vec<&CentreState> =
        mailbox.states.iter().filter(|held| !held.is_retired && is_asked(&held.key)).collect();
    let mut keys: Vec<Key> = held.iter().map(|held| held.key.clone()).collect();
    // An exchange that tells mailboxes apart would count the named ones again with their updates.
    if name.is_none() && indication::takes_names(state, cx, user, invocation.link.as_ref()) {
        held.retain(|held| held.key.name.is_none());
    }
    let mut entries = lit_entries(cx, mailbox, &held);
    let is_named_lit = keys.iter().filter_map(|key| mailbox.get(key)).any(CentreState::is_lit);
    let server = server.or(first_server(cx));
    if keys.is_empty() {
        if server.is_some_and(|server| is_awaited(state, cx, user, server)) {
            return Err(ErrorCode::Unspecified);
        }
        let message_type = *provided.first().ok_or(ErrorCode::BasicServiceNotProvided)?;
        if server.is_none() && mailbox.states.is_empty() {
            return Err(ErrorCode::UserNotSubscribed);
        }
        keys.extend(server.map(|server| Key::at(server, name, message_type)));
    }
    if entries.is_empty() {
        // Plain MWI lists only what is waiting, so it may read any entry as a lit lamp.
        if indication::is_plain(state, cx, user, invocation.link.as_ref()) {
            return Err(NOT_ACTIVATED);
        }
        // If only named mailboxes have messages, their updates say how many.
        let new = Messages::counted((!is_named_lit).then_some(0));
        let id = keys.first().and_then(|key| key.centre.as_ref()).map(coding::centre_id);
        entries.push(coding::entry(asked, id, &new, Mode::Compressed));
    }
    // The answer is of the type that was asked for (6.5.1.1.5), if that is a single one.
    let single = Some(asked).filter(|it| *it != MessageType::AllServices);
    let single = single.filter(|it| kinds::parts_of(*it).len() == 1);
    entries.iter_mut().for_each(|entry| entry.message_type = single.unwrap_or(entry.message_type));
    owe_updates(state, cx, user, keys, single);
    Ok((user, fitted(entries)))
}

/// Whether we subscribe to this mailbox at `server`, which has yet to say what it holds.
fn is_awaited(state: &State, cx: &Context, user: PisnNumber, server: PisnNumber) -> bool {
    let subscribing = cx.settings.messages.server(server).and_then(|it| it.subscribe.as_ref());
    state.held(user, &Key::at(server, None, MessageType::Speech)).is_none_or(|it| it.is_retired)
        && subscribing.is_some_and(|subscribing| subscribing.mailboxes.contains(&user))
}

/// One entry for each centre and type with new messages.
fn lit_entries(cx: &Context, mailbox: &Mailbox, held: &[&CentreState]) -> Vec<UpdateReqEntry> {
    let mut lamps: Vec<(&CentreState, Messages)> = Vec::new();
    for held in held.iter().filter(|held| held.is_lit()) {
        match lamps.iter_mut().find(|(first, _)| first.key.shares_lamp(&held.key)) {
            Some((_, sum)) => sum.add(&held.new),
            None => lamps.push((held, held.new.clone())),
        }
    }
    let entry = |(held, new): (&CentreState, Messages)| {
        // In complete mode the headers are left to the update procedure (6.5.1.1.5).
        let new = match lamp::modes(&cx.settings.messages, mailbox, &held.key).new {
            Some(Mode::Complete) => Messages::counted(new.count),
            _ => new,
        };
        let centre = Some(indication::centre_id(cx, held));
        coding::entry(held.key.message_type, centre, &new, Mode::Compressed)
    };
    lamps.into_iter().map(entry).collect()
}

/// Sheds details, then entries, until the result fits. The update procedure brings the rest.
fn fitted(mut entries: Vec<UpdateReqEntry>) -> UpdateReqRes {
    let fits = |entries: &[UpdateReqEntry]| {
        let numbers = entries.len() + entries.iter().filter(|e| e.originator.is_some()).count();
        let encoded = Response::McmUpdateReq(UpdateReqRes(entries.to_vec())).encode();
        encoded.is_ok_and(|octets| octets.len() + numbers * DIALECT_MARGIN <= Response::MAX_LEN)
    };
    entries.truncate(MAX_ENTRIES);
    if !fits(&entries) {
        entries.iter_mut().for_each(|entry| (entry.originator, entry.time) = (None, None));
    }
    while entries.len() > 1 && !fits(&entries) {
        entries.pop();
    }
    UpdateReqRes(entries)
}

/// A key that is not held yet is one of our servers', which has told us of no messages.
fn owe_updates(
    state: &mut State,
    cx: &Context,
    user: PisnNumber,
    keys: Vec<Key>,
    asked_as: Option<MessageType>,
) {
    let is_home = cx.is_home(user);
    state.edit(user, |mailbox| {
        for key in keys {
            if let Some(Centre::Number(server)) = key.centre
                && mailbox.has_room(std::slice::from_ref(&key))
            {
                mailbox.admit(CentreState::new(key.clone(), Source::Voicemail, Some(server)));
            }
            let held = mailbox.get_mut(&key);
            if let Some(held) = held.filter(|held| is_home || held.source != Source::Pisn) {
                held.shown = true;
                held.asked_as = asked_as.filter(|it| *it != key.message_type).or(held.asked_as);
                held.owe(IndicationKind::Update);
            }
        }
    });
}

/// The user and the server of an `mCMService` or `mCMInterrogate`.
fn parties(
    state: &State,
    cx: &Context,
    invocation: &Invocation,
    party: &PartyInfo,
) -> Result<(PisnNumber, PisnNumber), ErrorCode> {
    let user = user_meant(cx, invocation, &party.served_user)?;
    mid::message_centre::admit(state, cx, invocation, user)?;
    let server = server_meant(cx, invocation, Some(&party.centre)).or(first_server(cx));
    Ok((user, server.ok_or(ErrorCode::UserNotSubscribed)?))
}

fn provided(asked: MessageType) -> Result<Vec<MessageType>, ErrorCode> {
    kinds::provided(asked).ok_or(ErrorCode::BasicServiceNotProvided)
}

fn modes_of(
    state: &State,
    cx: &Context,
    user: PisnNumber,
    server: PisnNumber,
    kind: MessageType,
) -> Modes {
    let (settings, key) = (&cx.settings.messages, Key::at(server, None, kind));
    let mailbox = state.mailboxes.get(&user);
    mailbox.map_or(Modes::by_default(settings), |mailbox| lamp::modes(settings, mailbox, &key))
}

pub(crate) fn on_service(
    state: &mut State,
    cx: &Context,
    invocation: &Invocation,
    arg: &ServiceArg,
) {
    let checked = parties(state, cx, invocation, &arg.party).and_then(|(user, server)| {
        Ok((user, server, choices(state, cx, user, server, &arg.change)?))
    });
    let (user, server, choices) = match checked {
        Ok(checked) => checked,
        Err(error) => return state.sap.answer(invocation, Err(error)),
    };
    let by_default = Modes::by_default(&cx.settings.messages);
    let mut updated = Vec::new();
    for (message_type, modes) in choices {
        let Modes { new, retrieved } = modes;
        let choice = Monitoring { centre: server, message_type, new, retrieved };
        let unnamed = Key::at(server, None, message_type);
        state.edit(user, |mailbox| {
            // An exchange that sends this knows more than plain MWI.
            mailbox.plain = false;
            mailbox.monitoring.retain(|other| !other.is_for(&unnamed));
            mailbox.monitoring.extend((modes != by_default).then_some(choice));
            if new.or(retrieved).is_some() {
                let held = mailbox.states.iter().filter(|held| choice.is_for(&held.key));
                let keys: Vec<Key> = held.map(|held| held.key.clone()).collect();
                updated.extend(if keys.is_empty() { vec![unnamed] } else { keys });
            }
        });
    }
    if !is_awaited(state, cx, user, server) {
        owe_updates(state, cx, user, updated, None);
    }
    state.sap.answer(invocation, Ok(Response::McmService(Dummy::Null)));
    delivery::wake_after_this(state, cx, Job::Deliver(user));
}

/// The modes that a change gives each type that it touches.
fn choices(
    state: &State,
    cx: &Context,
    user: PisnNumber,
    server: PisnNumber,
    change: &Change,
) -> Result<Vec<(MessageType, Modes)>, ErrorCode> {
    let settings = &cx.settings.messages;
    let by_default = Modes::by_default(settings);
    let present = |kind| modes_of(state, cx, user, server, kind);
    let mut choices = std::collections::BTreeMap::new();
    match change {
        Change::Activate(services) => {
            for &ServiceInfo { message_type, mode_new, mode_retrieved } in services {
                let kinds = provided(message_type)?;
                let wants_complete = [mode_new, mode_retrieved].contains(&Some(Mode::Complete));
                if wants_complete && !settings.allow_complete {
                    return Err(ErrorCode::McmModeNotProvided);
                }
                let chosen = |kind| match mode_new.or(mode_retrieved) {
                    None => by_default,
                    Some(_) => Modes {
                        new: mode_new.or(present(kind).new),
                        retrieved: mode_retrieved.or(present(kind).retrieved),
                    },
                };
                choices.extend(kinds.into_iter().map(|kind| (kind, chosen(kind))));
            }
        }
        Change::Deactivate(types) => {
            for message_type in types {
                let off = Modes { new: None, retrieved: None };
                choices.extend(provided(*message_type)?.into_iter().map(|kind| (kind, off)));
            }
        }
        Change::SetToDefaults => {
            let touched =
                kinds::SERVER_TYPES.into_iter().filter(|kind| present(*kind) != by_default);
            choices.extend(touched.map(|kind| (kind, by_default)));
        }
    }
    Ok(choices.into_iter().collect())
}

/// A type that is not monitored is listed with neither mode.
pub(crate) fn on_interrogate(
    state: &State,
    cx: &Context,
    invocation: &Invocation,
    arg: &InterrogateArg,
) -> Result<Response, ErrorCode> {
    let (user, server) = parties(state, cx, invocation, &arg.party)?;
    let mut services = Vec::new();
    for &asked in &arg.message_types {
        let kinds = provided(asked)?;
        for &kind in &kinds {
            let Modes { new, retrieved } = modes_of(state, cx, user, server, kind);
            let message_type = if kinds.len() == 1 { asked } else { kind };
            let service = ServiceInfo { message_type, mode_new: new, mode_retrieved: retrieved };
            if !services.contains(&service) {
                services.push(service);
            }
        }
    }
    Ok(Response::McmInterrogate(InterrogateRes::new(services)))
}
