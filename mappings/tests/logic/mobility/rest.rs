//! No answer of a peer, however quick or wrong, makes us repeat a request without back-off.

use sipinx_codec::q931::{CallReference, Cause, Element, Message, MessageType, RestartClass};

use super::*;

/// Each leaves `gw` owing `hq` an operation.
const CAUSES: [fn(&mut Pisn); 4] = [
    |pisn| leave(pisn, "2001"),
    |pisn| leave(pisn, "2101"),
    |pisn| {
        roam(pisn, "hq", "5001", "2050", InCall);
        registered(pisn, "gw", "5001");
    },
    |pisn| {
        registered(pisn, "gw", "2001");
        pisn.configure("gw", |it, _| {
            it.hosting_pool = settings("7000", "7200-7299", &[]).hosting_pool
        });
    },
];

fn leave(pisn: &mut Pisn, user: &str) {
    let mut phone = registered(pisn, "gw", user);
    pisn.phone("gw", &mut phone, Phone::unregister);
}

/// How many invokes `hq` gets in a minute, if it does this at once about each.
fn tries_in_a_minute(cause: fn(&mut Pisn), mut react: impl FnMut(&mut Pisn, &Invoked)) -> usize {
    let mut pisn = site();
    cause(&mut pisn);
    let mut tries = 0;
    for _ in 0..600 {
        for invoked in pisn.take_invokes("hq") {
            tries += 1;
            react(&mut pisn, &invoked);
        }
        pisn.advance(millis(100));
    }
    tries
}

#[test]
fn no_answer_draws_more_than_a_few_tries_a_minute() {
    for cause in CAUSES {
        for answer in [
            Reply::Error(ErrorCode::TemporarilyUnavailable),
            Reply::Error(ErrorCode::PumUserFailedAuthentication),
            Reply::Error(ErrorCode::Unspecified),
            Reply::UNKNOWN,
            Reply::Clear(Cause::NormalClearing),
            Reply::Clear(Cause::Congestion),
            session_at("2050"),
        ] {
            let tries = tries_in_a_minute(cause, |pisn, it| pisn.reply(it, answer.clone()));
            assert!((1..=12).contains(&tries), "{tries} after {answer:?}");
        }
    }
}

#[test]
fn nor_does_an_exchange_that_restarts_or_drops_the_link_at_each_try() {
    for cause in CAUSES {
        let restart = Message::new(CallReference::new(0), MessageType::Restart)
            .with(Element::restart_indicator(RestartClass::AllInterfaces));
        let restarting = tries_in_a_minute(cause, |pisn, _| pisn.send("hq", &restart));
        let dropping = tries_in_a_minute(cause, |pisn, _| {
            pisn.cut("gw", "hq");
            pisn.mend("gw", "hq");
        });
        assert!(
            [restarting, dropping].iter().all(|it| (3..=8).contains(it)),
            "{restarting}, {dropping}"
        );
    }
}

#[test]
fn nor_does_a_reload_or_a_phone_that_keeps_being_refused() {
    let mut phone = Phone::new("2001");
    let mut pisn = site();
    leave(&mut pisn, "2001");
    pisn.script("hq", |_| Reply::Error(ErrorCode::TemporarilyUnavailable));
    let first = pisn.expect("hq");
    pisn.reply(&first, Reply::Error(ErrorCode::TemporarilyUnavailable));
    assert_eq!(pisn.phone("gw", &mut phone, Phone::register), Some(503));
    pisn.configure("gw", |_, _| {});
    assert_eq!(received(&mut pisn, "hq"), [pum_registr("2001", "7101", AllCall)]);
}

#[test]
fn a_home_that_answers_each_question_with_a_deletion_is_asked_once() {
    let delete = |pisn: &mut Pisn| _ = pisn.ask("hq", "7100", pum_del_reg("2001", "7100", InCall));
    let mut pisn = site();
    registered(&mut pisn, "gw", "2001");
    delete(&mut pisn);
    let question = pisn.expect("hq");
    pisn.reply(&question, session_at("7100"));
    delete(&mut pisn);
    assert_eq!(received(&mut pisn, "hq"), []);
}
