//! The Message Centre PINX answers from the store (ETSI TS 102 255 6.5.1.1.1, 6.5.1.1.5, 6.5.1.2).
//!
//! The update that follows an answer goes the way of every indication, and not on the request's
//! connection. By two ways, an older state could overtake a newer.

use sipinx_codec::mcm::{
    Change, InterrogateArg, InterrogateRes, MailboxArg, MessageType, Mode, MsgCentreId, PartyInfo,
    ServiceArg, ServiceInfo, UpdateReqEntry, UpdateReqRes,
};
use sipinx_codec::{Dummy, ErrorCode, PartyNumber, Response};

use super::{coding, indication, served_user};
use crate::mailbox::lamp::{self, Modes};
use crate::mailbox::record::{Centre, Duty, Holding, Key, Mailbox, Messages, Monitoring, Source};
use crate::mailbox::{Job, delivery, kinds};
use crate::qsig::{self, Invocation};
use crate::{Node, PisnNumber, mid, voicemail};

/// The most entries in a result (MCMUpdateReqRes).
const MAX_ENTRIES: usize = 10;
/// Room in a result for what a link's dialect adds to each number.
const DIALECT_MARGIN: usize = 8;

/// The user whose mailbox a request is about.
pub(crate) fn user_meant(
    node: &Node,
    invocation: &Invocation,
    served_user: &PartyNumber,
) -> Result<PisnNumber, ErrorCode> {
    served_user::user_meant(node, invocation, served_user).or_else(|error| {
        served_user
            .digits
            .parse()
            .ok()
            .filter(|user| voicemail::is_mailbox(node, *user))
            .ok_or(error)
    })
}

/// The server of ours that a request names, or else is addressed to.
fn server_meant(
    node: &Node,
    invocation: &Invocation,
    id: Option<&MsgCentreId>,
) -> Option<PisnNumber> {
    let named = match id.map(coding::centre_of) {
        Some(Centre::Number(number)) => Some(number),
        _ => None,
    };
    named.into_iter().chain(invocation.called).find(|n| node.settings.messages.is_centre_here(*n))
}

fn first_server(node: &Node) -> Option<PisnNumber> {
    node.settings.messages.servers.first().map(|server| server.number)
}

fn refuse(node: &mut Node, invocation: &Invocation, error: ErrorCode) {
    qsig::answer(node, invocation, Err(error));
}

pub(crate) fn on_update_req(node: &mut Node, invocation: &Invocation, arg: &MailboxArg) {
    match update_req(node, invocation, arg) {
        Ok((user, result)) => {
            qsig::answer(node, invocation, Ok(Response::McmUpdateReq(result)));
            delivery::schedule_after_this(node, Job::Deliver(user));
        }
        Err(error) => refuse(node, invocation, error),
    }
}

fn update_req(
    node: &mut Node,
    invocation: &Invocation,
    arg: &MailboxArg,
) -> Result<(PisnNumber, UpdateReqRes), ErrorCode> {
    let user = user_meant(node, invocation, &arg.served_user)?;
    let name = mid::message_centre::admit(node, invocation, user)?;
    let asked = arg.message_type;
    let provided = kinds::provided(asked).unwrap_or_default();
    let server = server_meant(node, invocation, arg.centre.as_ref());
    let unknown = Mailbox::default();
    let mailbox = node.mailbox.mailboxes.get(&user).unwrap_or(&unknown);
    let centre = server.map(Centre::Number).or(arg.centre.as_ref().map(coding::centre_of));
    let centre = centre.filter(|centre| {
        server.is_some() || mailbox.holdings.iter().any(|h| h.key.centre.as_ref() == Some(centre))
    });
    let is_asked = |key: &Key| {
        (centre.is_none() || key.centre == centre)
            && (name.is_none() || key.name == name)
            && (kinds::covers(asked, key.message_type) || provided.contains(&key.message_type))
    };
    let mut held: Vec<&Holding> =
        mailbox.holdings.iter().filter(|held| is_asked(&held.key)).collect();
    let mut keys: Vec<Key> = held.iter().map(|held| held.key.clone()).collect();
    // An exchange that tells mailboxes apart would count the named ones again with their updates.
    if name.is_none() && indication::takes_names(node, user, invocation.link.as_ref()) {
        held.retain(|held| held.key.name.is_none());
    }
    let mut entries = lit_entries(node, mailbox, &held);
    let server = server.or(first_server(node));
    if keys.is_empty() {
        let message_type = *provided.first().ok_or(ErrorCode::BasicServiceNotProvided)?;
        if server.is_none() && mailbox.holdings.is_empty() {
            return Err(ErrorCode::UserNotSubscribed);
        }
        keys.extend(server.map(|server| Key::at(server, name, message_type)));
    }
    if entries.is_empty() {
        let id = keys.first().and_then(|key| key.centre.as_ref()).map(coding::centre_id);
        entries.push(coding::entry(asked, id, &Messages::default(), Mode::Compressed));
    }
    owe_updates(node, user, keys);
    Ok((user, fitted(entries)))
}

/// One entry for each centre and type with new messages.
fn lit_entries(node: &Node, mailbox: &Mailbox, held: &[&Holding]) -> Vec<UpdateReqEntry> {
    let mut lamps: Vec<(&Holding, Messages)> = Vec::new();
    for holding in held.iter().filter(|holding| holding.is_lit()) {
        match lamps.iter_mut().find(|(first, _)| first.key.shares_lamp(&holding.key)) {
            Some((_, sum)) => sum.add(&holding.new),
            None => lamps.push((holding, holding.new.clone())),
        }
    }
    let entry = |(holding, new): (&Holding, Messages)| {
        // In complete mode the headers are left to the update procedure (6.5.1.1.5).
        let new = match lamp::modes(&node.settings.messages, mailbox, &holding.key).new {
            Some(Mode::Complete) => Messages::counted(new.count),
            _ => new,
        };
        let centre = Some(indication::centre_id(node, holding));
        coding::entry(holding.key.message_type, centre, &new, Mode::Compressed)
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
fn owe_updates(node: &mut Node, user: PisnNumber, keys: Vec<Key>) {
    let is_home = node.settings.is_home(user);
    lamp::edit(node, user, |mailbox| {
        for key in keys {
            if let Some(Centre::Number(server)) = key.centre
                && mailbox.has_room(std::slice::from_ref(&key))
            {
                mailbox.admit(Holding::new(key.clone(), Source::Voicemail, Some(server)));
            }
            let holding = mailbox.get_mut(&key);
            if let Some(holding) = holding.filter(|held| is_home || held.source != Source::Pisn) {
                holding.shown = true;
                holding.owe(Duty::Update);
            }
        }
    });
}

/// The user and the server of an `mCMService` or `mCMInterrogate`.
fn parties(
    node: &Node,
    invocation: &Invocation,
    party: &PartyInfo,
) -> Result<(PisnNumber, PisnNumber), ErrorCode> {
    let user = user_meant(node, invocation, &party.served_user)?;
    mid::message_centre::admit(node, invocation, user)?;
    let server = server_meant(node, invocation, Some(&party.centre)).or(first_server(node));
    Ok((user, server.ok_or(ErrorCode::UserNotSubscribed)?))
}

fn provided(asked: MessageType) -> Result<Vec<MessageType>, ErrorCode> {
    kinds::provided(asked).ok_or(ErrorCode::BasicServiceNotProvided)
}

fn modes_of(node: &Node, user: PisnNumber, server: PisnNumber, kind: MessageType) -> Modes {
    let (settings, key) = (&node.settings.messages, Key::at(server, None, kind));
    let mailbox = node.mailbox.mailboxes.get(&user);
    mailbox.map_or(Modes::by_default(settings), |mailbox| lamp::modes(settings, mailbox, &key))
}

pub(crate) fn on_service(node: &mut Node, invocation: &Invocation, arg: &ServiceArg) {
    let checked = parties(node, invocation, &arg.party)
        .and_then(|(user, server)| Ok((user, server, choices(node, user, server, &arg.change)?)));
    let (user, server, choices) = match checked {
        Ok(checked) => checked,
        Err(error) => return refuse(node, invocation, error),
    };
    let by_default = Modes::by_default(&node.settings.messages);
    let mut updated = Vec::new();
    for (message_type, modes) in choices {
        let Modes { new, retrieved } = modes;
        let choice = Monitoring { centre: server, message_type, new, retrieved };
        let unnamed = Key::at(server, None, message_type);
        lamp::edit(node, user, |mailbox| {
            // An exchange that sends this knows more than plain MWI.
            mailbox.plain = false;
            mailbox.monitoring.retain(|other| !other.is_for(&unnamed));
            mailbox.monitoring.extend((modes != by_default).then_some(choice));
            if new.or(retrieved).is_some() {
                let held = mailbox.holdings.iter().filter(|held| choice.is_for(&held.key));
                let keys: Vec<Key> = held.map(|held| held.key.clone()).collect();
                updated.extend(if keys.is_empty() { vec![unnamed] } else { keys });
            }
        });
    }
    owe_updates(node, user, updated);
    qsig::answer(node, invocation, Ok(Response::McmService(Dummy::Null)));
    delivery::schedule_after_this(node, Job::Deliver(user));
}

/// The modes that a change gives each type that it touches.
fn choices(
    node: &Node,
    user: PisnNumber,
    server: PisnNumber,
    change: &Change,
) -> Result<Vec<(MessageType, Modes)>, ErrorCode> {
    let settings = &node.settings.messages;
    let by_default = Modes::by_default(settings);
    let present = |kind| modes_of(node, user, server, kind);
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
    node: &Node,
    invocation: &Invocation,
    arg: &InterrogateArg,
) -> Result<Response, ErrorCode> {
    let (user, server) = parties(node, invocation, &arg.party)?;
    let mut services = Vec::new();
    for &asked in &arg.message_types {
        let kinds = provided(asked)?;
        for &kind in &kinds {
            let Modes { new, retrieved } = modes_of(node, user, server, kind);
            let message_type = if kinds.len() == 1 { asked } else { kind };
            let service = ServiceInfo { message_type, mode_new: new, mode_retrieved: retrieved };
            if !services.contains(&service) {
                services.push(service);
            }
        }
    }
    Ok(Response::McmInterrogate(InterrogateRes::new(services)))
}
