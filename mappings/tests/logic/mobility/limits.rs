//! A session that is limited in outgoing calls.

use super::*;

fn limited_phone(seconds: Option<u32>, calls: u32) -> (Pisn, Phone) {
    let mut pisn = agreeable_site();
    pisn.script("hq", move |argument| match argument {
        Argument::PumRegistr(_) => granted("2001", AllCall, limits(seconds, Some(calls))),
        other => Reply::agree(other),
    });
    let phone = registered(&mut pisn, "gw", "2001");
    (pisn, phone)
}

fn dial(pisn: &mut Pisn, phone: &mut Phone) -> Option<u16> {
    pisn.phone("gw", phone, |phone| phone.dial("4001"))
}

#[test]
fn a_session_of_no_calls_allows_none_and_still_takes_them() {
    let (mut pisn, mut phone) = limited_phone(None, 0);
    assert_eq!([dial(&mut pisn, &mut phone), dial(&mut pisn, &mut phone)], [Some(403); 2]);
    assert_eq!(call(&mut pisn, "2001"), Ok(phone.uri.clone()));
}

#[test]
fn a_renewal_buys_time_and_no_calls() {
    let (mut pisn, mut phone) = limited_phone(Some(600), 3);
    for _ in 0..3 {
        assert_eq!(pisn.phone("gw", &mut phone, Phone::refresh), Some(200));
        pisn.restart("gw");
        assert_eq!(dial(&mut pisn, &mut phone), Some(302));
    }
    assert_eq!(dial(&mut pisn, &mut phone), Some(403));
    assert_eq!(received(&mut pisn, "hq").pop(), Some(pum_de_reg("2001", Some("7100"), AllCall)));
}

#[test]
fn a_guest_who_logs_in_again_begins_a_new_count() {
    let mut pisn = agreeable_site();
    pisn.configure_user("gw", "5001", |user| {
        (user.pin, user.session_calls) = (Some(Secret::new("1")), Some(2));
    });
    let mut desk = registered(&mut pisn, "gw", "5002");
    for _ in 0..2 {
        assert_eq!(pisn.phone("gw", &mut desk, log_in("5001", "1")), LOGGED_IN);
        dial(&mut pisn, &mut desk);
        assert_eq!(pisn.node("gw").mobility_of(number("5001")).visits[0].calls_left, Some(1));
    }
}
