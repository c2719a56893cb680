//! The dial plan: who may call, and where a number leads. A 302 and a bridged call both follow it.

use sipinx_codec::sip::{StatusCode as Status, sip_uri};

use super::{State, deregistration, hot_desk};
use crate::mobility::{self, Context};
use crate::{CallOption, HostingAddress, PisnNumber};

/// Where a call goes.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Destination {
    /// The phones of this account.
    Terminal(PisnNumber),
    /// A number behind a link.
    Pisn(PisnNumber),
    /// One of our home users, who is at this hosting address or visitPINX.
    Away(PisnNumber),
    /// A number that only the trunk leads to.
    Trunk(PisnNumber),
    /// A voicemail server, by the URI that takes its calls.
    Voicemail(String),
}

/// Why a number leads nowhere.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Unroutable {
    #[error("{0} is not a user here, and no link leads to it")]
    Unknown(PisnNumber),
    #[error("nobody is registered at {0}")]
    Vacant(PisnNumber),
    #[error("{0} is not registered for incoming calls")]
    NotRegistered(PisnNumber),
    #[error("{0} is in the PISN, and no trunk is configured, nor a `sip` link in bridge mode")]
    NoTrunk(PisnNumber),
    #[error("the voicemail {0} has no address for calls: give its [[voicemail]] a `server`")]
    NoVoicemailAddress(PisnNumber),
}

impl Unroutable {
    pub fn status(self) -> Status {
        match self {
            Self::Unknown(_) => Status::NOT_FOUND,
            _ => Status::TEMPORARILY_UNAVAILABLE,
        }
    }
}

/// Why a terminal may not call.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Barred {
    #[error("the session of {0} has run out; register again")]
    SessionOver(PisnNumber),
    #[error("the home of {0} has granted no outgoing calls")]
    NoCalls(PisnNumber),
}

/// Of the prefixes of links and of `trunk_routes`, the longest wins, and a link wins a tie.
pub(crate) fn destination(
    mobility: &mobility::State,
    cx: &Context,
    number: PisnNumber,
) -> Result<Destination, Unroutable> {
    let calls = &cx.options.calls;
    let link = cx.settings.links.iter().filter_map(|link| link.matches(number)).max();
    let outward = link.is_some() && link >= calls.trunk_match(number);
    let outward = if outward { Destination::Pisn(number) } else { Destination::Trunk(number) };
    if calls.emergency.contains(&number) && (link.is_some() || cx.settings.sip.trunk.is_some()) {
        return Ok(outward);
    }
    let at = |terminal| match mobility.visits_at(terminal).iter().any(hot_desk::takes_calls) {
        true => Ok(Destination::Terminal(terminal)),
        false => Err(Unroutable::NotRegistered(number)),
    };
    if let Some(terminal) = mobility.terminal_at(HostingAddress(number)) {
        return at(terminal);
    }
    if cx.settings.messages.is_centre_here(number) {
        return match calls.voicemail_host(number) {
            Some(host) => Ok(Destination::Voicemail(sip_uri(number, host))),
            None => Err(Unroutable::NoVoicemailAddress(number)),
        };
    }
    match mobility::locate(mobility, cx, number) {
        mobility::Destination::Here { terminal } => at(terminal),
        mobility::Destination::Away(address) => Ok(Destination::Away(address)),
        _ if cx.settings.hosting_pool.contains(number) => Err(Unroutable::Vacant(number)),
        mobility::Destination::Unknown if link.is_some() => Ok(outward),
        _ if cx.users.get(number).is_some() => Err(Unroutable::NotRegistered(number)),
        _ if calls.trunk_match(number).is_some() => Ok(Destination::Trunk(number)),
        _ => Err(Unroutable::Unknown(number)),
    }
}

/// The URI of a number at the trunk.
pub(crate) fn at_trunk(cx: &Context, number: PisnNumber) -> Result<String, Unroutable> {
    let trunk = cx.settings.sip.trunk.as_ref().ok_or(Unroutable::NoTrunk(number))?;
    Ok(sip_uri(number, trunk))
}

/// The user whose session a terminal's outgoing calls count against: the newest guest who may call
/// out, or else the phone's own user.
pub(crate) fn calling_user(
    state: &State,
    mobility: &mobility::State,
    terminal: PisnNumber,
) -> Result<Option<PisnNumber>, Barred> {
    let visits = mobility.visits_at(terminal);
    let sessions = visits.iter().filter(|visit| visit.option != CallOption::InCall);
    match sessions.max_by_key(|visit| visit.user != terminal) {
        None if deregistration::is_session_over(state, terminal) => {
            Err(Barred::SessionOver(terminal))
        }
        Some(visit) if visit.calls_left == Some(0) => Err(Barred::NoCalls(visit.user)),
        visit => Ok(visit.map(|visit| visit.user)),
    }
}

/// Logs an emergency call with its desk, and whoever is logged in there.
pub(crate) fn log_emergency(
    mobility: &mobility::State,
    cx: &Context,
    number: PisnNumber,
    desk: PisnNumber,
) {
    let name = cx.users.get(desk).and_then(|user| user.name.as_deref());
    let guest = hot_desk::guests(mobility, desk).pop().map(|visit| visit.user);
    tracing::warn!(dialled = %number, %desk, name, guest = guest.map(tracing::field::display), "emergency call");
}
