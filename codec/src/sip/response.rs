//! Responses (RFC 3261 sections 7.2 and 8.2.6).

use std::fmt::{self, Display};

use super::{Message, Method, Request, Span, StatusCode, deref_to_message, quoted};

/// A Warning may quote the request, but must not grow with it.
const MAX_WARNING: usize = 200;

/// A response. Its headers and body are those of [`Message`].
#[derive(Clone)]
pub struct Response {
    status: StatusCode,
    reason: Span,
    message: Message,
}

impl Response {
    /// The answer to `request`, with this To tag unless the request has one already.
    pub fn with_tag(
        request: &Request,
        status: impl Into<StatusCode>,
        tag: impl Display,
    ) -> Response {
        let status = status.into();
        let mut message = Message { latin1: request.latin1, ..Message::with_capacity(640) };
        message.copy(request, "Via");
        let lacks_tag = |to: &str| !to.as_bytes().contains(&b';') || request.to().tag().is_none();
        for name in ["From", "To", "Call-ID", "CSeq"] {
            match request.header(name) {
                Some(to) if name == "To" && status > StatusCode::TRYING && lacks_tag(to) => {
                    message.push(name, to);
                    message.extend_last(format_args!(";tag={tag}"));
                }
                Some(value) => message.push(name, value),
                None => {}
            }
        }
        Response::from_parts(status, &status.reason_phrase(), message)
    }

    pub(super) fn from_parts(status: StatusCode, reason: &str, mut message: Message) -> Response {
        Response { status, reason: message.append(reason), message }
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

    /// Sets the reason phrase, which some phones show.
    pub fn with_reason(mut self, reason: &str) -> Self {
        self.reason = self.message.append(&reason.replace(char::is_control, " "));
        self
    }

    /// Names the cause of a refusal (section 20.43).
    pub fn with_warning(self, cause: impl Display) -> Self {
        let cause: String = cause.to_string().chars().take(MAX_WARNING).collect();
        self.with("Warning", format_args!("399 sipinx {}", quoted(&cause)))
    }

    /// Sets the body and its Content-Type.
    pub fn with_body(mut self, content_type: impl Display, body: impl Into<Vec<u8>>) -> Self {
        self.set_body(content_type, body.into());
        self
    }

    /// The status code.
    pub fn status(&self) -> StatusCode {
        self.status
    }

    /// Whether it ends its transaction.
    pub fn is_final(&self) -> bool {
        self.status.is_final()
    }

    /// Whether it is a 2xx.
    pub fn is_success(&self) -> bool {
        self.status.is_success()
    }

    /// The reason phrase.
    pub fn reason(&self) -> &str {
        self.slice(&self.reason)
    }

    /// The method of the request that this answers.
    pub fn method(&self) -> Method {
        self.cseq_parts().map_or(Method::Other, |(_, name)| Method::named(name))
    }

    /// The response on the wire.
    pub fn to_bytes(&self) -> Vec<u8> {
        self.encode(["SIP/2.0", itoa::Buffer::new().format(self.status.as_u16()), self.reason()])
    }
}

impl fmt::Debug for Response {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {:?} {:?}", self.status, self.reason(), self.message)
    }
}

deref_to_message!(Response);
