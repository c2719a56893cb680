//! An admitted voicemail server's NOTIFY or PUBLISH, as an event for the protocol logic.

use foldhash::HashMap;
use sipinx_codec::summary::{CONTENT_TYPE, Summary};
use sipinx_config::VoicemailConfig;
use sipinx_mappings::PisnNumber;
use sipinx_mappings::sip::{self as logic, Package, RequestId};
use sipinx_mappings::voicemail::{Event, Notify, Publish, SubscriptionState};

use super::read::Fault;
use crate::sip::{Method, Request, StatusCode};

/// The dialog of our latest SUBSCRIBE to each mailbox. Only the server knows its Call-ID and our
/// tag, so a NOTIFY that has both needs no challenge. Asterisk would not answer one.
#[derive(Default)]
pub(super) struct Subscriptions {
    /// By the mailbox's URI.
    call_ids: HashMap<String, String>,
    /// Our tag and the mailbox's URI, by Call-ID.
    dialogs: HashMap<String, (Option<String>, String)>,
}

impl Subscriptions {
    pub fn note(&mut self, subscribe: &logic::Request) {
        let (uri, call_id) = (&subscribe.to.uri, &subscribe.call_id);
        if let Some(earlier) = self.call_ids.insert(uri.clone(), call_id.clone()) {
            self.dialogs.remove(&earlier);
        }
        self.dialogs.insert(call_id.clone(), (subscribe.from.tag.clone(), uri.clone()));
    }

    /// Whether `notify` is in a subscription of ours at `server`.
    pub fn is_at(&self, server: &VoicemailConfig, notify: &Request) -> bool {
        let Some((tag, uri)) = self.dialogs.get(notify.call_id()) else { return false };
        let host = uri.split_once('@').map(|(_, host)| host);
        tag.as_deref() == notify.to().tag()
            && server.subscribe.as_ref().is_some_and(|subscribing| host == Some(&subscribing.host))
    }
}

/// `user` is the number that the request is addressed to.
pub(super) fn read(
    id: RequestId,
    server: &VoicemailConfig,
    request: &Request,
    user: Option<PisnNumber>,
) -> Result<Event, Fault> {
    let package = Package::MessageSummary.as_str();
    if !request.event().is_some_and(|event| event.is(package)) {
        return Err((
            StatusCode::BAD_EVENT,
            format!("a voicemail server's Event must be {package}"),
        ));
    }
    let (server, summary) = (server.number, summary(request)?);
    let (uri, to) = (request.uri(), request.to());
    let mailbox = uri.params.get("mailbox").or(to.uri.params.get("mailbox")).map(String::from);
    if request.method() == Method::Publish {
        let mut etags = request.values("SIP-If-Match");
        let (etag, expires) = (etags.next().map(String::from), request.expires());
        if etags.next().is_some() {
            return Err((StatusCode::BAD_REQUEST, "SIP-If-Match must hold one entity tag".into()));
        }
        let publish = Publish { id, server, user, mailbox, etag, expires, summary };
        return Ok(Event::Publish(Box::new(publish)));
    }
    Ok(Event::Notify(Box::new(Notify {
        id,
        server,
        user,
        mailbox,
        call_id: request.call_id().into(),
        cseq: request.cseq(),
        from_tag: request.from().tag().map(String::from),
        to_tag: to.tag().map(String::from),
        contact: request.contacts().next().map(|contact| contact.uri.text.into()),
        route: request.addresses("Record-Route").map(|proxy| proxy.text.into()).collect(),
        state: subscription_state(request),
        summary,
    })))
}

/// None for an empty body, which says nothing of the lamp.
fn summary(request: &Request) -> Result<Option<Summary>, Fault> {
    let is_blank = request.body().trim_ascii().is_empty();
    if !is_blank && !request.content_type().is_some_and(|media| media.is(CONTENT_TYPE)) {
        return Err((
            StatusCode::UNSUPPORTED_MEDIA_TYPE,
            format!("the body must be {CONTENT_TYPE}"),
        ));
    }
    Summary::decode(request.body())
        .map_err(|error| (StatusCode::BAD_REQUEST, format!("message summary, {error}")))
}

fn subscription_state(request: &Request) -> Option<SubscriptionState> {
    let state = request.subscription_state()?;
    let seconds = |name| state.params.get(name).and_then(|value| value.parse().ok());
    Some(match state.is("terminated") {
        true => SubscriptionState::Terminated { retry_after: seconds("retry-after") },
        false => SubscriptionState::Live { expires: seconds("expires") },
    })
}
