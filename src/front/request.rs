//! Our own NOTIFYs and SUBSCRIBEs, and what becomes of them.

use std::fmt;

use sipinx_mappings::PisnNumber;
use sipinx_mappings::sip::{
    self as logic, Body, Event, Outcome, OutgoingId, Party, Reply, SubscriptionState,
};

use super::{Endpoint, reginfo};
use crate::faults::Topic;
use crate::sip::{Challenge, ClientId, Failure, Method, Request, Response, Target, Uri};

/// A request that has no outcome yet.
pub(super) struct Sent {
    id: OutgoingId,
    /// The user whose lamp it carries.
    lamp_of: Option<PisnNumber>,
    /// Kept while a challenge may still be met.
    again: Option<Box<logic::Request>>,
}

impl Endpoint {
    pub(super) fn send(&mut self, request: logic::Request) {
        let transaction = self.stack.request(write(&request), target(&request));
        let id = request.id;
        if matches!(request.method, logic::Method::Subscribe { .. }) {
            self.admission.subscriptions.note(&request);
        }
        let is_lamp =
            matches!(request.method, logic::Method::Notify { body: Body::Summary(_), .. });
        let phone = is_lamp.then(|| Uri::parse(&request.to.uri)).flatten();
        let lamp_of = phone.and_then(|uri| self.names.number(&uri));
        let may_be_challenged =
            matches!(request.method, logic::Method::Subscribe { credentials: Some(_), .. });
        self.sent.insert(
            transaction,
            Sent { id, lamp_of, again: may_be_challenged.then(|| request.into()) },
        );
    }

    pub(super) fn on_response(
        &mut self,
        transaction: ClientId,
        response: &Response,
    ) -> Option<Event> {
        if !response.is_final() {
            return None;
        }
        let Sent { id, lamp_of, again } = self.sent.remove(&transaction)?;
        if let Some(user) = lamp_of.filter(|_| response.status().is_success()) {
            self.failures.resolve(user, Topic::Notification, None);
        }
        if let Some(mut request) = again.filter(|_| response.status().is_challenge())
            && let Some(mut challenge) = Challenge::of(response)
            && let logic::Method::Subscribe { credentials: Some(ours), .. } = request.method.clone()
        {
            request.cseq = request.cseq.saturating_add(1);
            let signed = challenge.authorize(write(&request), &ours.name, ours.password.expose());
            self.sent.insert(
                self.stack.request(signed, target(&request)),
                Sent { id, lamp_of, again: None },
            );
            return None;
        }
        Some(Event::Outcome { id, outcome: Outcome::Answered(reply(response)) })
    }

    pub(super) fn on_failure(&mut self, transaction: ClientId, failure: &Failure) -> Option<Event> {
        let outcome = match failure {
            Failure::Timeout => Outcome::TimedOut,
            other => Outcome::Unreachable { cause: other.to_string() },
        };
        Some(Event::Outcome { id: self.sent.remove(&transaction)?.id, outcome })
    }
}

fn target(request: &logic::Request) -> Target {
    request.flow.map_or(Target::Resolve, Target::Flow)
}

fn write(request: &logic::Request) -> Request {
    let method = match request.method {
        logic::Method::Notify { .. } => Method::Notify,
        logic::Method::Subscribe { .. } => Method::Subscribe,
    };
    let target = Uri::parse(&request.target).map_or(&*request.target, |uri| uri.without_headers());
    let mut message = Request::new(method, target);
    request.route.iter().for_each(|proxy| message.add("Route", proxy));
    message.add("From", Tagged(&request.from));
    message.add("To", Tagged(&request.to));
    message.add("Call-ID", &request.call_id);
    message.add("CSeq", format_args!("{} {}", request.cseq, method.as_str()));
    let (package, media_type) = (request.package.as_str(), request.package.media_type());
    match &request.event_id {
        Some(id) => message.add("Event", format_args!("{package};id={id}")),
        None => message.add("Event", package),
    }

    let (state, body) = match &request.method {
        logic::Method::Notify { state, body } => (state, body),
        logic::Method::Subscribe { expires, .. } => {
            return message.with("Expires", expires).with("Accept", media_type);
        }
    };
    let name = "Subscription-State";
    match state {
        SubscriptionState::Active { expires } => {
            message.add(name, format_args!("active;expires={expires}"));
        }
        SubscriptionState::Terminated { reason } => {
            message.add(name, format_args!("terminated;reason={reason}"));
        }
        // Some phones refuse any NOTIFY that lacks the header.
        SubscriptionState::Unsolicited => message.add(name, "active"),
    }
    match body {
        Body::Empty => message,
        Body::Summary(summary) => message.with_body(media_type, summary.to_string()),
        Body::RegInfo(info) => message.with_body(media_type, reginfo::write(info)),
    }
}

fn reply(response: &Response) -> Reply {
    let seconds = |name| response.header(name)?.split([' ', ';', '(']).next()?.parse().ok();
    let mut route: Vec<_> = response.addresses("Record-Route").map(|it| it.text.into()).collect();
    route.reverse();
    Reply {
        status: response.status().into(),
        to_tag: response.to().tag().map(Into::into),
        contact: response.contacts().next().map(|contact| contact.uri.text.into()),
        route,
        expires: response.expires(),
        min_expires: seconds("Min-Expires"),
        retry_after: seconds("Retry-After"),
    }
}

/// A From or To value.
struct Tagged<'a>(&'a Party);

impl fmt::Display for Tagged<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "<{}>", self.0.uri)?;
        self.0.tag.iter().try_for_each(|tag| write!(f, ";tag={tag}"))
    }
}
