//! Tells the operator of each refusal: whose number it concerns, and its cause.

use sipinx_codec::summary::CONTENT_TYPE;
use sipinx_mappings::sip::{Package, Transport};
use sipinx_mappings::{PisnNumber, Users};

use super::admission::{Denied, Sender, user_named};
use super::names::Names;
use crate::faults::{Cause, Failures, Report, Topic, Trust};
use crate::sip::{Incoming, Method, Refusal, Request, Response, StatusCode, Uri};

/// Whom a request concerns, and how sure that is.
#[derive(Clone, Copy)]
pub(super) struct Subject {
    number: Option<PisnNumber>,
    is_known: bool,
    topic: Topic,
    trust: Trust,
    /// The user whom a phone calls, or tries to register in place of its own.
    other: Option<PisnNumber>,
}

impl Subject {
    /// As the request itself has it, with nothing proved.
    pub fn claimed(incoming: &Incoming, names: &Names, users: Option<&Users>) -> Self {
        let request = &incoming.request;
        let named = |uri: Uri| {
            let by_name = || Some(user_named(users?, &uri.user()?)?.number);
            names.number(&uri).or_else(by_name)
        };
        let number = match request.method() {
            Method::Register => named(request.to().uri),
            Method::Notify | Method::Publish if is_an_indication(request) => {
                addressee(request, names)
            }
            Method::Notify | Method::Publish => {
                addressee(request, names).or_else(|| named(request.from().uri))
            }
            _ => named(request.from().uri),
        };
        let is_known = users.zip(number).is_some_and(|(users, it)| users.get(it).is_some());
        let trust = match incoming.flow.transport {
            Transport::Udp => Trust::None,
            _ => Trust::Address,
        };
        Self { number, is_known, topic: topic_of(request), trust, other: None }
    }

    pub fn admitted(incoming: &Incoming, sender: Sender, names: &Names, users: &Users) -> Self {
        let request = &incoming.request;
        let (topic, trust) = (topic_of(request), Trust::Admitted);
        let is_user = |number: &PisnNumber| users.get(*number).is_some();
        match sender {
            Sender::User { user, .. } => {
                let other = match request.method() {
                    Method::Register => names.number(&request.to().uri),
                    Method::Invite => addressee(request, names),
                    _ => None,
                };
                let other = other.filter(|other| *other != user.number).filter(is_user);
                Self { number: Some(user.number), is_known: true, topic, trust, other }
            }
            Sender::Trunk | Sender::Voicemail(_) => {
                let number = addressee(request, names);
                // From a server, another Event is an indication gone wrong.
                let topic = if matches!(sender, Sender::Trunk) { topic } else { Topic::Indication };
                Self {
                    number,
                    is_known: number.as_ref().is_some_and(is_user),
                    topic,
                    trust,
                    other: None,
                }
            }
        }
    }

    /// Notes the final answer to the request, be it a success or a refusal.
    pub fn answered(self, failures: &Failures, incoming: &Incoming, response: &Response) {
        self.note_admission(failures, incoming);
        let status = response.status();
        // A hot-desking code that has worked is declined, for want of a call to accept.
        if status.as_u16() < 400 || status == StatusCode::DECLINE {
            let makes_good = match self.topic {
                Topic::Other => false,
                // Without a body it says nothing of the lamp.
                Topic::Indication => !incoming.request.body().trim_ascii().is_empty(),
                _ => true,
            };
            if let Some(number) = self.number.filter(|_| makes_good) {
                failures.resolve(number, self.topic, Some(incoming.source.ip()));
            }
            return;
        }
        self.refused(failures, incoming, response, self.cause_of(incoming, status));
    }

    fn note_admission(self, failures: &Failures, incoming: &Incoming) {
        if let (Some(number), Topic::Indication, Trust::Admitted) =
            (self.number, self.topic, self.trust)
        {
            failures.challenge_met(number, incoming.source.ip());
        }
    }

    /// Notes a refusal by the stack. That has logged a malformed request itself.
    pub fn unread(self, failures: &Failures, incoming: &Incoming, response: &Response) {
        match response.status() {
            StatusCode::SERVICE_UNAVAILABLE => {
                self.refused(failures, incoming, response, Cause::Overload)
            }
            status => {
                let cause = self.cause_of(incoming, status);
                failures.keep(self.report(incoming, response, cause, &warning_of(response)));
            }
        }
    }

    fn cause_of(self, incoming: &Incoming, status: StatusCode) -> Cause {
        match (self.topic, status) {
            (Topic::Registration, _) => Cause::RegistrationRefused,
            (Topic::Subscription, _) => Cause::SubscriptionRefused,
            (Topic::Indication, StatusCode::BAD_REQUEST | StatusCode::UNSUPPORTED_MEDIA_TYPE) => {
                Cause::BadSummary
            }
            (Topic::Indication, _) => Cause::IndicationRefused,
            _ if incoming.request.method() == Method::Invite => Cause::CallRefused,
            _ => Cause::NotServed,
        }
    }

    /// Notes a refusal whose Warning header says all that there is to say.
    pub fn refused(
        self,
        failures: &Failures,
        incoming: &Incoming,
        response: &Response,
        cause: Cause,
    ) {
        self.note_admission(failures, incoming);
        let cause = match (self.topic, cause) {
            // Unlike presence and the like, it leaves a lamp wrong.
            (Topic::Indication, Cause::NotServed) => Cause::IndicationRefused,
            _ => cause,
        };
        let report = self.report(incoming, response, cause, &warning_of(response));
        if let Some(other) = self.other {
            // Any user can name any other.
            let trust = if cause == Cause::CallRefused { self.trust } else { Trust::Address };
            failures.keep(Report { number: Some(other), trust, ..report.clone() });
        }
        // The phone is meant for the other user, so its own is not short of anything.
        let is_aside = self.other.is_some() && cause == Cause::AnotherUser;
        failures
            .record(Report { topic: if is_aside { Topic::Other } else { self.topic }, ..report });
    }

    /// Notes why a sender was not admitted. It is told less: not whether the name exists.
    pub fn denied(self, failures: &Failures, incoming: &Incoming, denied: &Denied, users: &Users) {
        let Denied { response, refusal } = denied;
        let is_indication = self.topic == Topic::Indication;
        let Some(refusal) = refusal else {
            let cause = match incoming.request.method() {
                // This is how the subscriptions from before our restart end.
                _ if response.status() == StatusCode::CALL_DOES_NOT_EXIST => return,
                _ if is_indication => Cause::VoicemailNotAdmitted,
                Method::Notify | Method::Publish => Cause::NotServed,
                _ => Cause::UnknownUser,
            };
            return self.refused(failures, incoming, response, cause);
        };
        let Some((cause, why, trust)) = self.explain(refusal, users) else {
            if is_indication {
                let why = "it was asked for the password of a [[voicemail]], and has not given it";
                failures.await_credentials(self.report(
                    incoming,
                    response,
                    Cause::VoicemailNotAdmitted,
                    why,
                ));
            }
            return;
        };
        if response.status().is_challenge() {
            failures.count_challenged();
        }
        let cause = if is_indication { Cause::VoicemailNotAdmitted } else { cause };
        failures.record(Report { trust, ..self.report(incoming, response, cause, &why) });
    }

    /// None for a challenge that a sound phone meets by itself.
    fn explain(self, refusal: &Refusal, users: &Users) -> Option<(Cause, String, Trust)> {
        let user =
            self.number.filter(|_| self.topic != Topic::Indication).and_then(|it| users.get(it));
        let (cause, why) = match refusal {
            Refusal::Absent | Refusal::Stale | Refusal::Replayed => return None,
            Refusal::Realm(realm) => {
                (Cause::WrongRealm, format!("the credentials are for the wrong realm, {realm:?}"))
            }
            Refusal::Malformed(fault) => {
                (Cause::BadCredentials, format!("the Authorization header {fault}"))
            }
            Refusal::AnotherCall => {
                (Cause::BadCredentials, "the credentials are for a call to another number".into())
            }
            Refusal::Algorithm => {
                (Cause::BadCredentials, "the digest algorithm is not in `sip.digest`".into())
            }
            Refusal::Guessing { .. } => {
                (Cause::TooManyAttempts, "too many wrong passwords have come from there".into())
            }
            Refusal::UnknownName(name) => {
                let expected = user.map(|user| {
                    let own = user.auth_name.as_deref().unwrap_or(user.number.as_str());
                    format!("; this user's is {own:?}")
                });
                let expected = expected.unwrap_or_default();
                (Cause::UnknownUser, format!("the digest name {name:?} is unknown{expected}"))
            }
            Refusal::NoDigest(name, algorithm) => {
                let algorithm = algorithm.as_str();
                (
                    Cause::BadCredentials,
                    format!("{name:?} has no password, and no {algorithm} digest"),
                )
            }
            Refusal::WrongPassword(name) => match user_named(users, name).zip(user) {
                Some((named, user)) if named.number != user.number => {
                    (Cause::AnotherUser, format!("the digest name {name:?} is another user's"))
                }
                _ => (Cause::WrongPassword, format!("the password is wrong for {name:?}")),
            },
        };
        Some((cause, why, if refusal.proves_address() { Trust::Address } else { self.trust }))
    }

    fn report(self, incoming: &Incoming, response: &Response, cause: Cause, why: &str) -> Report {
        let Self { number, is_known, topic, trust, .. } = self;
        let (method, peer) = (incoming.request.method_name(), incoming.source);
        let (address, status) = (peer.ip().to_canonical(), response.status().as_u16());
        let text = format!("{method} from {address} got {status}: {why}");
        Report { number, is_known, topic, cause, text, peer: Some(peer), trust }
    }
}

/// The user who is called, or the mailbox that is reported on.
fn addressee(request: &Request, names: &Names) -> Option<PisnNumber> {
    // In a subscription of ours, the mailbox is the far end of the dialog.
    if request.method() == Method::Notify && request.to().tag().is_some() {
        return names.number(&request.from().uri);
    }
    names.number(&request.uri()).or_else(|| names.number(&request.to().uri))
}

fn warning_of(response: &Response) -> String {
    let warning = response.header("Warning").and_then(|it| it.split_once('"')?.1.strip_suffix('"'));
    warning.unwrap_or_default().replace("\\\"", "\"")
}

fn topic_of(request: &Request) -> Topic {
    match request.method() {
        Method::Register => Topic::Registration,
        Method::Subscribe if is_about_a_lamp(request) => Topic::Subscription,
        Method::Notify | Method::Publish if is_an_indication(request) => Topic::Indication,
        _ => Topic::Other,
    }
}

/// A NOTIFY or PUBLISH with a message summary is meant as one, whatever its Event says.
fn is_an_indication(request: &Request) -> bool {
    is_about_a_lamp(request) || request.content_type().is_some_and(|media| media.is(CONTENT_TYPE))
}

/// A request that lacks its Event is taken for one about a lamp, which is the likeliest.
fn is_about_a_lamp(request: &Request) -> bool {
    request.event().is_none_or(|event| event.is(Package::MessageSummary.as_str()))
}
