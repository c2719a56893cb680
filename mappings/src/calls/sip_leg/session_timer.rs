//! Session timers (RFC 4028), which clear a call whose peer has gone without a BYE.

use std::time::Duration;

use sipinx_codec::q931::Cause;
use sipinx_codec::sip::{Message, Method, Request, Response, StatusCode as Status, Tagged};

use super::{Phase, SipLeg, supports};
use crate::calls::media::glare_pause;
use crate::calls::{Clearing, Io, LegTimer};

/// The least interval that the RFC allows, in seconds.
pub(super) const LEAST: u32 = 90;
/// When a refresh that could not be made is tried again.
const RETRY: Duration = Duration::from_secs(3);
/// How often in a row a request is sent again after a refusal that may pass.
const MOST_RETRIES: u8 = 3;

#[derive(Default)]
pub(super) struct SessionTimer {
    /// What has been agreed, and the least that the peer takes, in seconds.
    interval: Option<u32>,
    least: Option<u32>,
    peer_refreshes: bool,
    allows_update: bool,
    retries: u8,
}

impl SessionTimer {
    fn interval(&self, io: &Io) -> u32 {
        self.interval
            .unwrap_or(io.cx.options.calls.session_expires)
            .max(self.least.unwrap_or(LEAST))
    }

    /// Section 7.1.
    pub fn ask(&self, request: &mut Request, io: &Io) {
        request.add("Session-Expires", self.interval(io));
        self.least.into_iter().for_each(|least| request.add("Min-SE", least));
    }

    /// Takes a 422. True if the request is worth sending again (section 7.3).
    pub fn raise(&mut self, response: &Response, io: &Io) -> bool {
        let is_too_small = response.status() == Status::SESSION_INTERVAL_TOO_SMALL;
        let least =
            seconds(response, "Min-SE").filter(|it| is_too_small && *it > self.interval(io));
        self.least = least.or(self.least);
        least.is_some() && self.may_retry()
    }

    fn may_retry(&mut self) -> bool {
        self.retries = self.retries.saturating_add(1);
        self.retries <= MOST_RETRIES
    }

    /// Section 7.2. Where the peer has no timer, we refresh, and so find out if it has gone.
    pub fn on_granted(&mut self, response: &Response, io: &mut Io) {
        self.interval = seconds(response, "Session-Expires").or(self.interval);
        self.peer_refreshes = names_refresher(response, "uas");
        self.restart(response, io);
    }

    /// Whatever the peer refuses, it is still there. But its own timer runs on, so a request that
    /// was `only_a_refresh` is soon sent again, if it may then succeed.
    pub fn on_refused(&mut self, status: Status, only_a_refresh: bool, io: &mut Io) {
        let lacks_method = matches!(status, Status::METHOD_NOT_ALLOWED | Status::NOT_IMPLEMENTED);
        let may_pass = matches!(
            status,
            Status::REQUEST_PENDING
                | Status::SERVER_INTERNAL_ERROR
                | Status::SESSION_INTERVAL_TOO_SMALL
        );
        let may_pass = may_pass || lacks_method && std::mem::take(&mut self.allows_update);
        if only_a_refresh && may_pass && self.may_retry() {
            let pause = glare_pause(&mut io.shared.random);
            io.time(LegTimer::Refresh, Some(pause));
        } else {
            self.start(io);
        }
    }

    /// Section 9.
    pub fn grant(&mut self, request: &Request, response: &mut Response, io: &mut Io) {
        let asked = seconds(request, "Session-Expires");
        self.least = seconds(request, "Min-SE").map(|it| it.max(LEAST)).max(self.least);
        let ours = io.cx.options.calls.session_expires;
        self.interval = Some(asked.map_or(ours, |asked| asked.min(ours)));
        let has_timer = supports(request, "timer");
        self.peer_refreshes = has_timer && asked.is_some() && !names_refresher(request, "uas");
        let refresher = if self.peer_refreshes { "uac" } else { "uas" };
        response
            .add("Session-Expires", format_args!("{};refresher={refresher}", self.interval(io)));
        if has_timer {
            response.add("Require", "timer");
        }
        self.restart(request, io);
    }

    fn restart(&mut self, theirs: &Message, io: &mut Io) {
        self.allows_update |= theirs.has_token("Allow", "UPDATE");
        self.start(io);
    }

    /// Section 10. A refresh of ours that has no response ends the call, and needs no second timer.
    fn start(&mut self, io: &mut Io) {
        let interval = Duration::from_secs(self.interval(io).into());
        let end = interval - (interval / 3).min(Duration::from_secs(32));
        self.retries = 0;
        io.time(LegTimer::Refresh, (!self.peer_refreshes).then_some(interval / 2));
        io.time(LegTimer::Supervision, self.peer_refreshes.then_some(end));
    }
}

impl SipLeg {
    pub fn on_timer(&mut self, timer: LegTimer, io: &mut Io) {
        match timer {
            _ if !matches!(self.phase, Phase::Confirmed) => {}
            LegTimer::Supervision => {
                self.abort(
                    Clearing::local(Cause::RecoveryOnTimerExpiry, "the session was not refreshed"),
                    io,
                );
            }
            LegTimer::Refresh if !self.is_quiet() => io.time(timer, Some(RETRY)),
            LegTimer::Refresh if self.timer.allows_update => {
                self.refresh(Method::Update, None, None, io)
            }
            LegTimer::Refresh => self.refresh(Method::Invite, self.session.repeat(), None, io),
        }
    }
}

pub(super) fn check(request: &Request) -> Result<(), Clearing> {
    match seconds(request, "Session-Expires") {
        Some(..LEAST) if supports(request, "timer") => {
            let text = format!("a session lasts at least {LEAST} seconds");
            Err(Clearing::refusal(Status::SESSION_INTERVAL_TOO_SMALL, text))
        }
        _ => Ok(()),
    }
}

fn header<'a>(message: &'a Message, name: &str) -> Option<Tagged<'a>> {
    let compact = || message.header("x").filter(|_| name == "Session-Expires");
    message.header(name).or_else(compact).map(Tagged::parse)
}

fn seconds(message: &Message, name: &str) -> Option<u32> {
    header(message, name)?.value.parse().ok()
}

fn names_refresher(message: &Message, side: &str) -> bool {
    let refresher = header(message, "Session-Expires").and_then(|it| it.params.get("refresher"));
    refresher.is_some_and(|it| it.eq_ignore_ascii_case(side))
}
