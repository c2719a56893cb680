//! The link's use of a SIP dialog (RFC 3261, section 12): reading it from messages.

use sipinx_mappings::sip::Party;

use crate::sip::{Incoming, Message, NameAddr, Request, Response, Target, random_token};

pub(super) type Dialog = sipinx_mappings::sip::Dialog<Route>;

pub(super) struct Route {
    /// Always the neighbour that the dialog began with: a link goes nowhere else.
    pub next_hop: Target,
    set: Vec<String>,
}

impl AsRef<[String]> for Route {
    fn as_ref(&self) -> &[String] {
        &self.set
    }
}

/// Before our first request. `from` and `to` are URIs.
pub(super) fn calling(from: String, to: String, next_hop: Target) -> Dialog {
    let (local, remote) =
        (Party { uri: from, tag: Some(random_token()) }, Party { uri: to, tag: None });
    Dialog::new(random_token(), local, remote, Route { next_hop, set: Vec::new() })
}

/// 12.1.1.
pub(super) fn answering(invite: &Incoming, answer: &Response) -> Dialog {
    let request = &invite.request;
    let route = Route { next_hop: Target::Flow(invite.flow), set: record_route(request) };
    let (local, remote) = (party(answer.to()), party(request.from()));
    let mut dialog = Dialog::new(request.call_id().to_owned(), local, remote, route);
    // The first request cannot be out of order.
    dialog.receive(request.cseq(), contact(request)).ok();
    dialog
}

/// 12.1.2.
pub(super) fn establish(dialog: &mut Dialog, answer: &Response) {
    dialog.remote = party(answer.to());
    dialog.route.set = record_route(answer);
    dialog.route.set.reverse();
    if let Some(target) = contact(answer) {
        dialog.remote_target = target;
    }
}

/// Whether a request with the dialog's Call-ID has our tag too. The peer's tag is not compared: its
/// request may overtake the answer that tells us of it.
pub(super) fn owns(dialog: &Dialog, request: &Request) -> bool {
    request.to().tag() == Some(&dialog.local_tag)
}

pub(super) fn contact(message: &Message) -> Option<String> {
    message.contacts().next().map(|contact| contact.uri.text.to_owned())
}

fn party(address: NameAddr) -> Party {
    Party { uri: address.uri.text.to_owned(), tag: address.tag().map(str::to_owned) }
}

fn record_route(message: &Message) -> Vec<String> {
    message.addresses("Record-Route").map(|route| route.text.to_owned()).collect()
}
