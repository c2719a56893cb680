//! The transactions of the calls that the gateway stays in, and emergency calls.

use std::sync::Arc;

use foldhash::HashMap;
use sipinx_config::{CallMode, Config};
use sipinx_mappings::calls::{Called, Code, Effect, Event, Invite, OutgoingId};
use sipinx_mappings::sip::Credentials;
use sipinx_mappings::sip::{self as logic, Caller, Dialled, RequestId};
use sipinx_mappings::{Node, PisnNumber, User};

use super::{Endpoint, read};
use crate::sip::{
    self, Challenge, ClientId, Flow, Incoming, Method, Request, Response, ResponseExt, ServerId,
    StatusCode, Target, Uri, sip_uri,
};

#[derive(Default)]
pub(super) struct Calls {
    mode: CallMode,
    emergency: Vec<PisnNumber>,
    trunk: Option<String>,
    /// The codes of hot-desking, without a closing `#`.
    login: Option<String>,
    logout: Option<String>,
    /// Requests that wait for their final response, each with our Contact if a success needs one.
    open: HashMap<RequestId, (ServerId, Option<String>)>,
    /// INVITEs that may yet be cancelled or acknowledged, each with our tag.
    invites: HashMap<ServerId, (RequestId, String)>,
    /// Our requests. An INVITE stays until its 2xx is acknowledged.
    sent: HashMap<ClientId, OutgoingId>,
    transactions: HashMap<OutgoingId, ClientId>,
    /// Those of them that we could sign.
    signable: HashMap<ClientId, (Request, Arc<Credentials>)>,
}

impl Calls {
    pub fn configure(&mut self, config: &Config) {
        (self.mode, self.emergency) = (config.calls.mode, config.calls.settings.emergency.clone());
        self.trunk = config.sip.trunk.as_ref().map(ToString::to_string);
        [self.login, self.logout] = [&config.phones.login_code, &config.phones.logout_code]
            .map(|code| Some(code.as_ref()?.trim_end_matches('#').to_owned()));
    }

    pub fn is_idle(&self) -> bool {
        self.sent.is_empty()
    }

    /// Sends a phone's emergency call to the trunk, with no help from the store.
    pub fn redirect_emergency(
        &self,
        incoming: &Incoming,
        number: PisnNumber,
        desk: Option<&User>,
        node: Option<&Node>,
    ) -> Response {
        let request = &incoming.request;
        let Some(desk) = desk else {
            let cause = "the trunk would only get the call back";
            return Response::to(request, StatusCode::NOT_FOUND).with_warning(cause);
        };
        let guest = node.and_then(|node| node.guest_at(desk.number)).map(tracing::field::display);
        let (name, peer) = (desk.name.as_deref(), incoming.source);
        tracing::warn!(dialled = %number, desk = %desk.number, name, guest, %peer, "emergency call");
        match &self.trunk {
            Some(trunk) => Response::to(request, StatusCode::MOVED_TEMPORARILY)
                .with("Contact", format_args!("<{}>", sip_uri(number, trunk))),
            None => super::answer::unavailable(
                request,
                "the store does not serve, and there is no trunk",
            ),
        }
    }

    /// Whether an event is about a transaction of a call.
    pub fn owns(&self, event: &sip::Event) -> bool {
        match event {
            sip::Event::Response { id, .. } | sip::Event::Failed { id, .. } => {
                self.sent.contains_key(id)
            }
            sip::Event::Cancelled(id)
            | sip::Event::Acknowledged(id, _)
            | sip::Event::Unacknowledged(id) => self.invites.contains_key(id),
            _ => false,
        }
    }

    /// The code that a URI dials, unless it is one of hot-desking.
    fn code(&self, uri: &Uri) -> Option<Code> {
        let user = uri.user()?;
        let keys = user.split(';').next()?;
        let is_ours = self.login.as_ref().is_some_and(|login| keys.starts_with(login))
            || self.logout.as_deref() == Some(keys.trim_end_matches('#'));
        Code::new(keys).filter(|_| !is_ours)
    }

    /// The request that drew a challenge, signed. Each kind of challenge is answered once, since
    /// a second means that the password is wrong.
    fn sign(&mut self, transaction: ClientId, response: &Response) -> Option<Request> {
        let challenge = response.status().is_challenge().then(|| Challenge::of(response));
        let mut challenge = challenge.flatten()?;
        let (request, account) = self.signable.remove(&transaction)?;
        let is_new = !challenge.was_answered_by(&request);
        is_new.then(|| challenge.authorize(request, &account.name, account.password.expose()))
    }

    fn forget(&mut self, transaction: ClientId) {
        self.sent.remove(&transaction).map(|id| self.transactions.remove(&id));
        self.signable.remove(&transaction);
    }
}

impl Endpoint {
    /// The emergency number that a request dials, if it dials one.
    pub(super) fn emergency_number(&self, request: &Request) -> Option<PisnNumber> {
        let is_call = request.method() == Method::Invite && request.to().tag().is_none();
        let number = is_call.then(|| self.names.number(&request.uri()))?;
        number.filter(|number| self.calls.emergency.contains(number))
    }

    /// Whether an INVITE begins a call that the gateway stays in, and so needs no disk.
    pub(super) fn is_bridged(&self, request: &Request) -> bool {
        let is_routed = |uri| self.names.number(&uri).is_some() || self.calls.code(&uri).is_some();
        self.calls.mode == CallMode::Bridge
            && request.method() == Method::Invite
            && is_routed(request.uri())
    }

    /// The event for an admitted INVITE, if the gateway is to stay in its call.
    pub(super) fn bridge(
        &mut self,
        event: &logic::Event,
        transaction: ServerId,
        incoming: &Incoming,
    ) -> Option<Event> {
        let (logic::Event::Invite(invite), CallMode::Bridge) = (event, self.calls.mode) else {
            return None;
        };
        let (id, caller, request) = (invite.id, invite.caller, &incoming.request);
        let called = match (&invite.dialled, caller) {
            (Dialled::Number(number), _) => Called::Number(*number),
            (Dialled::Other(_), Caller::Phone(_)) => Called::Code(self.calls.code(&request.uri())?),
            (Dialled::Other(_), Caller::Trunk) => return None,
        };
        // The tag that the stack's own 487 would have.
        let tag = Response::to(request, StatusCode::OK).to().tag()?.to_owned();
        self.stack.respond(transaction, Response::with_tag(request, StatusCode::TRYING, ""));
        self.hold(id, transaction, incoming, Some(&tag));
        let path = read::return_path(incoming, "Record-Route");
        Some(Event::Invite(Box::new(Invite::new(id, request.clone(), caller, called, tag, path))))
    }

    /// A request within a call's dialog. Knowing the dialog admits it.
    pub(super) fn on_call_request(&mut self, incoming: Incoming) -> Event {
        let transaction = self.stack.begin(&incoming);
        self.last_id += 1;
        let (id, request) = (RequestId(self.last_id), &incoming.request);
        let method = request.method();
        let tag = (method == Method::Invite).then(|| request.to().tag()).flatten();
        self.hold(id, transaction, &incoming, tag);
        let path = matches!(method, Method::Invite | Method::Update)
            .then(|| read::return_path(&incoming, "Record-Route"));
        let flow = path.filter(|path| !path.by_uri).map(|path| path.flow);
        let target = request
            .addresses("Refer-To")
            .next()
            .and_then(|to| self.target(&to.uri, &incoming.flow));
        Event::Request { id, request: Box::new(incoming.request), target, flow }
    }

    /// `tag` is ours, if the request is an INVITE.
    fn hold(
        &mut self,
        id: RequestId,
        transaction: ServerId,
        incoming: &Incoming,
        tag: Option<&str>,
    ) {
        let Incoming { request, flow, .. } = incoming;
        let needs_contact =
            matches!(request.method(), Method::Invite | Method::Update | Method::Refer);
        let contact = needs_contact.then(|| self.stack.contact_in(request, flow));
        self.calls.open.insert(id, (transaction, contact));
        self.calls.invites.extend(tag.map(|tag| (transaction, (id, tag.to_owned()))));
    }

    /// The number that a call is transferred or forwarded to.
    fn target(&self, uri: &Uri, flow: &Flow) -> Option<PisnNumber> {
        self.names.number(uri).or_else(|| self.names.voicemail(uri, flow))
    }

    /// What the stack says of a transaction that the calls [own](Calls::owns), if they need to know.
    pub(super) fn on_call_transaction(&mut self, event: sip::Event) -> Option<Event> {
        let calls = &mut self.calls;
        Some(match event {
            sip::Event::Response { response, .. } if response.status() == StatusCode::TRYING => {
                return None;
            }
            sip::Event::Response { id: transaction, response, flow } => {
                let id = *calls.sent.get(&transaction)?;
                let signed = calls.sign(transaction, &response);
                let awaits_ack = response.is_success() && response.method() == Method::Invite;
                if response.is_final() && !awaits_ack {
                    calls.forget(transaction);
                }
                if let Some(request) = signed {
                    return Some(Event::Challenged { id, request: Box::new(request) });
                }
                let may_redirect = response.is_final() && !response.is_success();
                let target = may_redirect
                    .then(|| response.contacts().find_map(|it| self.target(&it.uri, &flow)));
                Event::Response { id, target: target.flatten(), response: Box::new(response) }
            }
            sip::Event::Failed { id: transaction, failure } => {
                let id = *calls.sent.get(&transaction)?;
                calls.forget(transaction);
                Event::Failed { id, cause: failure.to_string() }
            }
            sip::Event::Cancelled(transaction) => {
                let (id, tag) = calls.invites.remove(&transaction)?;
                calls.open.remove(&id);
                Event::Cancelled { id, tag }
            }
            sip::Event::Acknowledged(transaction, request) => {
                let (id, _) = calls.invites.remove(&transaction)?;
                Event::Request { id, request, target: None, flow: None }
            }
            sip::Event::Unacknowledged(transaction) => {
                let (id, tag) = calls.invites.remove(&transaction)?;
                Event::Unacknowledged { id, tag }
            }
            _ => return None,
        })
    }

    /// Carries out what a call wants of the phones' side. Never blocks.
    pub fn perform_call(&mut self, effect: Effect) {
        let (calls, stack) = (&mut self.calls, &mut self.stack);
        match effect {
            Effect::Respond { id, mut response } => {
                let Some((transaction, contact)) = calls.open.get(&id) else { return };
                let transaction = *transaction;
                if response.is_final() && !response.is_success() {
                    calls.invites.remove(&transaction);
                } else if let Some(contact) = contact {
                    response.add("Contact", contact);
                }
                if response.is_final() {
                    calls.open.remove(&id);
                }
                stack.respond(transaction, *response);
            }
            Effect::Pracked(id) => {
                calls.open.get(&id).into_iter().for_each(|it| stack.on_prack(it.0))
            }
            Effect::Request { id, request, flow, account } => {
                let signable = account.map(|account| ((*request).clone(), account));
                let transaction =
                    stack.request(*request, flow.map_or(Target::Resolve, Target::Flow));
                calls.sent.insert(transaction, id);
                calls.transactions.insert(id, transaction);
                calls.signable.extend(signable.map(|it| (transaction, it)));
            }
            Effect::Acknowledge { id, mut ack } => {
                if let Some(transaction) = calls.transactions.get(&id).copied() {
                    // RFC 3261, 13.2.2.4.
                    if let Some((invite, _)) = calls.signable.get(&transaction) {
                        ack.copy(invite, "Authorization");
                        ack.copy(invite, "Proxy-Authorization");
                    }
                    stack.acknowledge(transaction, *ack);
                    calls.forget(transaction);
                }
            }
            Effect::Cancel { id, reason } => {
                if let Some(transaction) = calls.transactions.get(&id) {
                    stack.cancel_with(*transaction, Some(reason));
                }
            }
            _ => {}
        }
    }
}
