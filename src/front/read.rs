//! An admitted request, as an event for the protocol logic.

use sipinx_mappings::sip::{
    Caller, Contact, Contacts, Dialled, Event, Instance, Invite, Package, Party, Register,
    RequestId, ReturnPath, Subscribe, Transport,
};
use sipinx_mappings::{PisnNumber, Secret, User};

use super::admission::Sender;
use super::names::Names;
use super::voicemail;
use crate::faults::Cause;
use crate::sip::{Incoming, Method, NameAddr, StatusCode, Uri};

/// Octets in one Contact value, so that a 200 which lists them all still fits a datagram.
const MAX_CONTACT: usize = 1024;
/// Characters of User-Agent that are kept.
const MAX_USER_AGENT: usize = 100;

/// Why a request cannot be served: a status, and its cause.
pub(super) type Fault = (StatusCode, String);

/// Why a phone's request is for someone else to serve, which its user has to put right.
pub(super) fn misdirection(
    incoming: &Incoming,
    sender: Sender,
    names: &Names,
) -> Option<(Cause, Fault)> {
    let Sender::User { user, asserted } = sender else { return None };
    let request = &incoming.request;
    let is_register = request.method() == Method::Register;
    let uri = match request.method() {
        Method::Register => request.to().uri,
        Method::Invite if names.voicemail(&request.uri(), &incoming.flow).is_none() => {
            request.uri()
        }
        _ => return None,
    };
    // A trusted proxy has decided for itself which domains it serves.
    if !asserted && !names.is_ours(&uri, &incoming.flow) {
        let why = format!("{} is not this gateway's domain, or one of its aliases", uri.host);
        return Some((Cause::WrongDomain, (StatusCode::NOT_FOUND, why)));
    }
    // RFC 3261, section 10.3, step 4.
    let is_digest_name =
        || user.auth_name.is_some() && uri.user().as_deref() == user.auth_name.as_deref();
    (is_register && names.number(&uri) != Some(user.number) && !is_digest_name()).then(|| {
        let why = format!("{} may register only its own number", user.number);
        (Cause::AnotherUser, (StatusCode::FORBIDDEN, why))
    })
}

pub(super) fn event(
    id: RequestId,
    incoming: &Incoming,
    sender: Sender,
    names: &Names,
) -> Result<Event, Fault> {
    let request = &incoming.request;
    match (sender, request.method()) {
        (Sender::Voicemail(server), _) => {
            let number = names.number(&request.uri()).or_else(|| names.number(&request.to().uri));
            voicemail::read(id, server, request, number).map(Event::Voicemail)
        }
        (Sender::Trunk, _) => Ok(invite(id, incoming, Caller::Trunk, names)),
        (Sender::User { user, .. }, Method::Register) => register(id, incoming, user),
        (Sender::User { user, .. }, Method::Subscribe) => {
            subscribe(id, incoming, user.number, names)
        }
        (Sender::User { user, .. }, _) => {
            Ok(invite(id, incoming, Caller::Phone(user.number), names))
        }
    }
}

/// RFC 3261, section 10.3, step 6.
fn register(id: RequestId, incoming: &Incoming, user: &User) -> Result<Event, Fault> {
    let request = &incoming.request;
    let expires = request.expires();
    let contacts = if request.has_wildcard_contact() {
        if expires != Some(0) || request.values("Contact").count() > 1 {
            return Err((
                StatusCode::BAD_REQUEST,
                "Contact: * must stand alone, with Expires: 0".into(),
            ));
        }
        Contacts::RemoveAll
    } else {
        Contacts::These(
            request.contacts().map(|it| contact(&it, expires)).collect::<Result<_, _>>()?,
        )
    };
    Ok(Event::Register(Register {
        id,
        user: user.number,
        call_id: request.call_id().into(),
        cseq: request.cseq(),
        contacts,
        path: return_path(incoming, "Path"),
        user_agent: request
            .header("User-Agent")
            .map(|it| it.chars().take(MAX_USER_AGENT).collect()),
    }))
}

fn contact(value: &NameAddr, expires: Option<u32>) -> Result<Contact, Fault> {
    if value.text.len() > MAX_CONTACT {
        return Err((
            StatusCode::BAD_REQUEST,
            format!("a Contact may have at most {MAX_CONTACT} octets"),
        ));
    }
    let kept = value.params.iter().filter(|param| !param.is("expires"));
    let urn = value.params.get("+sip.instance").filter(|urn| !urn.is_empty());
    Ok(Contact {
        uri: value.uri.text.into(),
        params: kept.flat_map(|param| [";", param.text]).collect(),
        expires: value.expires().or(expires),
        instance: urn.map(|urn| Instance {
            urn: urn.trim_matches(['<', '>']).to_ascii_lowercase(),
            reg_id: value.params.get("reg-id").and_then(|id| id.parse().ok()),
        }),
    })
}

/// RFC 6665, section 4.2.1.1.
fn subscribe(
    id: RequestId,
    incoming: &Incoming,
    user: PisnNumber,
    names: &Names,
) -> Result<Event, Fault> {
    let request = &incoming.request;
    let event = request
        .event()
        .ok_or((StatusCode::BAD_EVENT, "a SUBSCRIBE needs an Event header".into()))?;
    let package =
        [Package::MessageSummary, Package::Reg].into_iter().find(|it| event.is(it.as_str()));
    let package = package
        .ok_or_else(|| (StatusCode::BAD_EVENT, format!("{} is not served here", event.value)))?;
    let media_type = package.media_type();
    if !request.accepts(media_type) {
        return Err((StatusCode::NOT_ACCEPTABLE, format!("Accept must allow {media_type}")));
    }
    let contact = request.contacts().next();
    if contact.is_some_and(|contact| !contact.uri.is_sip()) {
        return Err((StatusCode::BAD_REQUEST, "the Contact must be a SIP URI".into()));
    }
    let party = |it: NameAddr| Party { uri: it.uri.text.into(), tag: it.tag().map(Into::into) };
    Ok(Event::Subscribe(Subscribe {
        id,
        user,
        resource: names.number(&request.uri()).or_else(|| names.number(&request.to().uri)),
        package,
        event_id: event.params.get("id").map(Into::into),
        call_id: request.call_id().into(),
        cseq: request.cseq(),
        from: party(request.from()),
        to: party(request.to()),
        contact: contact.map(|contact| contact.uri.text.into()),
        expires: request.expires(),
        path: return_path(incoming, "Record-Route"),
    }))
}

fn invite(id: RequestId, incoming: &Incoming, caller: Caller, names: &Names) -> Event {
    let uri = incoming.request.uri();
    let number = names.number(&uri).or_else(|| names.voicemail(&uri, &incoming.flow));
    let dialled = number.map(Dialled::Number).unwrap_or_else(|| {
        let user = uri.user().unwrap_or_default();
        Dialled::Other(Secret::new(user.split(';').next().unwrap_or_default()))
    });
    Event::Invite(Invite { id, caller, dialled })
}

/// Our requests go back where this one came from, which gets through NAT and cannot be aimed at a
/// third party. The exceptions are senders that plainly do not take requests there.
pub(super) fn return_path(incoming: &Incoming, route_header: &str) -> ReturnPath {
    let Incoming { request, flow, .. } = incoming;
    let listens_on_another_port = |uri: Uri| {
        flow.transport == Transport::Udp
            && uri.port.unwrap_or(5060) != flow.remote.port()
            && uri.ip() == Some(flow.remote.ip().to_canonical())
    };
    let by_uri = match request.addresses(route_header).next() {
        Some(proxy) => listens_on_another_port(proxy.uri),
        // A proxy that did not ask to stay on the route.
        None if request.second_via().is_some() => true,
        // `rport` promises one port for both directions (RFC 3581).
        None => {
            request.contacts().next().is_some_and(|contact| listens_on_another_port(contact.uri))
                && request.top_via().params.get("rport").is_none()
        }
    };
    let route = request.addresses(route_header).map(|proxy| proxy.text.into()).collect();
    ReturnPath { flow: *flow, route, by_uri }
}
