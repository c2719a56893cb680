//! Requests (RFC 3261 section 7.1).

use std::fmt::{self, Display, Write};
use std::net::SocketAddr;

use super::{Message, OneLine, Span, Uri, Via, deref_to_message, syntax};

/// A request's method. rsip's own type has no room for an unknown one, and ignores letter case.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Method {
    Register,
    Subscribe,
    Notify,
    Publish,
    Options,
    Invite,
    Ack,
    Cancel,
    Bye,
    Info,
    Prack,
    Update,
    Refer,
    /// Any other. [`Request::method_name`] says which.
    Other,
}

impl Method {
    /// Method names are case-sensitive, and know no escapes.
    pub(super) fn named(name: &str) -> Method {
        use Method::*;
        [
            Register, Subscribe, Notify, Publish, Options, Invite, Ack, Cancel, Bye, Info, Prack,
            Update, Refer,
        ]
        .into_iter()
        .find(|method| method.as_str() == name)
        .unwrap_or(Other)
    }

    /// The name on the wire.
    pub fn as_str(self) -> &'static str {
        match self {
            Method::Register => "REGISTER",
            Method::Subscribe => "SUBSCRIBE",
            Method::Notify => "NOTIFY",
            Method::Publish => "PUBLISH",
            Method::Options => "OPTIONS",
            Method::Invite => "INVITE",
            Method::Ack => "ACK",
            Method::Cancel => "CANCEL",
            Method::Bye => "BYE",
            Method::Info => "INFO",
            Method::Prack => "PRACK",
            Method::Update => "UPDATE",
            Method::Refer => "REFER",
            Method::Other => "OTHER",
        }
    }
}

impl Display for Method {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.as_str())
    }
}

/// A request. Its headers and body are those of [`Message`].
#[derive(Clone)]
pub struct Request {
    method: Method,
    method_name: Span,
    uri: Span,
    message: Message,
}

impl Request {
    /// A request with no headers yet.
    pub fn new(method: Method, uri: impl Display) -> Request {
        let mut target = String::new();
        let _ = write!(OneLine(&mut target), "{uri}");
        if target.contains(' ') {
            target = target.replace(' ', "%20");
        }
        Request::from_parts(method.as_str(), &target, Message::with_capacity(512))
    }

    pub(super) fn from_parts(method: &str, uri: &str, mut message: Message) -> Request {
        let (method_name, uri) = (message.append(method), message.append(uri));
        Request { method: Method::named(method), method_name, uri, message }
    }

    /// Adds a header, as [`Message::add`] does.
    pub fn with(mut self, name: &'static str, value: impl Display) -> Self {
        self.add(name, value);
        self
    }

    /// Adds each header of this name that `other` has.
    pub fn with_copied(mut self, other: &Message, name: &'static str) -> Self {
        self.copy(other, name);
        self
    }

    /// Sets the body and its Content-Type.
    pub fn with_body(mut self, content_type: impl Display, body: impl Into<Vec<u8>>) -> Self {
        self.set_body(content_type, body.into());
        self
    }

    /// The method.
    pub fn method(&self) -> Method {
        self.method
    }

    /// The method as it was written, even one that is [`Method::Other`].
    pub fn method_name(&self) -> &str {
        self.slice(&self.method_name)
    }

    /// Whether the method is one of SIP's own, be it of use here or not: 405 rather than 501.
    pub fn has_standard_method(&self) -> bool {
        let name = self.method_name();
        self.method != Method::Other
            || name.parse::<rsip::Method>().is_ok_and(|method| method.to_string() == name)
    }

    /// The Request-URI.
    pub fn uri(&self) -> Uri<'_> {
        let text = self.slice(&self.uri);
        Uri::parse(text).unwrap_or_default()
    }

    /// Notes in the top Via where the request really came from (section 18.2.1). Returns where
    /// answers go, if it came over UDP.
    pub fn note_source(&mut self, source: SocketAddr) -> SocketAddr {
        let (top, others) = syntax::cut(self.header("Via").unwrap_or_default(), b',');
        let Some(top) = Via::parse(top.trim_ascii()) else { return source };
        let reply_address = top.reply_address(source);
        if let Some(line) = top.stamped(source).map(|top| top + others) {
            self.replace_first("Via", &line);
        }
        reply_address
    }

    /// The request on the wire.
    pub fn to_bytes(&self) -> Vec<u8> {
        self.encode([self.method_name(), self.slice(&self.uri), "SIP/2.0"])
    }
}

impl fmt::Debug for Request {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {:?} {:?}", self.method_name(), self.slice(&self.uri), self.message)
    }
}

deref_to_message!(Request);
