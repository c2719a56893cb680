//! A dialog (RFC 3261, section 12), for calls, subscriptions and the `sip` link.

use serde::{Deserialize, Serialize};
use sipinx_codec::sip::{Method, Request};

use super::Party;

/// What the requests of a dialog must say, and in which order the peer's may come.
///
/// `Route` is the route set, with whatever else the owner knows of the way to the peer. The
/// serialised form is part of a stored subscription.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Dialog<Route = Vec<String>> {
    pub call_id: String,
    pub local_uri: String,
    /// A stored subscription has it in its key.
    #[serde(skip)]
    pub local_tag: String,
    pub remote: Party,
    #[serde(rename = "contact")]
    pub remote_target: String,
    #[serde(rename = "path")]
    pub route: Route,
    /// None until the peer's first request.
    pub remote_cseq: Option<u32>,
    /// Of our last request.
    #[serde(rename = "cseq")]
    pub local_cseq: u32,
}

/// A request that must get 500 (12.2.2).
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("CSeq {cseq} is not after {latest}")]
pub struct OutOfOrder {
    cseq: u32,
    latest: u32,
}

impl<Route> Dialog<Route> {
    /// Before any request (12.1). The remote target is the peer's URI until it gives a Contact.
    pub fn new(call_id: String, local: Party, remote: Party, route: Route) -> Self {
        Self {
            call_id,
            local_uri: local.uri,
            local_tag: local.tag.unwrap_or_default(),
            remote_target: remote.uri.clone(),
            remote,
            route,
            remote_cseq: None,
            local_cseq: 0,
        }
    }

    /// Whether a request is in this dialog (12.2.2). Until the peer has sent one or its tag is
    /// known, any From tag will do.
    pub fn matches(&self, call_id: &str, from_tag: Option<&str>, to_tag: Option<&str>) -> bool {
        let is_early = self.remote_cseq.is_none() && self.remote.tag.is_none();
        (call_id, to_tag) == (&self.call_id, Some(&self.local_tag))
            && (is_early || from_tag == self.remote.tag.as_deref())
    }

    /// Whether a request is in order (12.2.2).
    ///
    /// An equal CSeq is refused too. Each new request must raise it (12.2.1.1) and the transaction
    /// absorbs retransmissions, so that is a request which has been served already.
    pub fn check(&self, cseq: u32) -> Result<(), OutOfOrder> {
        let later = self.remote_cseq.filter(|latest| cseq <= *latest);
        later.map_or(Ok(()), |latest| Err(OutOfOrder { cseq, latest }))
    }

    /// Takes the CSeq of a request that is in order and, if it refreshes the target, its Contact.
    pub fn receive(&mut self, cseq: u32, contact: Option<String>) -> Result<(), OutOfOrder> {
        self.check(cseq)?;
        self.remote_cseq = Some(cseq);
        self.remote_target = contact.unwrap_or(std::mem::take(&mut self.remote_target));
        Ok(())
    }

    /// The CSeq of a new request (12.2.1.1).
    pub fn next_cseq(&mut self) -> u32 {
        self.local_cseq = self.local_cseq.saturating_add(1);
        self.local_cseq
    }

    /// The From of our requests.
    pub fn local(&self) -> Party {
        Party { uri: self.local_uri.clone(), tag: Some(self.local_tag.clone()) }
    }
}

impl<Route: AsRef<[String]>> Dialog<Route> {
    /// A new request (12.2.1.1).
    pub fn request(&mut self, method: Method) -> Request {
        let cseq = self.next_cseq();
        self.numbered(method, cseq)
    }

    /// A request with a given CSeq, as an ACK has that of its INVITE.
    pub fn numbered(&self, method: Method, cseq: u32) -> Request {
        let (name, tag) = self.remote.tag.as_ref().map_or(("", ""), |tag| (";tag=", tag));
        let request = Request::new(method, &self.remote_target)
            .with("From", format_args!("<{}>;tag={}", self.local_uri, self.local_tag))
            .with("To", format_args!("<{}>{name}{tag}", self.remote.uri))
            .with("Call-ID", &self.call_id)
            .with("CSeq", format_args!("{cseq} {method}"));
        self.route.as_ref().iter().fold(request, |request, proxy| request.with("Route", proxy))
    }
}
