//! The state machines of RFC 3261 section 17, on a simulated clock.

use std::time::Duration;

use tokio::time::Instant;

use super::server::MEMORY;
use super::{ClientId, Clients, Event, Failure, ServerId, Servers, Wire};
use crate::sip::Transport::{self, Tcp, Udp};
use crate::sip::testing::{flow, read_request, request};
use crate::sip::{Flow, Request, Response, ResponseExt};

/// Everything sent, with its time in milliseconds.
#[derive(Default)]
struct Record {
    now: u64,
    sent: Vec<(u64, String)>,
}

impl Wire for Record {
    fn send(&mut self, _: &Flow, octets: &[u8]) {
        self.sent.push((self.now, String::from_utf8_lossy(octets).into_owned()));
    }
}

struct Bench {
    servers: Servers,
    clients: Clients,
    wire: Record,
    flow: Flow,
    start: Instant,
}

impl Bench {
    fn new(transport: Transport) -> Bench {
        let (servers, clients, wire) = Default::default();
        let flow = flow(transport, "192.0.2.7:5062");
        Bench { servers, clients, wire, flow, start: Instant::now() }
    }

    fn now(&self) -> Instant {
        self.start + Duration::from_millis(self.wire.now)
    }

    fn run_until(&mut self, milliseconds: u64) -> Vec<Event> {
        let mut events = Vec::new();
        while let Some(at) = self.next_wake().filter(|at| *at <= milliseconds) {
            self.wire.now = at;
            events.extend(self.servers.wake(self.now(), &mut self.wire));
            events.extend(self.clients.wake(self.now(), &mut self.wire));
        }
        self.wire.now = milliseconds;
        events
    }

    fn next_wake(&self) -> Option<u64> {
        let at = self.servers.next_wake().into_iter().chain(self.clients.next_wake()).min()?;
        Some((at - self.start).as_millis() as u64)
    }

    /// When each message that starts so was sent.
    fn times(&self, start: &str) -> Vec<u64> {
        let sent = self.wire.sent.iter();
        sent.filter(|(_, text)| text.starts_with(start)).map(|(at, _)| *at).collect()
    }

    fn last_request(&self) -> Request {
        read_request(&self.wire.sent.last().unwrap().1)
    }

    fn begin(&mut self, request: &Request) -> ServerId {
        let id = ServerId::of(request, request.method(), &self.flow);
        self.servers.begin(id, request, self.flow, self.now());
        id
    }

    fn serve(&mut self, request: &Request, status: u16) -> ServerId {
        let id = self.begin(request);
        self.servers.respond(id, &Response::to(request, status), self.now(), &mut self.wire);
        id
    }

    fn absorbs(&mut self, request: &Request) -> bool {
        let id = ServerId::of(request, request.method(), &self.flow);
        self.servers.absorb(id, &self.flow, &mut self.wire)
    }

    fn send(&mut self, method: &str) -> (ClientId, Request) {
        let via = format!("Via: SIP/2.0/UDP 192.0.2.1;branch={}", self.clients.new_branch());
        let (id, request) = (self.clients.new_id(), request(method, &[&via, "Route: <sip:p;lr>"]));
        self.clients.start(id, request.clone(), self.flow, self.now(), &mut self.wire);
        (id, request)
    }

    /// Whether the user hears of this answer.
    fn answer(&mut self, request: &Request, status: u16) -> bool {
        let response = Response::with_tag(request, status, "theirs");
        self.clients.on_response(response, self.flow, self.now(), &mut self.wire).is_some()
    }
}

const UP_TO_T2: [u64; 11] = [0, 500, 1500, 3500, 7500, 11500, 15500, 19500, 23500, 27500, 31500];

fn timed_out(events: &[Event]) -> bool {
    matches!(events, [Event::Failed { failure: Failure::Timeout, .. }])
}

#[test]
fn an_unanswered_request_is_sent_again_until_it_times_out() {
    for (transport, method, times) in [
        (Udp, "NOTIFY", &UP_TO_T2[..]),
        (Udp, "INVITE", &[0, 500, 1500, 3500, 7500, 15500, 31500]),
        (Tcp, "NOTIFY", &[0]),
        (Tcp, "INVITE", &[0]),
    ] {
        let mut bench = Bench::new(transport);
        bench.send(method);
        assert!(bench.run_until(31_999).is_empty());
        assert!(timed_out(&bench.run_until(32_000)));
        assert_eq!((bench.times(method), bench.next_wake()), (times.to_vec(), None));
    }
}

#[test]
fn a_provisional_answer_slows_a_request_and_a_final_one_ends_it() {
    let mut bench = Bench::new(Udp);
    let (_, notify) = bench.send("NOTIFY");
    assert!(bench.answer(&notify, 100));
    bench.run_until(9000);
    assert!(bench.answer(&notify, 200));
    assert!(!bench.answer(&notify, 200));
    assert!(bench.run_until(60_000).is_empty());
    assert_eq!(bench.times("NOTIFY"), [0, 500, 4500, 8500]);
}

#[test]
fn an_answer_to_another_branch_or_method_is_dropped() {
    let mut bench = Bench::new(Udp);
    let (_, notify) = bench.send("NOTIFY");
    assert!(!bench.answer(&request("NOTIFY", &[]), 200));
    assert!(!bench.answer(&request("BYE", &[&format!("Via: {}", notify.top_via().text)]), 200));
    assert!(timed_out(&bench.run_until(32_000)));
}

#[test]
fn a_refused_invite_is_acknowledged_each_time_and_reported_once() {
    let mut bench = Bench::new(Udp);
    let (_, invite) = bench.send("INVITE");
    assert!(bench.answer(&invite, 486));
    bench.run_until(500);
    assert!(!bench.answer(&invite, 486));
    assert!(bench.run_until(60_000).is_empty());
    assert_eq!((bench.times("INVITE"), bench.times("ACK")), (vec![0], vec![0, 500]));
    let ack = bench.last_request();
    assert_eq!(ack.top_via().text, invite.top_via().text);
    assert_eq!((ack.to().tag(), ack.header("Route")), (Some("theirs"), Some("<sip:p;lr>")));
}

#[test]
fn the_users_ack_answers_each_repeat_of_a_success() {
    let mut bench = Bench::new(Udp);
    let (id, invite) = bench.send("INVITE");
    assert!(bench.answer(&invite, 200));
    bench.run_until(10);
    bench.clients.acknowledge(id, request("ACK", &[]), &mut bench.wire);
    bench.run_until(500);
    assert!(!bench.answer(&invite, 200));
    assert_eq!(bench.times("ACK"), [10, 500]);
}

#[test]
fn a_second_party_that_answers_a_forked_invite_gets_an_ack_and_a_bye() {
    let mut bench = Bench::new(Udp);
    let (_, invite) = bench.send("INVITE");
    assert!(bench.answer(&invite, 200));
    let second = Response::with_tag(&invite, 200, "second").with("Contact", "<sip:second>");
    assert!(bench.clients.on_response(second, bench.flow, bench.now(), &mut bench.wire).is_none());
    assert_eq!((bench.times("ACK sip:second"), bench.times("BYE sip:second")), (vec![0], vec![0]));
    let bye = bench.last_request();
    assert!(bye.to().tag() == Some("second") && bye.top_via().text != invite.top_via().text);
}

#[test]
fn our_cancel_waits_for_a_provisional_answer() {
    let mut bench = Bench::new(Udp);
    let (id, invite) = bench.send("INVITE");
    bench.clients.cancel(id, Some("Q.850;cause=16".into()), bench.now(), &mut bench.wire);
    bench.run_until(100);
    assert!(bench.answer(&invite, 180));
    let cancel = bench.last_request();
    assert_eq!(cancel.top_via().text, invite.top_via().text);
    assert_eq!(cancel.header("Reason"), Some("Q.850;cause=16"));
    assert!(!bench.answer(&cancel, 200));
    assert!(bench.run_until(5000).is_empty());
    assert!(bench.answer(&invite, 487));
    assert_eq!((bench.times("INVITE"), bench.times("CANCEL")), (vec![0], vec![100]));
}

#[test]
fn a_lost_connection_fails_only_the_requests_that_wait_on_it() {
    let mut bench = Bench::new(Tcp);
    let (waiting, _) = bench.send("NOTIFY");
    let (_, invite) = bench.send("INVITE");
    bench.answer(&invite, 200);
    assert!(bench.clients.on_closed(&flow(Tcp, "192.0.2.8:5062"), "reset").is_empty());
    let events = bench.clients.on_closed(&bench.flow, "reset");
    assert!(matches!(events[..], [Event::Failed { id, .. }] if id == waiting));
}

#[test]
fn a_repeated_request_gets_the_same_answer_until_timer_j() {
    let mut bench = Bench::new(Udp);
    let register = request("REGISTER", &[]);
    assert!(!bench.absorbs(&register));
    bench.begin(&register);
    assert!(bench.absorbs(&register) && bench.wire.sent.is_empty());
    let id = bench.serve(&register, 200);
    bench.servers.respond(id, &Response::to(&register, 500), bench.now(), &mut bench.wire);
    bench.run_until(31_999);
    assert!(bench.absorbs(&register));
    assert_eq!((bench.times("SIP/2.0 200"), bench.wire.sent.len()), (vec![0, 31_999], 2));
    bench.run_until(33_000);
    assert!(!bench.absorbs(&register));
    assert_eq!(bench.next_wake(), None);
}

#[test]
fn a_repeated_branch_alone_is_no_retransmission() {
    let mut bench = Bench::new(Udp);
    bench.serve(&request("REGISTER", &[]), 200);
    assert!(!bench.absorbs(&request("REGISTER", &["CSeq: 2 REGISTER"])));
    assert!(!bench.absorbs(&request("REGISTER", &["Call-ID: other"])));
    bench.flow = flow(Udp, "192.0.2.8:5062");
    assert!(!bench.absorbs(&request("REGISTER", &[])));
}

#[test]
fn nothing_is_kept_of_a_request_answered_on_a_stream() {
    let mut bench = Bench::new(Tcp);
    bench.serve(&request("REGISTER", &[]), 200);
    assert_eq!(bench.next_wake(), None);
}

#[test]
fn the_answer_to_an_invite_is_sent_again_until_timer_h() {
    for (transport, status, times) in
        [(Udp, 302, &UP_TO_T2[..]), (Udp, 200, &UP_TO_T2), (Tcp, 302, &[0]), (Tcp, 200, &UP_TO_T2)]
    {
        let mut bench = Bench::new(transport);
        bench.serve(&request("INVITE", &[]), status);
        let events = bench.run_until(32_000);
        assert_eq!(matches!(events[..], [Event::Unacknowledged(_)]), status == 200);
        assert_eq!((bench.times("SIP/2.0"), bench.next_wake()), (times.to_vec(), None));
    }
}

#[test]
fn an_ack_stops_the_answer_whether_its_branch_is_old_or_new() {
    for (status, branch) in [(302, "z9hG4bK1"), (200, "z9hG4bKnew")] {
        let mut bench = Bench::new(Udp);
        let invite = request("INVITE", &[]);
        bench.serve(&invite, status);
        bench.run_until(600);
        let ack = request("ACK", &[&format!("Via: SIP/2.0/UDP 192.0.2.7:5062;branch={branch}")]);
        let mut reported = || bench.servers.on_ack(&ack, &bench.flow, bench.start).is_some();
        assert_eq!([reported(), reported()], [status == 200, false]);
        assert!(bench.absorbs(&invite));
        assert!(bench.run_until(60_000).is_empty());
        assert_eq!(bench.times("SIP/2.0"), [0, 500]);
    }
}

#[test]
fn a_slow_invite_gets_100_and_can_be_cancelled_once() {
    let mut bench = Bench::new(Udp);
    let id = bench.begin(&request("INVITE", &[]));
    bench.run_until(1000);
    let other = request("CANCEL", &["Via: SIP/2.0/UDP 192.0.2.7:5062;branch=z9hG4bK2"]);
    assert_eq!(bench.servers.cancelled_by(&other, &bench.flow), None);
    assert_eq!(bench.servers.cancelled_by(&request("CANCEL", &[]), &bench.flow), Some(id));
    assert!(bench.servers.terminate(id, bench.now(), &mut bench.wire).is_some());
    assert!(bench.servers.terminate(id, bench.now(), &mut bench.wire).is_none());
    assert_eq!((bench.times("SIP/2.0 100"), bench.times("SIP/2.0 487")), (vec![200], vec![1000]));
}

#[test]
fn a_request_that_is_never_answered_is_forgotten() {
    let mut bench = Bench::new(Udp);
    bench.begin(&request("REGISTER", &[]));
    bench.run_until(180_000);
    assert!(!bench.absorbs(&request("REGISTER", &[])));
}

#[test]
fn past_the_memory_limit_the_oldest_answers_go_first() {
    let mut bench = Bench::new(Udp);
    let register = |number| request("REGISTER", &[&format!("Call-ID: {number}")]);
    let pieces = 128;
    for request in (0..2 * pieces).map(register) {
        let id = bench.begin(&request);
        let response = Response::to(&request, 200).with_body("a/b", vec![b'x'; MEMORY / pieces]);
        bench.servers.respond(id, &response, bench.now(), &mut bench.wire);
        bench.wire.sent.clear();
    }
    let kept = (0..2 * pieces).filter(|number| bench.absorbs(&register(*number)));
    assert!(kept.eq(pieces + 1..2 * pieces));
}

#[test]
fn a_reliable_provisional_answer_is_repeated_until_its_prack() {
    let ringing = |transport| {
        let (mut bench, invite) = (Bench::new(transport), request("INVITE", &[]));
        let (id, response) = (bench.begin(&invite), Response::to(&invite, 180).with("RSeq", 1));
        bench.servers.respond(id, &response, bench.now(), &mut bench.wire);
        (bench, id)
    };
    for transport in [Udp, Tcp] {
        let (mut bench, id) = ringing(transport);
        assert!(bench.run_until(31_999).is_empty());
        assert!(matches!(bench.run_until(32_000)[..], [Event::Unacknowledged(it)] if it == id));
        assert_eq!(bench.times("SIP/2.0 180"), [0, 500, 1500, 3500, 7500, 15500, 31500]);

        let (mut bench, id) = ringing(transport);
        bench.run_until(600);
        bench.servers.on_prack(id);
        assert!(bench.run_until(60_000).is_empty());
        assert_eq!(bench.times("SIP/2.0"), [0, 500]);
    }
}
