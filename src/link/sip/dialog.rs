//! A SIP dialog (RFC 3261, section 12): what its requests must say, and where they go.

use crate::sip::{Incoming, Message, Method, NameAddr, Request, Response, Target, random_token};

pub(super) struct Dialog {
    pub call_id: String,
    /// Always the neighbour that the dialog began with: a link goes nowhere else.
    pub next_hop: Target,
    /// From and To, as we write them.
    local: String,
    remote: String,
    remote_target: String,
    route_set: Vec<String>,
    local_sequence: u32,
    remote_sequence: Option<u32>,
}

impl Dialog {
    /// Before our first request. `from` and `to` are URIs.
    pub fn calling(from: &str, to: &str, next_hop: Target) -> Self {
        Self {
            call_id: random_token().to_string(),
            next_hop,
            local: format!("<{from}>;tag={}", random_token()),
            remote: format!("<{to}>"),
            remote_target: to.to_owned(),
            route_set: Vec::new(),
            local_sequence: 0,
            remote_sequence: None,
        }
    }

    /// 12.1.1.
    pub fn answering(invite: &Incoming, answer: &Response) -> Self {
        let request = &invite.request;
        let mut dialog = Self {
            call_id: request.call_id().to_owned(),
            next_hop: Target::Flow(invite.flow),
            local: answer.to().text.to_owned(),
            remote: request.from().text.to_owned(),
            remote_target: request.from().uri.text.to_owned(),
            route_set: record_route(request),
            local_sequence: 0,
            remote_sequence: Some(request.cseq()),
        };
        dialog.refresh_target(request);
        dialog
    }

    /// 12.1.2.
    pub fn confirm(&mut self, answer: &Response) {
        answer.to().text.clone_into(&mut self.remote);
        self.route_set = record_route(answer);
        self.route_set.reverse();
        self.refresh_target(answer);
    }

    pub fn refresh_target(&mut self, message: &Message) {
        if let Some(contact) = message.contacts().next() {
            contact.uri.text.clone_into(&mut self.remote_target);
        }
    }

    /// 12.2.1.1.
    pub fn request(&mut self, method: Method) -> Request {
        if method != Method::Ack {
            self.local_sequence = self.local_sequence.saturating_add(1);
        }
        let request = Request::new(method, &self.remote_target)
            .with("From", &self.local)
            .with("To", &self.remote)
            .with("Call-ID", &self.call_id)
            .with("CSeq", format_args!("{} {}", self.local_sequence, method.as_str()));
        self.route_set.iter().fold(request, |request, route| request.with("Route", route))
    }

    /// Whether a request with our Call-ID has our tag too.
    pub fn owns(&self, request: &Request) -> bool {
        NameAddr::parse(&self.local).and_then(|local| local.tag()) == request.to().tag()
    }

    /// Notes the request's CSeq, unless it is out of order (12.2.2).
    pub fn is_in_order(&mut self, request: &Request) -> bool {
        let sequence = Some(request.cseq());
        let is_later = sequence > self.remote_sequence;
        self.remote_sequence = self.remote_sequence.max(sequence);
        is_later
    }
}

fn record_route(message: &Message) -> Vec<String> {
    message.addresses("Record-Route").map(|route| route.text.to_owned()).collect()
}
