//! The window that shields a slow exchange.

use std::collections::{BTreeMap, BTreeSet};

use sipinx_mappings::sip::{Effect, RequestId};

use super::*;

#[test]
fn past_the_window_requests_wait_and_past_the_queue_they_are_refused() {
    let mut pisn = site();
    pisn.configure_link("gw", "hq", |link| (link.window, link.queue) = (2, 3));
    let mut phones: Vec<_> = (2001..2007).map(|user| registering(&mut pisn, user)).collect();
    pisn.settle();
    hear(&mut pisn, &mut phones);
    assert_eq!(pisn.open_connections("hq"), 2);
    assert_eq!(phones.iter().filter_map(Phone::status).collect::<Vec<_>>(), [503]);

    for user in 2001..2006 {
        assert_eq!(pisn.agree("hq").called, user.to_string());
        assert!(pisn.open_connections("hq") <= 2);
    }
    hear(&mut pisn, &mut phones);
    assert!(phones[..5].iter().all(|phone| phone.status() == Some(200)));
}

#[test]
fn a_phone_is_refused_before_it_would_give_up_waiting() {
    let mut pisn = site();
    pisn.configure_link("gw", "hq", |link| link.window = 1);
    let [_, mut second] = [2001, 2002].map(|user| registering(&mut pisn, user));
    pisn.advance(millis(7_999));
    assert_eq!(status_of(&mut pisn, &mut second), None);
    pisn.advance(millis(1));
    assert_eq!(status_of(&mut pisn, &mut second), Some(503));
}

/// 20,000 phones boot at once, against a PBX that answers 20 transactions a second.
#[test]
fn the_morning_after_a_power_cut() {
    const PHONES: usize = 20_000;
    let numbers: Vec<String> = (0..=PHONES).map(|n| (200_000 + n).to_string()).collect();
    let mut pisn = Pisn::new();
    let users = numbers.iter().map(|digits| user(digits)).collect();
    pisn.add_node("gw", settings("7000", "710000-799999", &[]), users);
    pisn.add_pbx("hq", "2000");
    pisn.link("gw", &["2"], "hq", &[]);
    pisn.start();
    let mut early = registering(&mut pisn, 200_000 + PHONES as u32);
    pisn.settle();
    pisn.agree("hq");

    let mut phones: Vec<_> = numbers[..PHONES].iter().map(|digits| Phone::new(digits)).collect();
    // By the tick of 50 ms at which each phone sends its next REGISTER.
    let mut due: BTreeSet<(u64, usize)> = (0..PHONES).map(|phone| (0, phone)).collect();
    let mut asking: BTreeMap<RequestId, usize> = BTreeMap::new();
    let mut backlog = std::collections::VecDeque::new();
    let (mut granted, mut waits, mut ticks, mut refusals) = (Vec::new(), BTreeSet::new(), 0, 0);
    while granted.len() < PHONES {
        while let Some((_, phone)) = due.first().copied().filter(|(at, _)| *at <= ticks) {
            due.pop_first();
            pisn.deliver("gw", phones[phone].refresh());
            asking.insert(phones[phone].last_id(), phone);
        }
        pisn.advance(millis(50));
        assert!(pisn.open_connections("hq") <= 32, "the window holds");
        backlog.extend(pisn.take_invokes("hq"));
        if let Some(invoked) = backlog.pop_front() {
            pisn.reply(&invoked, Reply::agree(&invoked.argument));
        }
        for effect in pisn.take_sip("gw") {
            let Effect::Answer(answer) = effect else { continue };
            let Some(phone) = asking.remove(&answer.id) else { continue };
            if answer.status == 200 {
                granted.push(answer.contacts[0].expires);
            } else {
                assert_eq!(answer.status, 503);
                let wait = u64::from(answer.retry_after.unwrap());
                due.insert((ticks + wait * 20, phone));
                waits.insert(wait);
                refusals += 1;
            }
        }
        if ticks % 2000 == 100 {
            pisn.handle("gw", early.refresh());
            assert!(pisn.ask("hq", "7000", lamp_on(&numbers[PHONES])).is_result(), "lamps flow");
            assert!(matches!(&pisn.take_sip("gw")[..], [Effect::Answer(a)] if a.status == 200));
        }
        pisn.take_crossings();
        ticks += 1;
    }
    eprintln!("all in after {} s, with {refusals} refusals", ticks / 20);
    assert!(ticks < PHONES as u64 * 105 / 100, "the PBX idled: {ticks} ticks");
    assert!(refusals < PHONES * 4, "{refusals} refusals");
    assert!(waits.len() > 100, "Retry-After is spread");
    assert!(granted.iter().collect::<BTreeSet<_>>().len() > 100, "expiries are spread");
}
