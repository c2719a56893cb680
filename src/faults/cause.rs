//! The causes by which faults are grouped.

use serde::{Serialize, Serializer};
use sipinx_mappings::FailureKind;

macro_rules! causes {
    ($($variant:ident $id:literal $title:literal,)*) => {
        /// Why a number is not served, in the order in which an operator should look at them.
        #[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub enum Cause {
            $(#[doc = $title] $variant),*
        }

        impl Cause {
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            /// Its name in the API, the log and the metrics. Scripts rely on it.
            pub fn id(self) -> &'static str {
                match self {
                    $(Self::$variant => $id),*
                }
            }

            /// The heading of its group.
            pub fn title(self) -> &'static str {
                match self {
                    $(Self::$variant => $title),*
                }
            }
        }
    };
}

causes! {
    LinkDown "link-down" "Link down",
    NoRoute "no-route" "No route to the home",
    Overload "overload" "Gateway could not serve",
    WrongPassword "wrong-password" "Wrong password",
    UnknownUser "unknown-user" "Unknown user",
    WrongRealm "wrong-realm" "Wrong realm",
    WrongDomain "wrong-domain" "Wrong domain",
    AnotherUser "another-user" "Another user's name",
    BadCredentials "bad-credentials" "Unusable credentials",
    TooManyAttempts "too-many-attempts" "Too many wrong passwords",
    PinLocked "pin-locked" "Locked by wrong PINs",
    Displaced "displaced" "User moved to another phone",
    RegistrationRefused "registration-refused" "Registration refused",
    RegistrationExpired "registration-expired" "Phone stopped refreshing",
    NotRegistered "not-registered" "Message waiting, no phone",
    SubscriptionRefused "subscription-refused" "Subscription refused",
    NotSubscribed "not-subscribed" "Message waiting, phone not subscribed",
    PhoneUnreachable "phone-unreachable" "Phone does not answer",
    NotifyRefused "notify-refused" "Phone refuses its lamp",
    VoicemailNotAdmitted "voicemail-not-admitted" "Voicemail server not admitted",
    BadSummary "bad-summary" "Unreadable message summary",
    MalformedIndication "malformed-indication" "Unreadable QSIG message",
    IndicationRefused "indication-refused" "Indication refused",
    ServerSubscription "server-subscription" "Not subscribed to the voicemail server",
    LampRefused "lamp-refused" "Exchange refuses the lamp",
    LampUndelivered "lamp-undelivered" "Lamp not delivered",
    CallRefused "call-refused" "Call refused",
    NotServed "not-served" "Request not served",
    Other "other" "Other failure",
}

impl Cause {
    /// Phones ask for presence and the like all day long, and people misdial.
    pub fn is_routine(self) -> bool {
        matches!(self, Self::CallRefused | Self::NotServed)
    }
}

impl Serialize for Cause {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.id())
    }
}

/// What was being attempted. A failure stands until the same thing succeeds.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Topic {
    /// A phone's REGISTER.
    Registration,
    /// A phone's SUBSCRIBE for its lamp.
    Subscription,
    /// Our NOTIFY to a phone.
    Notification,
    /// A message centre's word about a mailbox, by SIP, HTTP or QSIG.
    Indication,
    /// Anything that leaves nobody without service, such as one call, or that the state shows.
    Other,
}

/// Sorts a failure that the protocol logic reports.
///
/// None for a refused SIP request: the front reports that, and knows who sent it.
pub(super) fn of_reported(kind: FailureKind) -> Option<(Topic, Cause)> {
    Some(match kind {
        FailureKind::RequestRefused => return None,
        FailureKind::RegistrationExpired => (Topic::Registration, Cause::RegistrationExpired),
        FailureKind::NotifyRefused => (Topic::Notification, Cause::NotifyRefused),
        FailureKind::PhoneUnreachable => (Topic::Notification, Cause::PhoneUnreachable),
        FailureKind::IndicationRefused => (Topic::Indication, Cause::IndicationRefused),
        FailureKind::IndicationUnreadable => (Topic::Indication, Cause::MalformedIndication),
        _ => (Topic::Other, Cause::Other),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_manual_explains_every_cause() {
        let manual = include_str!("../../docs/troubleshooting.md");
        for cause in Cause::ALL {
            assert!(manual.contains(&format!("| `{}` |", cause.id())), "{cause:?}");
        }
    }
}
