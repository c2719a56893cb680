//! The transactions of the calls that the gateway stays in, and emergency calls.

use foldhash::HashMap;
use sipinx_config::{CallMode, Config};
use sipinx_mappings::calls::{Effect, Event, Invite, OutgoingId};
use sipinx_mappings::sip::{self as logic, Dialled, RequestId};
use sipinx_mappings::{Node, PisnNumber, User};

use super::{Endpoint, read};
use crate::sip::{
    self, ClientId, Incoming, Method, Request, Response, ResponseExt, ServerId, StatusCode, Target,
    sip_uri,
};

#[derive(Default)]
pub(super) struct Calls {
    mode: CallMode,
    emergency: Vec<PisnNumber>,
    trunk: Option<String>,
    /// Requests that wait for their final response.
    open: HashMap<RequestId, (ServerId, Incoming)>,
    /// INVITEs that may yet be cancelled or acknowledged, each with our tag.
    invites: HashMap<ServerId, (RequestId, String)>,
    /// Our requests. An INVITE stays until its 2xx is acknowledged.
    sent: HashMap<ClientId, OutgoingId>,
    transactions: HashMap<OutgoingId, ClientId>,
}

impl Calls {
    pub fn configure(&mut self, config: &Config) {
        (self.mode, self.emergency) = (config.calls.mode, config.calls.settings.emergency.clone());
        self.trunk = config.sip.trunk.as_ref().map(ToString::to_string);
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

    fn hold(&mut self, id: RequestId, transaction: ServerId, incoming: Incoming, tag: &str) {
        if incoming.request.method() == Method::Invite {
            self.invites.insert(transaction, (id, tag.to_owned()));
        }
        self.open.insert(id, (transaction, incoming));
    }

    fn forget(&mut self, transaction: ClientId) {
        self.sent.remove(&transaction).map(|id| self.transactions.remove(&id));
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
        self.calls.mode == CallMode::Bridge
            && request.method() == Method::Invite
            && self.names.number(&request.uri()).is_some()
    }

    /// The event for an admitted INVITE, if it is for a number and the gateway bridges calls.
    pub(super) fn bridge(
        &mut self,
        event: &logic::Event,
        transaction: ServerId,
        incoming: &Incoming,
    ) -> Option<Event> {
        let (logic::Event::Invite(invite), CallMode::Bridge) = (event, self.calls.mode) else {
            return None;
        };
        let logic::Invite { id, caller, dialled: Dialled::Number(number) } = *invite else {
            return None;
        };
        let request = incoming.request.clone();
        // The tag that the stack's own 487 would have.
        let tag = Response::to(&request, StatusCode::OK).to().tag()?.to_owned();
        self.stack.respond(transaction, Response::to(&request, StatusCode::TRYING));
        self.calls.hold(id, transaction, incoming.clone(), &tag);
        let path = read::return_path(incoming, "Record-Route");
        Some(Event::Invite(Box::new(Invite::new(id, request, caller, number, tag, path))))
    }

    /// A request within a call's dialog. Knowing the dialog admits it.
    pub(super) fn on_call_request(&mut self, incoming: Incoming) -> Event {
        let (transaction, request) =
            (self.stack.begin(&incoming), Box::new(incoming.request.clone()));
        self.last_id += 1;
        let id = RequestId(self.last_id);
        self.calls.hold(id, transaction, incoming, request.to().tag().unwrap_or_default());
        let target = request.addresses("Refer-To").next().and_then(|to| self.names.number(&to.uri));
        Event::Request { id, request, target }
    }

    /// What the stack says of a transaction, if that belongs to a call.
    pub(super) fn on_call_transaction(&mut self, event: &sip::Event) -> Option<Event> {
        let calls = &mut self.calls;
        Some(match event {
            sip::Event::Response { id: transaction, response, .. } => {
                let id = *calls.sent.get(transaction)?;
                let awaits_ack = response.method() == Method::Invite && response.is_success();
                if response.is_final() && !awaits_ack {
                    calls.forget(*transaction);
                }
                let target = response.contacts().find_map(|it| self.names.number(&it.uri));
                Event::Response { id, response: Box::new(response.clone()), target }
            }
            sip::Event::Failed { id: transaction, failure } => {
                let id = *calls.sent.get(transaction)?;
                calls.forget(*transaction);
                Event::Failed { id, cause: failure.to_string() }
            }
            sip::Event::Cancelled(transaction) => {
                let (id, tag) = calls.invites.remove(transaction)?;
                calls.open.remove(&id);
                Event::Cancelled { id, tag }
            }
            sip::Event::Acknowledged(transaction, ack) => Event::Request {
                id: calls.invites.remove(transaction)?.0,
                request: ack.clone(),
                target: None,
            },
            sip::Event::Unacknowledged(transaction) => {
                let (id, tag) = calls.invites.remove(transaction)?;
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
                let Some((transaction, Incoming { request, flow, .. })) = calls.open.get(&id)
                else {
                    return;
                };
                let (transaction, status) = (*transaction, response.status().as_u16());
                if status < 300
                    && matches!(response.method(), Method::Invite | Method::Update | Method::Refer)
                {
                    response.add("Contact", stack.contact_in(request, flow));
                }
                if status >= 200 {
                    calls.open.remove(&id);
                }
                if status >= 300 {
                    calls.invites.remove(&transaction);
                }
                stack.respond(transaction, *response);
            }
            Effect::Pracked(id) => {
                calls.open.get(&id).into_iter().for_each(|it| stack.on_prack(it.0))
            }
            Effect::Request { id, request, flow } => {
                let transaction =
                    stack.request(*request, flow.map_or(Target::Resolve, Target::Flow));
                calls.sent.insert(transaction, id);
                calls.transactions.insert(id, transaction);
            }
            Effect::Acknowledge { id, ack } => {
                if let Some(transaction) = calls.transactions.get(&id).copied() {
                    stack.acknowledge(transaction, *ack);
                    calls.forget(transaction);
                }
            }
            Effect::Cancel(id) => {
                calls.transactions.get(&id).into_iter().for_each(|it| stack.cancel(*it))
            }
            _ => {}
        }
    }
}
