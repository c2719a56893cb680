//! Responses: those that the protocol logic decides, and those that need no state.

use std::ops::RangeInclusive;
use std::time::{Duration, SystemTime};

use httpdate::HttpDate;
use sipinx_mappings::sip::{Answer, Package};

use crate::link::tunnels_signalling;
use crate::sip::{Incoming, Method, Request, Response, ResponseExt, Stack, StatusCode};

const ALLOW: &str = "REGISTER, SUBSCRIBE, NOTIFY, PUBLISH, INVITE, ACK, CANCEL, OPTIONS";
const ALLOW_EVENTS: &str = "message-summary, reg";
const EXTENSIONS: [&str; 2] = ["path", "outbound"];
const NOT_A_LINK: &str =
    "this address serves phones: send tunnelled QSIG to the `listen` address of a `sip` link";
/// Seconds. Spread, so that the refused do not return together.
const RETRY_AFTER: RangeInclusive<u32> = 2..=30;

pub(super) fn write(answer: &Answer, incoming: &Incoming, stack: &Stack) -> Response {
    let request = &incoming.request;
    let mut response = match &answer.to_tag {
        // RFC 3261, section 12.1.1.
        Some(tag) => Response::with_tag(request, answer.status, tag)
            .with_copied(request, "Record-Route")
            .with("Contact", stack.contact_in(request, &incoming.flow)),
        None => Response::to(request, answer.status),
    };
    for contact in &answer.contacts {
        let (uri, params) = (&contact.uri, &contact.params);
        match contact.expires {
            Some(left) => response.add("Contact", format_args!("<{uri}>{params};expires={left}")),
            None => response.add("Contact", format_args!("<{uri}>{params}")),
        }
    }
    let times = [
        ("Expires", answer.expires),
        ("Min-Expires", answer.min_expires),
        ("Retry-After", answer.retry_after),
    ];
    for (name, seconds) in times {
        seconds.into_iter().for_each(|seconds| response.add(name, seconds));
    }
    if let Some(etag) = &answer.etag {
        response.add("SIP-ETag", etag);
    }
    match (StatusCode::from(answer.status), request.method()) {
        (StatusCode::OK, Method::Register) => {
            // Phones set their clocks by it (RFC 3261, section 10.3, step 8).
            date(SystemTime::now()).into_iter().for_each(|date| response.add("Date", date));
            confirm_extensions(&mut response, request);
        }
        (StatusCode::UNSUPPORTED_MEDIA_TYPE, _) => {
            response.add("Accept", Package::MessageSummary.media_type())
        }
        (StatusCode::BAD_EVENT, Method::Subscribe) => response.add("Allow-Events", ALLOW_EVENTS),
        (StatusCode::BAD_EVENT, _) => {
            response.add("Allow-Events", Package::MessageSummary.as_str())
        }
        _ => {}
    }
    if let Some(reason) = answer.reason {
        response = response.with_reason(reason);
    }
    match &answer.warning {
        Some(cause) => response.with_warning(cause),
        None => response,
    }
}

/// None for a time that the header cannot hold, at which `httpdate` would panic.
fn date(time: SystemTime) -> Option<HttpDate> {
    const YEAR_10000: Duration = Duration::from_secs(253_402_300_800);
    (time.duration_since(SystemTime::UNIX_EPOCH).ok()? < YEAR_10000).then(|| time.into())
}

/// RFC 3327, section 5.3, and RFC 5626, section 6.
fn confirm_extensions(response: &mut Response, register: &Request) {
    response.copy(register, "Path");
    // The proxy next to the phone has to keep the flow, unless that is us.
    let flow_is_kept = || match register.addresses("Path").last() {
        Some(edge) => edge.uri.params.get("ob").is_some(),
        None => register.second_via().is_none(),
    };
    let names_a_flow = || {
        let has = |name| register.contacts().any(|contact| contact.params.get(name).is_some());
        has("+sip.instance") && has("reg-id")
    };
    if register.has_token("Supported", "outbound") && names_a_flow() && flow_is_kept() {
        response.add("Require", "outbound");
    }
}

pub(super) fn unavailable(request: &Request, cause: &str) -> Response {
    Response::to(request, StatusCode::SERVICE_UNAVAILABLE)
        .with("Retry-After", fastrand::u32(RETRY_AFTER))
        .with_warning(cause)
}

/// The answer to a request that is not for the protocol logic.
pub(super) fn without_state(request: &Request) -> Response {
    match request.method() {
        // RFC 3261, section 11.2.
        Method::Options => check_extensions(request).unwrap_or_else(|| {
            Response::to(request, StatusCode::OK)
                .with("Allow", ALLOW)
                .with("Allow-Events", ALLOW_EVENTS)
                .with("Accept", Package::MessageSummary.media_type())
                .with("Supported", EXTENSIONS.join(", "))
        }),
        // Linksys and Cisco SPA phones keep their NAT open so.
        Method::Notify if request.event().is_some_and(|event| event.is("keep-alive")) => {
            Response::to(request, StatusCode::OK)
        }
        Method::Subscribe => bad_event(request, ALLOW_EVENTS),
        Method::Notify | Method::Publish => bad_event(request, Package::MessageSummary.as_str()),
        // A 302 would send a lamp on to the phone as a call. The status is the tunnel draft's.
        Method::Invite if tunnels_signalling(request) => {
            Response::to(request, StatusCode::UNSUPPORTED_MEDIA_TYPE)
                .with("Accept", "application/sdp")
                .with_warning(NOT_A_LINK)
        }
        Method::Invite | Method::Bye | Method::Update | Method::Prack => {
            Response::to(request, StatusCode::CALL_DOES_NOT_EXIST)
                .with_warning("there is no such call")
        }
        Method::Info | Method::Refer if request.to().tag().is_some() => {
            Response::to(request, StatusCode::CALL_DOES_NOT_EXIST)
                .with_warning("there is no such call")
        }
        _ => Response::to(request, StatusCode::METHOD_NOT_ALLOWED)
            .with("Allow", ALLOW)
            .with_warning("the method is not served"),
    }
}

/// Whether the request names an event package that we do not serve by its method. That is known
/// before who sent it is, so a phone's presence is never taken for a voicemail server's attempt.
pub(super) fn is_for_another_event(request: &Request) -> bool {
    request.event().is_some_and(|event| {
        let is_reg = request.method() == Method::Subscribe && event.is(Package::Reg.as_str());
        !is_reg && !event.is(Package::MessageSummary.as_str())
    })
}

/// RFC 6665, section 8.3.2, and RFC 3903, section 6.
fn bad_event(request: &Request, allowed: &str) -> Response {
    let event: String = request.event().iter().flat_map(|it| it.value.chars()).take(40).collect();
    Response::to(request, StatusCode::BAD_EVENT)
        .with("Allow-Events", allowed)
        .with_warning(format_args!("{event} is not served here: the Event must be {allowed}"))
}

/// The refusal of a URI scheme or an extension that we lack (RFC 3261, section 8.2.2).
pub(super) fn check_extensions(request: &Request) -> Option<Response> {
    let uri = request.uri();
    if !uri.is_sip() && !uri.scheme.eq_ignore_ascii_case("tel") {
        return Some(
            Response::to(request, StatusCode::UNSUPPORTED_URI_SCHEME)
                .with_warning("the URI is not sip, sips or tel"),
        );
    }
    // A redirect server leaves what a call requires to whoever takes it (section 8.3).
    if request.method() == Method::Invite {
        return None;
    }
    let is_known = |tag: &str| EXTENSIONS.iter().any(|known| known.eq_ignore_ascii_case(tag));
    let unknown: Vec<_> = request.values("Require").filter(|tag| !is_known(tag)).collect();
    (!unknown.is_empty()).then(|| {
        Response::to(request, StatusCode::BAD_EXTENSION)
            .with("Unsupported", unknown.join(", "))
            .with_warning("a required extension is not supported")
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_clock_that_no_date_can_show_leaves_the_header_out() {
        let (epoch, seconds) = (SystemTime::UNIX_EPOCH, Duration::from_secs);
        let last = date(epoch + seconds(253_402_300_799)).unwrap();
        assert_eq!(last.to_string(), "Fri, 31 Dec 9999 23:59:59 GMT");
        assert!(date(epoch + seconds(253_402_300_800)).is_none());
        assert!(date(epoch - seconds(1)).is_none());
    }
}
