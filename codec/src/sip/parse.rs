//! From octets to a message (RFC 3261 sections 7 and 18.3). This is the one place that calls
//! rsip's tokenizers, and gives them only what they can take: UTF-8, a line at a time, unfolded.

use std::borrow::Cow;

use rsip::headers::header::Tokenizer as HeaderTokenizer;

use super::syntax::{is_digits, split_once};
use super::{Message, NameAddr, Request, Response, StatusCode, Uri, Via};
use crate::tunnel::Framing;

/// The most header lines that a message may have.
pub const MAX_HEADERS: usize = 128;

/// A message that has been read. SIP has these two kinds, and will have no other.
#[derive(Debug, Clone)]
pub enum Parsed {
    Request(Request),
    Response(Response),
}

/// Why a message cannot be used.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Problem {
    #[error("this looks like {0}, not sip")]
    OtherProtocol(Framing),
    #[error("the first line is not that of a SIP request or response")]
    StartLine,
    #[error("the version is not SIP/2.0")]
    Version,
    #[error("the Request-URI is malformed")]
    RequestUri,
    #[error("line {0} is not a header")]
    HeaderLine(usize),
    #[error("there are more than {MAX_HEADERS} headers")]
    TooManyHeaders,
    #[error("the message is longer than {0} octets")]
    TooLarge(usize),
    #[error("the {0} header is missing")]
    Missing(&'static str),
    #[error("the {0} header is malformed")]
    Header(&'static str),
    #[error("the {0} header has two different values")]
    Repeated(&'static str),
    #[error("the method in CSeq is not that of the request")]
    CseqMethod,
    #[error("the body is shorter than Content-Length says")]
    ShortBody,
}

impl Problem {
    /// The status of the answer that it earns.
    pub fn status(&self) -> StatusCode {
        match self {
            Problem::Version => StatusCode::VERSION_NOT_SUPPORTED,
            Problem::TooLarge(_) | Problem::TooManyHeaders => StatusCode::MESSAGE_TOO_LARGE,
            _ => StatusCode::BAD_REQUEST,
        }
    }
}

/// A message that cannot be used.
#[derive(Debug, thiserror::Error)]
#[error("{problem}")]
#[non_exhaustive]
pub struct Malformed {
    /// The first fault that was found.
    pub problem: Problem,
    /// As much as could be read, if it was a request: enough to build the refusal from.
    pub request: Option<Box<Request>>,
}

/// Reads one datagram, or one frame of a stream. Octets after the body are ignored.
///
/// The headers that every message needs are checked here, so their readers never fail.
pub fn parse(octets: &[u8]) -> Result<Parsed, Malformed> {
    let octets = octets.trim_ascii_start();
    check_is_text(octets).map_err(|problem| Malformed { problem, request: None })?;
    let (head, body) =
        head_length(octets).and_then(|at| octets.split_at_checked(at)).unwrap_or((octets, &[]));
    let head = match std::str::from_utf8(head) {
        Ok(text) => Cow::Borrowed(text),
        Err(_) => Cow::Owned(head.iter().copied().map(char::from).collect()),
    };
    let mut message = Message::with_capacity(head.len() + 160);
    message.latin1 = matches!(head, Cow::Owned(_));
    let mut lines = lines(&head);
    let start_line = without_end(lines.next().unwrap_or_default());
    let content = read_headers(&mut message, lines)
        .and_then(|()| check_headers(&message))
        .and_then(|()| read_body(&mut message, body));

    if start_line.starts_with("SIP/") {
        let unusable = |problem| Malformed { problem, request: None };
        let (status, reason) = status_line(start_line).ok_or(unusable(Problem::StartLine))?;
        content.map_err(unusable)?;
        return Ok(Parsed::Response(Response::from_parts(status, reason, message)));
    }
    let (method, uri, version) = request_line(start_line);
    let request = Request::from_parts(method, uri, message);
    let readable = check_request_line(method, uri, version).and(content);
    match readable.and_then(|()| check_request(&request)) {
        Ok(()) => Ok(Parsed::Request(request)),
        // What has neither our version nor a Via is some other protocol, and gets no answer.
        Err(problem) if !version.starts_with("SIP/") && request.header("Via").is_none() => {
            Err(Malformed { problem, request: None })
        }
        Err(problem) => Err(Malformed { problem, request: Some(Box::new(request)) }),
    }
}

/// The length of the message that `stream` starts with, as soon as its head has arrived.
///
/// A missing Content-Length is taken as zero. After an error, the stream cannot be followed.
pub fn frame_length(stream: &[u8], max: usize) -> Result<Option<usize>, Problem> {
    check_is_text(stream)?;
    let Some(head) = head_length(stream).and_then(|length| stream.get(..length)) else {
        return if stream.len() > max { Err(Problem::TooLarge(max)) } else { Ok(None) };
    };
    let mut message = Message::with_capacity(head.len());
    // A bad line spoils this message, which `parse` will say, but not the framing.
    if let Err(Problem::TooManyHeaders) =
        read_headers(&mut message, lines(&String::from_utf8_lossy(head)).skip(1))
    {
        return Err(Problem::TooManyHeaders);
    }
    let length = head.len().saturating_add(content_length(&message)?.unwrap_or(0));
    if length > max { Err(Problem::TooLarge(max)) } else { Ok(Some(length)) }
}

/// A binary protocol never ends its "head", so it is told by its first octet.
fn check_is_text(octets: &[u8]) -> Result<(), Problem> {
    match octets.first() {
        Some(first) if first.is_ascii_control() && !first.is_ascii_whitespace() => {
            let other = Framing::guess(octets).filter(|found| *found != Framing::Sip);
            Err(other.map_or(Problem::StartLine, Problem::OtherProtocol))
        }
        _ => Ok(()),
    }
}

/// Up to and including the empty line. Lines may end in a bare LF.
fn head_length(octets: &[u8]) -> Option<usize> {
    memchr::memchr_iter(b'\n', octets).find_map(|at| match octets.get(at + 1..)? {
        [b'\r', b'\n', ..] => Some(at + 3),
        [b'\n', ..] => Some(at + 2),
        _ => None,
    })
}

/// Each line, with its end.
fn lines(text: &str) -> impl Iterator<Item = &str> {
    let mut start = 0;
    let ends = memchr::memchr_iter(b'\n', text.as_bytes()).map(|at| at + 1).chain([text.len()]);
    ends.filter_map(move |end| text.get(std::mem::replace(&mut start, end)..end))
}

fn without_end(line: &str) -> &str {
    line.strip_suffix("\r\n").or_else(|| line.strip_suffix('\n')).unwrap_or(line)
}

fn status_line(line: &str) -> Option<(StatusCode, &str)> {
    let rest = line.strip_prefix("SIP/2.0 ")?;
    let (code, reason) = rest.split_once(' ').unwrap_or((rest, ""));
    let status: u16 = code.parse().ok().filter(|status| (100..700).contains(status))?;
    Some((status.into(), reason))
}

fn request_line(line: &str) -> (&str, &str, &str) {
    let (method, rest) = line.trim_ascii().split_once(' ').unwrap_or((line, ""));
    let (uri, version) = rest.rsplit_once(' ').unwrap_or((rest, ""));
    (method, uri.trim_ascii(), version)
}

fn check_request_line(method: &str, uri: &str, version: &str) -> Result<(), Problem> {
    let is_token = matches!(rsip::method::Tokenizer::tokenize(method.as_bytes()), Ok(([], _)));
    if !is_token || !version.get(..4).is_some_and(|name| name.eq_ignore_ascii_case("SIP/")) {
        Err(Problem::StartLine)
    } else if !version.eq_ignore_ascii_case("SIP/2.0") {
        Err(Problem::Version)
    } else if uri.contains(' ') || Uri::parse(uri).is_none() {
        Err(Problem::RequestUri)
    } else {
        Ok(())
    }
}

/// Reads on past a bad line, because the refusal needs the headers that follow it.
fn read_headers<'a>(
    message: &mut Message,
    lines: impl Iterator<Item = &'a str>,
) -> Result<(), Problem> {
    let mut outcome = Ok(());
    let mut lines = lines.take_while(|line| !without_end(line).is_empty()).zip(2..).peekable();
    while let Some((line, number)) = lines.next() {
        if message.fields.len() == MAX_HEADERS {
            return Err(Problem::TooManyHeaders);
        }
        let mut line = Cow::Borrowed(line);
        while let Some((more, _)) = lines.next_if(|(next, _)| next.starts_with([' ', '\t'])) {
            let length = without_end(&line).len();
            line.to_mut().truncate(length);
            line.to_mut().extend([" ", more.trim_ascii()]);
        }
        if read_header(message, &line).is_none() {
            outcome = outcome.and(Err(Problem::HeaderLine(number)));
        }
    }
    outcome
}

fn read_header(message: &mut Message, line: &str) -> Option<()> {
    // With its CRLF: where rsip finds none, it builds an error before it takes the rest.
    let Ok((_, header)) = HeaderTokenizer::tokenize(line.as_bytes()) else {
        // HCOLON allows white space before the colon, and rsip does not.
        let (name, value) = split_once(line, b':')?;
        let trimmed = Some(name.trim_ascii_end()).filter(|trimmed| trimmed.len() < name.len())?;
        return read_header(message, &format!("{trimmed}:{value}"));
    };
    let (name, rest) = line.split_at_checked(header.name.len())?;
    if memchr::memchr(b'\r', header.value).is_some() {
        return None;
    }
    message.push(long_name(name), rest.get(1..)?.trim_ascii());
    Some(())
}

/// Section 7.3.3, and RFC 6665 for `o` and `u`.
fn long_name(name: &str) -> &str {
    let [letter] = name.as_bytes() else { return name };
    match letter.to_ascii_lowercase() {
        b'c' => "Content-Type",
        b'e' => "Content-Encoding",
        b'f' => "From",
        b'i' => "Call-ID",
        b'k' => "Supported",
        b'l' => "Content-Length",
        b'm' => "Contact",
        b'o' => "Event",
        b's' => "Subject",
        b't' => "To",
        b'u' => "Allow-Events",
        b'v' => "Via",
        _ => name,
    }
}

fn check_headers(message: &Message) -> Result<(), Problem> {
    let check = |name, good: bool| if good { Ok(()) } else { Err(Problem::Header(name)) };
    let required = |name| single(message, name)?.ok_or(Problem::Missing(name));

    let vias = message.values("Via").map(|via| Via::parse(via).is_some());
    check("Via", vias.reduce(|all, good| all && good).ok_or(Problem::Missing("Via"))?)?;
    for name in ["From", "To"] {
        check(name, NameAddr::parse(required(name)?).is_some())?;
    }
    check("Call-ID", !required("Call-ID")?.is_empty())?;
    required("CSeq")?;
    check("CSeq", message.cseq_parts().is_some())?;
    Ok(())
}

/// A response is spared these checks: it can be understood without them, and cannot be refused.
fn check_request(request: &Request) -> Result<(), Problem> {
    for name in ["Contact", "Route", "Record-Route", "Path"] {
        let good = |value| (name, value) == ("Contact", "*") || NameAddr::parse(value).is_some();
        if !request.values(name).all(good) {
            return Err(Problem::Header(name));
        }
    }
    let agrees = request.cseq_parts().is_some_and(|(_, method)| method == request.method_name());
    if agrees { Ok(()) } else { Err(Problem::CseqMethod) }
}

/// A header that can have only one value.
fn single<'a>(message: &'a Message, name: &'static str) -> Result<Option<&'a str>, Problem> {
    let mut values = message.headers(name);
    let first = values.next();
    if values.all(|other| Some(other) == first) { Ok(first) } else { Err(Problem::Repeated(name)) }
}

fn content_length(message: &Message) -> Result<Option<usize>, Problem> {
    match single(message, "Content-Length")? {
        Some(text) if is_digits(text) => Ok(Some(text.parse().unwrap_or(usize::MAX))),
        Some(_) => Err(Problem::Header("Content-Length")),
        None => Ok(None),
    }
}

fn read_body(message: &mut Message, rest: &[u8]) -> Result<(), Problem> {
    let length = content_length(message)?.unwrap_or(rest.len());
    message.body = rest.get(..length).ok_or(Problem::ShortBody)?.to_vec();
    Ok(())
}
