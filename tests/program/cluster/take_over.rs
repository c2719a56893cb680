//! Two gateways on etcd, from outside: one dies, stalls or hands over, and the other carries on.

use std::time::{Duration, Instant};

use rustix::process::Signal;
use sipinx::lab::{Behaviour, Phone, SipText, accept};
use sipinx_codec::Operation;

use super::etcd::Etcd;
use super::floating::FloatingAddress;
use crate::store::load::{Load, indication};
use crate::store::{ADMIN, health, refusal, rounds, success};
use crate::support::*;

const LONG_LEASE: u8 = 60;

/// Tests ask for more than the default, which a busy machine could overrun. `SIPINX_LEASE=3` tries it.
pub fn lease(seconds: u8) -> u8 {
    std::env::var("SIPINX_LEASE").map_or(seconds, |lease| lease.parse().unwrap())
}

/// Gateways `a`, which is active, and `b`.
fn pair(etcd: &Etcd, load: &Load, lease: u8) -> [Gateway; 2] {
    let config = |name| load.config() + ADMIN + &etcd.section(name, lease);
    let (a, mut b) = (Gateway::start(&config("a")), Gateway::stopped(&config("b")));
    start_as_standby(&mut b);
    load.pbx.wait_for_link().unwrap();
    [a, b]
}

pub fn start_as_standby(gateway: &mut Gateway) {
    gateway.spawn(sipinx());
    gateway.wait_for_log("this node is a standby");
}

pub fn await_service(gateway: &Gateway) {
    wait_until("the gateway to serve", || health(gateway) == Some(200));
}

/// With `--nocapture`, it prints the take-over times that the manual quotes.
#[test]
fn nothing_acknowledged_is_lost_when_the_active_node_is_killed_under_load() {
    let Some(etcd) = Etcd::start(3) else { return };
    let mut load = Load::new(11);
    let [mut active, mut standby] = pair(&etcd, &load, lease(6));
    for _ in 0..rounds(2) {
        let took = load.until_after(active.sip, || {
            let killed = Instant::now();
            active.kill();
            // Through the PBX, so that the link has to be up as well.
            let mut phone = standby.phone("2001");
            wait_until("service", || phone.register(600).unwrap().status() == 200);
            let took = killed.elapsed();
            assert_eq!(phone.register(0).unwrap().status(), 200);
            took
        });
        println!("service was back after {took:.2?}");
        load.verify(standby.sip);
        start_as_standby(&mut active);
        std::mem::swap(&mut active, &mut standby);
    }
    println!("{} acknowledgements held", load.acknowledged);
    assert!(load.acknowledged > 0);
}

#[test]
fn after_a_hand_over_users_dialogs_lamps_and_owed_work_carry_on() {
    let Some(etcd) = Etcd::start(1) else { return };
    let load = Load::new(12);
    let ([a, b], pbx) = (pair(&etcd, &load, LONG_LEASE), &load.pbx);
    assert_eq!((health(&a), health(&b)), (Some(200), Some(503)));
    assert_eq!(b.phone("2001").register(600).unwrap().status(), 503);

    let users = a.folder().join("users.csv");
    std::fs::write(&users, "number,password\n2500,secret\n").unwrap();
    success(&a, &["users", "import", users.to_str().unwrap()]);
    let floating = FloatingAddress::at(a.sip);
    let mut phone = Phone::udp(floating.address, "2500", "secret").unwrap();
    assert_eq!(phone.register(600).unwrap().status(), 200);
    assert_eq!(phone.subscribe(600).unwrap().status(), 200);
    pbx.invoke("7000", indication("2500", 1)).unwrap();
    let before = phone.lamp(true).unwrap();

    // A de-registration that the PBX has yet to answer.
    let mut leaving = a.phone("2002");
    assert_eq!(leaving.register(600).unwrap().status(), 200);
    pbx.behave(|_| Behaviour::Silence);
    leaving.patience = Duration::from_secs(1);
    leaving.register(0).ok();
    pbx.expect(Operation::PumDeReg).unwrap();
    pbx.behave(accept);
    pbx.take_invokes();

    assert_eq!(success(&b, &["cluster", "hand-over"]), "b is active\n");
    floating.move_to(b.sip);
    let owed = pbx.expect(Operation::PumDeReg).unwrap();
    assert_eq!(owed.argument.subject().as_deref(), Some("2002"));

    pbx.invoke("7000", indication("2500", 0)).unwrap();
    let after = phone.lamp(false).unwrap();
    let cseq = |notify: &SipText| notify.header("CSeq").replace(" NOTIFY", "").parse::<u32>();
    assert!(cseq(&after).unwrap() > cseq(&before).unwrap());
    for header in ["Call-ID", "From", "To"] {
        assert_eq!(after.header(header), before.header(header));
    }
    assert_eq!(phone.register(600).unwrap().status(), 200);
    let invokes = pbx.take_invokes();
    assert!(invokes.is_empty(), "the PBX sees only a link restart, not {invokes:?}");

    assert_eq!((health(&a), health(&b)), (Some(503), Some(200)));
    wait_until("a to be a standby", || {
        let status = success(&a, &["cluster", "status"]);
        let roles = status.lines().map(|line| line.split_whitespace().take(2).collect::<Vec<_>>());
        roles.eq([["MEMBER", "ROLE"], ["b", "active"], ["a", "standby"]])
    });
}

#[test]
fn a_node_stopped_past_its_lease_acknowledges_nothing_when_it_resumes() {
    let Some(etcd) = Etcd::start(3) else { return };
    let mut load = Load::new(13);
    let [a, b] = pair(&etcd, &load, lease(6));
    let mut phones = [a.phone("5001"), a.phone("5001"), a.phone("5001")];
    // Each holds a challenge, so that its next request would be served at once.
    let requests = phones.each_mut().map(|phone| {
        let challenge = phone.send_once(&phone.registration(600)).unwrap();
        let challenge = challenge.header("WWW-Authenticate");
        let target = ("REGISTER", "sip:example.test");
        let digest = sipinx::lab::digest_authorization(challenge, ("5001", "secret"), target);
        phone.registration(600).header("Authorization", digest)
    });
    let [first, second, query] = requests;

    a.process().signal(Signal::STOP);
    await_service(&b);
    // They wait in the socket's buffer. The last needs no commit, so no fence would stop it.
    for (phone, request) in phones.iter_mut().zip([first, second, query.without("Contact")]) {
        phone.patience = Duration::from_millis(1);
        phone.send_once(&request).unwrap_err();
    }
    a.process().signal(Signal::CONT);

    for phone in &mut phones {
        let answer = wait_for("an answer", || phone.receive(Duration::from_secs(1)).unwrap());
        assert_eq!(answer.status(), 503, "{answer:?}");
    }
    a.wait_for_log("this node is a standby: b is active");
    assert_eq!(health(&a), Some(503));
    assert!(b.show("registrations").is_empty());
    // The PBX takes one link at a time, so this shows that the old one was dropped.
    load.until_after(b.sip, || b.process().signal(Signal::TERM));
    await_service(&a);
    load.verify(a.sip);
    assert!(load.acknowledged > 0);
}

#[test]
fn a_standby_that_slept_through_a_compaction_catches_up() {
    let Some(mut etcd) = Etcd::start(1) else { return };
    let mut load = Load::new(14);
    let [mut a, b] = pair(&etcd, &load, LONG_LEASE);
    b.process().signal(Signal::STOP);
    // This breaks its watch, so nothing that follows waits for it in a buffer.
    etcd.kill(0);
    etcd.spawn(0);
    etcd.wait_for_quorum();
    load.until_after(a.sip, || a.stop());
    etcd.control(&["compact", &etcd.revision().to_string()]);
    b.process().signal(Signal::CONT);
    await_service(&b);
    load.verify(b.sip);
    assert!(load.acknowledged > 0);
}

#[test]
fn losing_a_member_of_etcd_refuses_nobody() {
    let Some(mut etcd) = Etcd::start(3) else { return };
    let load = Load::new(15);
    let [a, _b] = pair(&etcd, &load, lease(20));
    let mut phone = a.phone("2001");
    let mut serve_a_while = || {
        let times = (0..20).map(|turn| {
            let asked = Instant::now();
            assert_eq!(phone.register([600, 0][turn % 2]).unwrap().status(), 200);
            asked.elapsed()
        });
        println!("the slowest answer took {:.2?}", times.max().unwrap());
    };
    for _ in 0..rounds(1) {
        let leader = etcd.leader();
        etcd.kill(leader);
        serve_a_while();
        etcd.spawn(leader);
        etcd.wait_for_all();
    }
    // Each in turn falls silent, which is worse than dead, and one of them is the one in use.
    for member in 0..3 {
        etcd.process(member).signal(Signal::STOP);
        serve_a_while();
        etcd.process(member).signal(Signal::CONT);
        etcd.wait_for_all();
    }
    assert!(!a.log().contains("not serving"), "{}", a.log());
}

#[test]
fn with_etcd_down_phones_and_commands_are_refused_and_service_returns_by_itself() {
    let Some(mut etcd) = Etcd::start(1) else { return };
    let load = Load::new(16);
    let [a, mut b] = pair(&etcd, &load, lease(6));
    assert_eq!(a.phone("2001").register(600).unwrap().status(), 200);
    b.stop();
    assert!(refusal(&b, &["users", "remove", "2500"]).contains("a is active"));

    etcd.kill(0);
    assert_eq!(a.phone("2002").register(600).unwrap().status(), 503);
    a.wait_for_log("etcd is unavailable");
    assert_eq!(health(&a), Some(503));
    for command in [&["show", "users"][..], &["backup", "-"], &["cluster", "status"]] {
        assert!(refusal(&b, command).contains("etcd is unavailable"), "{command:?}");
    }

    etcd.spawn(0);
    await_service(&a);
    assert_eq!(a.show("registrations")[0]["number"], "2001");
}

#[test]
fn backup_and_restore_move_a_site_from_sled_to_etcd_and_back() {
    let Some(etcd) = Etcd::start(1) else { return };
    let mut load = Load::new(17);
    let (alone, clustered) = (load.config(), load.config() + &etcd.section("a", LONG_LEASE));
    let mut gateway = Gateway::start(&alone);
    let file = gateway.folder().join("site.backup").display().to_string();

    for (config, warning) in [(clustered, "etcd is empty, but"), (alone, "databases are in etcd")] {
        load.until_after(gateway.sip, || gateway.stop());
        success(&gateway, &["backup", &file]);
        gateway.configure(&config);
        let said = refusal(&gateway, &["users", "remove", "2500"]);
        assert!(said.contains(warning), "never an empty start, but {said}");
        success(&gateway, &["restore", &file]);
        gateway.run();
        load.verify(gateway.sip);
    }
    assert!(load.acknowledged > 0);
}
