//! The bounds of the record and of its log, on a simulated clock.

use std::io::{Read, Seek};
use std::net::Ipv4Addr;

use tokio::time::sleep;

use super::*;

fn number(index: u32) -> PisnNumber {
    index.to_string().parse().unwrap()
}

fn report(index: u32, cause: Cause, trust: Trust, host: u32, text: &str) -> Report {
    Report {
        number: Some(number(index)),
        is_known: index < 100_000,
        topic: Topic::Registration,
        cause,
        text: text.into(),
        peer: Some((Ipv4Addr::from_bits(host), 5060).into()),
        trust,
    }
}

fn kept(failures: &Failures, index: u32) -> Vec<String> {
    failures.of(number(index)).iter().map(|it| format!("{}{}", it.text, it.times)).collect()
}

#[test]
fn repeats_are_counted_and_one_cause_does_not_push_out_another() {
    let failures = Failures::default();
    failures.record(report(1, Cause::RegistrationRefused, Trust::Admitted, 1, "r"));
    for text in ["a", "b", "c", "d", "e", "f", "f"] {
        failures.record(report(1, Cause::Other, Trust::Admitted, 1, text));
    }
    assert_eq!(kept(&failures, 1), ["f2", "e1", "d1", "c1", "b1", "r1"]);

    for other in 2..=50_001 {
        failures.record(report(other, Cause::Other, Trust::Admitted, 1, "a"));
    }
    assert_eq!(kept(&failures, 1), [""; 0]);
    assert_eq!(failures.numbers().len(), 50_000);
}

#[tokio::test(start_paused = true)]
async fn no_flood_of_unauthenticated_requests_pushes_out_a_failure() {
    let failures = Failures::default();
    failures.record(report(1, Cause::RegistrationRefused, Trust::Admitted, 1, "home"));
    failures.record(report(1, Cause::WrongPassword, Trust::Address, 1, "phone"));
    failures.record(report(1, Cause::VoicemailNotAdmitted, Trust::None, 1, "server"));
    let mut random = fastrand::Rng::with_seed(1);
    for round in 0..100_000 {
        let cause = random.choice([Cause::WrongPassword, Cause::VoicemailNotAdmitted]).unwrap();
        let trust = random.choice([Trust::Address, Trust::None]).unwrap();
        let index = if round % 10 == 0 { 1 } else { random.u32(..120_000) };
        failures.record(report(index, cause, trust, random.u32(2..), "flood"));
    }
    let first = kept(&failures, 1);
    assert!(["home1", "phone1", "server1"].iter().all(|it| first.contains(&it.to_string())));
    assert!(first.len() <= 21 && failures.numbers().len() <= 32_001 && failures.left_out() > 0);

    failures.record(report(99_999, Cause::RegistrationRefused, Trust::Admitted, 1, "later"));
    assert!(kept(&failures, 99_999).contains(&"later1".into()));

    sleep(Duration::from_secs(24 * 3600)).await;
    failures.record(report(99_998, Cause::WrongPassword, Trust::Address, 1, "next day"));
    assert_eq!(kept(&failures, 99_998)[0], "next day1");
}

#[test]
fn one_source_leaves_room_for_others_however_it_varies_its_requests() {
    let failures = Failures::default();
    for round in 0..30_000 {
        let text = format!("name {round}");
        failures.record(report(round % 10_000, Cause::UnknownUser, Trust::Address, 1, &text));
    }
    assert_eq!(kept(&failures, 7), ["name 200073"]);
    assert_eq!(failures.numbers().len(), 4_000);
    failures.record(report(9_999, Cause::WrongPassword, Trust::Address, 2, "phone"));
    assert_eq!(kept(&failures, 9_999), ["phone1"]);
}

#[test]
fn a_success_resolves_its_own_topic_and_no_other_senders_password() {
    let failures = Failures::default();
    failures.record(report(1, Cause::RegistrationRefused, Trust::Admitted, 1, "home"));
    failures.record(report(1, Cause::WrongPassword, Trust::Address, 1, "first"));
    failures.record(report(1, Cause::WrongPassword, Trust::Address, 2, "second"));
    let open = || {
        let open = failures.of(number(1)).into_iter().filter(|it| !it.resolved);
        open.map(|it| it.text).collect::<Vec<_>>()
    };
    let first = Some(Ipv4Addr::from_bits(1).into());
    failures.resolve(number(1), Topic::Subscription, first);
    assert_eq!(open().len(), 3);
    failures.resolve(number(1), Topic::Registration, first);
    assert_eq!(open(), ["second"]);
}

#[tokio::test(start_paused = true)]
async fn a_challenge_is_a_failure_only_if_it_is_not_met() {
    let failures = Failures::default();
    for index in [1, 2] {
        failures.await_credentials(report(index, Cause::VoicemailNotAdmitted, Trust::None, 1, "c"));
    }
    assert_eq!(kept(&failures, 1), [""; 0]);
    failures.resolve(number(2), Topic::Registration, Some(Ipv4Addr::from_bits(1).into()));
    sleep(CHALLENGE_TIME).await;
    assert_eq!((kept(&failures, 1), kept(&failures, 2)), (vec!["c1".into()], vec![]));
}

#[tokio::test(start_paused = true)]
async fn a_storm_is_logged_at_a_bounded_rate_and_the_rest_is_counted() {
    let mut file = tempfile::tempfile().unwrap();
    let writer = Arc::new(file.try_clone().unwrap());
    let log = tracing_subscriber::fmt().with_ansi(false).with_writer(writer).finish();
    // While there is only one, tracing lets another test's thread switch a line off for all.
    let _second = tracing::Dispatch::new(tracing_subscriber::registry());
    let _log = tracing::subscriber::set_default(log);
    let failures = Failures::default();
    for _ in 0..2 {
        for index in 0..1000 {
            failures.record(report(index, Cause::RegistrationRefused, Trust::Admitted, 1, "down"));
        }
        failures.record(report(1, Cause::WrongPassword, Trust::Address, 1, "mistyped"));
        sleep(Duration::from_secs(11)).await;
    }
    let mut lines = String::new();
    file.rewind().and_then(|()| file.read_to_string(&mut lines)).unwrap();
    let counts = ["down", "mistyped", "count=980", "\n"].map(|part| lines.matches(part).count());
    assert_eq!(counts, [40, 2, 2, 44], "{lines}");
    assert_eq!(failures.totals()[&Cause::RegistrationRefused], 2000);
}
