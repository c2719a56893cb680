//! SIP messages (RFC 3261 section 7): reading them, and building them.
//!
//! rsip's tokenizers cut a message into its lines, and `parse` closes the gaps that they leave.
//! rsip's typed headers refuse too much of what phones send, and rewrite what they accept, so the
//! readers here borrow from the text instead: whatever is returned to a phone is what it sent.
//!
//! Nothing here is random: whoever builds a message supplies its tags and its Call-ID.
//!
//! ```
//! use sipinx_codec::sip::{Parsed, Response, StatusCode, parse};
//!
//! let octets = b"OPTIONS sip:2001@example.test SIP/2.0\r\nv: SIP/2.0/UDP 192.0.2.7\r\n\
//!     f: <sip:pbx>;tag=1\r\nt: <sip:2001@example.test>\r\ni: a\r\nCSeq: 1 OPTIONS\r\n\r\n";
//! let Parsed::Request(request) = parse(octets)? else { panic!("not a request") };
//! assert_eq!(request.uri().user().as_deref(), Some("2001"));
//!
//! let answer = Response::with_tag(&request, StatusCode::BUSY_HERE, "ours");
//! assert!(answer.to_bytes().starts_with(b"SIP/2.0 486 Busy Here\r\n"));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod address;
mod compare;
mod multipart;
mod parse;
mod request;
mod response;
mod status;
mod syntax;
#[cfg(test)]
mod tests;
mod uri;
mod via;

use std::fmt::{self, Display, Write};

pub use address::NameAddr;
pub use compare::equivalent_uris;
pub use parse::{MAX_HEADERS, Malformed, Parsed, Problem, frame_length, parse};
pub use request::{Method, Request};
pub use response::Response;
pub use status::StatusCode;
use syntax::push_all;
pub use syntax::{Param, Params, Tagged, escaped_user, quoted};
pub use uri::{Uri, sip_uri};
pub use via::Via;

/// Gives a request or a response the methods of its `message`.
macro_rules! deref_to_message {
    ($name:ty) => {
        impl std::ops::Deref for $name {
            type Target = Message;

            fn deref(&self) -> &Message {
                &self.message
            }
        }

        impl std::ops::DerefMut for $name {
            fn deref_mut(&mut self) -> &mut Message {
                &mut self.message
            }
        }
    };
}
use deref_to_message;

/// The headers and the body: what requests and responses have in common.
///
/// Header names are matched in any case, and compact names are known by their long forms.
#[derive(Clone, Default)]
pub struct Message {
    /// The names and values that `fields` points into.
    text: String,
    fields: Vec<Field>,
    body: Vec<u8>,
    /// The sender wrote Latin-1, and must get its own octets back.
    latin1: bool,
}

#[derive(Clone)]
struct Field {
    name: Span,
    value: Span,
}

/// A part of a message's text. No message comes near 4 GiB.
#[derive(Clone, Copy)]
struct Span {
    start: u32,
    end: u32,
}

impl Span {
    fn range(self) -> std::ops::Range<usize> {
        self.start as usize..self.end as usize
    }
}

impl Message {
    /// The first header of this name.
    #[inline]
    pub fn header(&self, name: &str) -> Option<&str> {
        let field = self.fields.iter().find(|field| self.is_named(field, name))?;
        Some(self.slice(&field.value))
    }

    /// Each header line of this name.
    pub fn headers<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a str> {
        let named = self.fields.iter().filter(move |field| self.is_named(field, name));
        named.map(|field| self.slice(&field.value))
    }

    /// Each value of a header that holds a list, however it is spread over lines (7.3.1).
    pub fn values<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a str> {
        self.headers(name).flat_map(|line| syntax::split(line, b','))
    }

    /// Whether a list such as Supported or Require holds this token.
    pub fn has_token(&self, name: &str, token: &str) -> bool {
        self.values(name).any(|value| value.eq_ignore_ascii_case(token))
    }

    /// The body, which may be empty.
    pub fn body(&self) -> &[u8] {
        &self.body
    }

    /// Call-ID.
    pub fn call_id(&self) -> &str {
        self.header("Call-ID").unwrap_or_default()
    }

    /// The sequence number of CSeq.
    pub fn cseq(&self) -> u32 {
        self.cseq_parts().map_or(0, |(number, _)| number)
    }

    /// From.
    pub fn from(&self) -> NameAddr<'_> {
        self.header("From").and_then(NameAddr::parse).unwrap_or_default()
    }

    /// To.
    pub fn to(&self) -> NameAddr<'_> {
        self.header("To").and_then(NameAddr::parse).unwrap_or_default()
    }

    /// The addresses of Route, Record-Route, Path, P-Asserted-Identity or their like, in order.
    pub fn addresses<'a>(&'a self, name: &'a str) -> impl Iterator<Item = NameAddr<'a>> {
        self.values(name).filter_map(NameAddr::parse)
    }

    /// Each Contact but `*`.
    pub fn contacts(&self) -> impl Iterator<Item = NameAddr<'_>> {
        self.addresses("Contact")
    }

    /// Whether a Contact is `*`.
    pub fn has_wildcard_contact(&self) -> bool {
        self.has_token("Contact", "*")
    }

    /// Each Via, the nearest hop first.
    pub fn vias(&self) -> impl Iterator<Item = Via<'_>> {
        self.values("Via").filter_map(Via::parse)
    }

    /// The Via below the top one: there is one if the request has come through a proxy.
    pub fn second_via(&self) -> Option<Via<'_>> {
        self.values("Via").nth(1).and_then(Via::parse)
    }

    /// The Via of the nearest hop.
    pub fn top_via(&self) -> Via<'_> {
        self.vias().next().unwrap_or_default()
    }

    /// Expires in seconds. Too large a number is the largest; anything else is no number (20.19).
    pub fn expires(&self) -> Option<u32> {
        self.header("Expires").and_then(syntax::seconds)
    }

    /// Event (RFC 6665).
    pub fn event(&self) -> Option<Tagged<'_>> {
        self.header("Event").map(Tagged::parse)
    }

    /// Content-Type.
    pub fn content_type(&self) -> Option<Tagged<'_>> {
        self.header("Content-Type").map(Tagged::parse)
    }

    /// Subscription-State (RFC 6665).
    pub fn subscription_state(&self) -> Option<Tagged<'_>> {
        self.header("Subscription-State").map(Tagged::parse)
    }

    /// Whether Accept allows this media type. With no Accept, the caller's default is allowed.
    pub fn accepts(&self, media_type: &str) -> bool {
        let kind = media_type.split('/').next().unwrap_or_default();
        let covers = |range: Tagged| match range.value.strip_suffix("/*") {
            Some(wanted) => wanted == "*" || wanted.eq_ignore_ascii_case(kind),
            None => range.is(media_type),
        };
        self.header("Accept").is_none() || self.values("Accept").map(Tagged::parse).any(covers)
    }

    /// Adds a header. Control characters become spaces, so no value can start a line of its own.
    pub fn add(&mut self, name: &'static str, value: impl Display) {
        self.push(name, "");
        self.extend_last(value);
    }

    /// Adds a header above all others, as a new Via must be.
    pub fn add_first(&mut self, name: &'static str, value: impl Display) {
        self.add(name, value);
        self.fields.rotate_right(1);
    }

    /// Removes every header of this name.
    pub fn remove(&mut self, name: &str) {
        while let Some(at) = self.position(name) {
            self.fields.remove(at);
        }
    }

    /// Adds each header of this name that `other` has, unchanged.
    pub fn copy(&mut self, other: &Message, name: &'static str) {
        other.headers(name).for_each(|value| self.push(name, value));
    }

    /// Gives back the room for more headers, for a message that is to be kept.
    pub fn shrink_to_fit(&mut self) {
        // An allocator may leave a block as it is when it shrinks by less than half.
        *self = self.clone();
    }

    fn with_capacity(octets: usize) -> Message {
        let (text, fields) = (String::with_capacity(octets), Vec::with_capacity(16));
        Message { text, fields, ..Message::default() }
    }

    /// Sets the body and its Content-Type.
    pub fn set_body(&mut self, content_type: impl Display, body: Vec<u8>) {
        self.remove("Content-Type");
        self.add("Content-Type", content_type);
        self.body = body;
    }

    /// Adds a header whose value is known to be one line.
    fn push(&mut self, name: &str, value: &str) {
        let field = Field { name: self.append(name), value: self.append(value) };
        self.fields.push(field);
    }

    /// Lengthens the value that was pushed just now.
    fn extend_last(&mut self, more: impl Display) {
        // Writing to a string cannot fail.
        let _ = write!(OneLine(&mut self.text), "{more}");
        if let Some(field) = self.fields.last_mut() {
            field.value.end = self.text.len() as u32;
        }
    }

    fn replace_first(&mut self, name: &str, value: &str) {
        let value = self.append(value);
        if let Some(field) = self.position(name).and_then(|at| self.fields.get_mut(at)) {
            field.value = value;
        }
    }

    fn append(&mut self, text: &str) -> Span {
        let start = self.text.len() as u32;
        self.text.push_str(text);
        Span { start, end: self.text.len() as u32 }
    }

    fn slice(&self, span: &Span) -> &str {
        self.text.get(span.range()).unwrap_or_default()
    }

    /// Inlined, because the name is a constant, and nearly every sender spells it as we do.
    #[inline]
    fn is_named(&self, field: &Field, name: &str) -> bool {
        let is_it =
            |found: &[u8]| found == name.as_bytes() || found.eq_ignore_ascii_case(name.as_bytes());
        field.name.range().len() == name.len()
            && self.text.as_bytes().get(field.name.range()).is_some_and(is_it)
    }

    fn position(&self, name: &str) -> Option<usize> {
        self.fields.iter().position(|field| self.is_named(field, name))
    }

    fn cseq_parts(&self) -> Option<(u32, &str)> {
        let (number, method) = syntax::split_at_space(self.header("CSeq")?)?;
        Some((number.parse().ok()?, method.trim_ascii()))
    }

    /// No less than the message's length on the wire, and quicker to find.
    pub fn length_at_most(&self) -> usize {
        self.text.len() + 4 * self.fields.len() + self.body.len() + 80
    }

    /// The message on the wire. Content-Length is always our own count.
    fn encode(&self, start_line: [&str; 3]) -> Vec<u8> {
        let mut head = String::with_capacity(self.length_at_most());
        let [first, second, third] = start_line;
        push_all(&mut head, [first, " ", second, " ", third, "\r\n"]);
        for field in self.fields.iter().filter(|field| !self.is_named(field, "Content-Length")) {
            push_all(&mut head, [self.slice(&field.name), ": ", self.slice(&field.value), "\r\n"]);
        }
        let mut length = itoa::Buffer::new();
        push_all(&mut head, ["Content-Length: ", length.format(self.body.len()), "\r\n\r\n"]);
        let mut octets = if self.latin1 {
            head.chars().map(|letter| u8::try_from(letter).unwrap_or(b'?')).collect()
        } else {
            head.into_bytes()
        };
        octets.extend_from_slice(&self.body);
        octets
    }
}

/// Shows the headers, but no credentials.
impl fmt::Debug for Message {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let shown = self.fields.iter().map(|field| {
            let secret = ["Authorization", "Proxy-Authorization"];
            let secret = secret.iter().any(|name| self.is_named(field, name));
            (self.slice(&field.name), if secret { "..." } else { self.slice(&field.value) })
        });
        f.debug_map().entries(shown).finish()
    }
}

/// Writes text with its control characters turned into spaces.
struct OneLine<'a>(&'a mut String);

impl Write for OneLine<'_> {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        if syntax::has_control(text) {
            self.0.extend(text.chars().map(|c| if c.is_ascii_control() { ' ' } else { c }));
        } else {
            self.0.push_str(text);
        }
        Ok(())
    }
}
