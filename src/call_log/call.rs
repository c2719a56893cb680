//! One call, as the API gives it and as a line of the file.

use std::time::Duration;

use chrono::{DateTime, SubsecRound, Utc};
use serde::{Serialize, Serializer};
use sipinx_codec::q931::Cause;
use sipinx_codec::sip::StatusCode;
use sipinx_mappings::Time;
use sipinx_mappings::calls::{
    CallRecord, CallState, CallView, ClearedBy, Identity, NON_SELECTED_USER, Peer,
};

use crate::trace::mask_dialled_pin;

/// A peer chooses its Call-ID, and must not choose how much memory its record takes.
const LONGEST_CALL_ID: usize = 256;

/// The node's time and the time of day, at one moment.
#[derive(Clone, Copy)]
pub struct Reading(Time, DateTime<Utc>);

impl Reading {
    pub fn at(now: Time) -> Self {
        Self(now, Utc::now().trunc_subsecs(3))
    }

    fn date(self, then: Time) -> DateTime<Utc> {
        self.1 - (self.0 - then)
    }
}

/// A call in progress, or one that has ended.
pub struct Call {
    pub view: CallView,
    pub end: Option<End>,
    reading: Reading,
}

pub struct End {
    at: Time,
    pub outcome: Outcome,
    cleared_by: ClearedBy,
    pub cause: u8,
    status: Option<u16>,
    pub reason: String,
}

/// How a call ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Outcome {
    Completed,
    Cancelled,
    Busy,
    NoAnswer,
    Declined,
    Failed,
    Dropped,
}

impl Outcome {
    pub const ALL: [Self; 7] = {
        use Outcome::*;
        [Completed, Cancelled, Busy, NoAnswer, Declined, Failed, Dropped]
    };

    fn of(was_answered: bool, by: ClearedBy, cause: u8, status: Option<u16>) -> Self {
        let (cause, status) = (Cause::from_code(cause), status.map(StatusCode::from));
        // Cause 31 also stands for any response that has no cause of its own (RFC 4497, table 2).
        let hung_up = matches!(
            (cause, status),
            (Cause::NormalClearing | NON_SELECTED_USER, _)
                | (
                    Cause::NormalUnspecified,
                    None | Some(
                        StatusCode::TEMPORARILY_UNAVAILABLE | StatusCode::REQUEST_TERMINATED
                    )
                )
        );
        match (cause, by) {
            _ if was_answered && hung_up => Self::Completed,
            _ if was_answered => Self::Dropped,
            (Cause::UserBusy, _) => Self::Busy,
            (Cause::NoAnswer, _) | (Cause::NoUserResponding, ClearedBy::Called) => Self::NoAnswer,
            (_, ClearedBy::Called) if hung_up || status == Some(StatusCode::DECLINE) => {
                Self::Declined
            }
            _ if hung_up => Self::Cancelled,
            _ => Self::Failed,
        }
    }

    /// Its name in the API, the file and the metrics. Scripts rely on it.
    pub fn id(self) -> &'static str {
        match self {
            Self::Completed => "completed",
            Self::Cancelled => "cancelled",
            Self::Busy => "busy",
            Self::NoAnswer => "no-answer",
            Self::Declined => "declined",
            Self::Failed => "failed",
            Self::Dropped => "dropped",
        }
    }

    /// Whether neither party chose it.
    pub fn is_failure(self) -> bool {
        matches!(self, Self::Failed | Self::Dropped)
    }
}

impl Call {
    pub fn in_progress(mut view: CallView, reading: Reading) -> Self {
        mask_dialled_pin(&mut view.dialled);
        Self { view, end: None, reading }
    }

    pub fn ended(record: CallRecord, reading: Reading) -> Self {
        let CallRecord { call: mut view, ended: at, cleared_by, cause, status, mut reason, .. } =
            record;
        mask_dialled_pin(&mut view.dialled);
        mask_dialled_pin(&mut reason);
        for id in view.sip_call_ids.iter_mut().filter(|id| id.len() > LONGEST_CALL_ID) {
            *id = format!("{id:.LONGEST_CALL_ID$}");
        }
        let outcome = Outcome::of(view.answered.is_some(), cleared_by, cause, status);
        // Table 1 of RFC 4497 has no response for a caller who hangs up.
        let status = if outcome == Outcome::Cancelled {
            Some(StatusCode::REQUEST_TERMINATED.as_u16())
        } else {
            status
        };
        Self { view, end: Some(End { at, outcome, cleared_by, cause, status, reason }), reading }
    }

    /// Whose call it is: a phone's own, or else that of whoever was called.
    pub fn number(&self) -> &str {
        match (&self.view.from, &self.view.called_user) {
            (Peer::Phone(account), _) => {
                self.view.caller.number.as_deref().unwrap_or(account.as_str())
            }
            (_, Some(user)) => user.as_str(),
            (_, None) => &self.view.dialled,
        }
    }

    pub fn started(&self) -> DateTime<Utc> {
        self.reading.date(self.view.started)
    }

    pub fn ended_at(&self) -> Option<DateTime<Utc>> {
        self.end.as_ref().map(|end| self.reading.date(end.at))
    }

    /// From its answer to its end, or to now.
    pub fn length(&self) -> Option<Duration> {
        let until = self.end.as_ref().map_or(self.reading.0, |end| end.at);
        self.view.answered.map(|answered| until - answered)
    }

    pub fn has_failed(&self) -> bool {
        self.end.as_ref().is_some_and(|end| end.outcome.is_failure())
    }

    pub(super) fn log(&self) {
        let (call, Some(End { cause, reason, .. })) = (&self.view, &self.end) else { return };
        tracing::info!(
            from = call.from.to_string(),
            caller = call.caller.number,
            dialled = call.dialled,
            to = call.to.as_ref().map(ToString::to_string),
            seconds = self.length().map(|length| length.as_secs()),
            cause,
            reason,
            "call ended"
        );
    }
}

/// The fields of `Call` in `openapi.json`.
#[derive(Serialize)]
struct Fields<'a> {
    id: u64,
    number: &'a str,
    state: State,
    caller: Party<'a>,
    dialled: &'a str,
    connected: Option<Party<'a>>,
    from: Side<'a>,
    to: Option<Side<'a>>,
    diverted_by: &'a [String],
    transfers: u32,
    emergency: bool,
    started: DateTime<Utc>,
    answered: Option<DateTime<Utc>>,
    ended: Option<DateTime<Utc>>,
    seconds: Option<u64>,
    outcome: Option<&'static str>,
    cleared_by: Option<ClearedBy>,
    cause: Option<u8>,
    status: Option<u16>,
    reason: Option<&'a str>,
    sip_call_ids: &'a [String],
}

#[derive(Serialize)]
#[serde(rename_all = "lowercase")]
enum State {
    Ended,
    #[serde(untagged)]
    InProgress(CallState),
}

#[derive(Serialize)]
struct Party<'a> {
    number: Option<&'a str>,
    name: Option<&'a str>,
    restricted: bool,
}

impl<'a> Party<'a> {
    fn of(it: &'a Identity) -> Self {
        Self {
            number: it.number.as_deref(),
            name: it.name.as_deref(),
            restricted: it.is_restricted,
        }
    }
}

#[derive(Serialize)]
struct Side<'a> {
    kind: &'static str,
    name: Option<&'a str>,
}

impl<'a> Side<'a> {
    fn of(peer: &'a Peer) -> Self {
        let (kind, name) = peer.kind_and_name();
        Self { kind, name }
    }
}

impl Serialize for Call {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let (view, end) = (&self.view, self.end.as_ref());
        let fields = Fields {
            id: view.id.0,
            number: self.number(),
            state: end.map_or(State::InProgress(view.state), |_| State::Ended),
            caller: Party::of(&view.caller),
            dialled: &view.dialled,
            connected: view.connected.as_ref().map(Party::of),
            from: Side::of(&view.from),
            to: view.to.as_ref().map(Side::of),
            diverted_by: &view.diverted_by,
            transfers: view.transfers,
            emergency: view.is_emergency,
            started: self.started(),
            answered: view.answered.map(|at| self.reading.date(at)),
            ended: self.ended_at(),
            seconds: self.length().map(|length| length.as_secs()),
            outcome: end.map(|end| end.outcome.id()),
            cleared_by: end.map(|end| end.cleared_by),
            cause: end.map(|end| end.cause),
            status: end.and_then(|end| end.status),
            reason: end.map(|end| end.reason.as_str()),
            sip_call_ids: &view.sip_call_ids,
        };
        fields.serialize(serializer)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_an_end_that_neither_party_chose_is_a_failure() {
        use ClearedBy::{Called, Caller, Gateway};
        for (by, cause, status, outcome) in [
            (Called, 16, None, Outcome::Completed),
            (Caller, 31, None, Outcome::Completed),
            (Caller, 38, None, Outcome::Dropped),
            (Gateway, 41, None, Outcome::Dropped),
            (Caller, 16, Some(487), Outcome::Cancelled),
            (Caller, 26, Some(500), Outcome::Cancelled),
            (Caller, 38, Some(503), Outcome::Failed),
            (Called, 17, Some(486), Outcome::Busy),
            (Gateway, 19, Some(480), Outcome::NoAnswer),
            (Called, 18, Some(480), Outcome::NoAnswer),
            (Gateway, 18, Some(408), Outcome::Failed),
            (Called, 21, Some(603), Outcome::Declined),
            (Called, 21, Some(403), Outcome::Failed),
            (Called, 31, Some(488), Outcome::Failed),
            (Gateway, 20, Some(480), Outcome::Failed),
        ] {
            assert_eq!(Outcome::of(status.is_none(), by, cause, status), outcome, "{cause}");
        }
    }
}
