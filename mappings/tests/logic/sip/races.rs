//! What happens while the home has yet to answer.

use sipinx_codec::ErrorCode;

use super::Phone;
use super::site::*;
use crate::harness::*;

fn statuses(phone: &Phone) -> Vec<u16> {
    phone.answers.iter().map(|answer| answer.status).collect()
}

#[test]
fn two_phones_at_once_share_one_registration_and_its_fate() {
    for (refusal, status, bound) in [(None, 200, 2), (Some(ErrorCode::NotAuthorized), 403, 0)] {
        let (mut pisn, mut desk, mut laptop) =
            (slow_site(), Phone::new("2001"), Phone::new("2001"));
        pisn.handle("gw", desk.register());
        pisn.handle("gw", laptop.register());
        let invoked = pisn.expect("hq");
        pisn.reply(&invoked, refusal.map_or(Reply::agree(&invoked.argument), Reply::Error));
        pisn.serve("gw", &mut [&mut desk, &mut laptop]);
        assert_eq!([desk.status(), laptop.status()], [Some(status); 2]);
        assert_eq!(pisn.bound("2001").len(), bound);
        assert!(pisn.heard().is_empty());
    }
}

#[test]
fn a_register_repeated_while_the_home_is_silent_asks_once_and_queues_only_so_far() {
    let (mut pisn, mut desk) = (slow_site(), Phone::new("2001"));
    for _ in 0..20 {
        pisn.phone("gw", &mut desk, Phone::refresh);
    }
    assert_eq!(statuses(&desk), [503, 503]);
    pisn.agree("hq");
    pisn.serve("gw", &mut [&mut desk]);
    assert_eq!(statuses(&desk)[2..], [200; 18]);
    assert_eq!(pisn.bound("2001"), [desk.uri]);
    assert!(pisn.heard().is_empty());
}

#[test]
fn a_phone_that_leaves_while_pending_is_not_bound_and_the_home_is_put_right() {
    let (mut pisn, mut desk) = (slow_site(), Phone::new("2001"));
    pisn.phone("gw", &mut desk, Phone::register);
    pisn.phone("gw", &mut desk, Phone::unregister);
    assert_eq!(statuses(&desk), [487, 200]);

    pisn.agree("hq");
    pisn.serve("gw", &mut [&mut desk]);
    assert_eq!(statuses(&desk), [487, 200]);
    assert!(pisn.bound("2001").is_empty());
    assert_eq!(pisn.heard(), ["pumDe-reg"]);
}

#[test]
fn one_phone_leaving_does_not_disturb_another_that_waits() {
    let (mut pisn, mut desk, mut laptop) = (slow_site(), Phone::new("2001"), Phone::new("2001"));
    pisn.handle("gw", desk.register());
    pisn.handle("gw", laptop.register());
    pisn.handle("gw", desk.unregister());
    pisn.agree("hq");
    pisn.serve("gw", &mut [&mut desk, &mut laptop]);
    assert_eq!((statuses(&desk), statuses(&laptop)), (vec![487, 200], vec![200]));
    assert_eq!(pisn.bound("2001"), [laptop.uri]);
    assert!(pisn.heard().is_empty());
}

#[test]
fn a_phone_that_leaves_and_returns_while_pending_ends_up_registered() {
    let (mut pisn, mut desk) = (slow_site(), Phone::new("2001"));
    for step in [Phone::register, Phone::unregister, Phone::refresh] {
        pisn.phone("gw", &mut desk, step);
    }
    let mut last = None;
    while let Some(invoked) = pisn.take_invokes("hq").into_iter().reduce(|earlier, later| {
        pisn.reply(&earlier, Reply::agree(&earlier.argument));
        later
    }) {
        pisn.reply(&invoked, Reply::agree(&invoked.argument));
        last = Some(invoked.argument.operation().to_string());
    }
    pisn.serve("gw", &mut [&mut desk]);
    assert_eq!(statuses(&desk), [487, 200, 200]);
    assert_eq!(last.as_deref(), Some("pumRegistr"));
}

#[test]
fn a_restart_in_the_middle_leaves_no_visit_without_a_binding() {
    let (mut pisn, mut desk) = (slow_site(), Phone::new("2001"));
    pisn.phone("gw", &mut desk, Phone::register);
    assert_eq!(pisn.heard(), ["pumRegistr"]);
    pisn.script("hq", Reply::agree);
    pisn.restart("gw");
    assert_eq!(pisn.heard(), ["pumDe-reg"]);
    assert!(pisn.store("gw").keys().all(|key| !key.contains("2001")));

    assert_eq!(pisn.with(&mut desk, Phone::refresh), 200);
    assert_eq!(pisn.heard(), ["pumRegistr"]);
}

#[test]
fn a_binding_that_expires_during_its_renewal_comes_back_with_the_result() {
    let (mut pisn, mut desk) = (slow_site(), Phone::new("2001"));
    let grant = |pisn: &mut Pisn| {
        let invoked = pisn.expect("hq");
        pisn.reply(&invoked, limited(Some(600), None)(&invoked.argument));
    };
    desk.expires = Some(60);
    pisn.phone("gw", &mut desk, Phone::register);
    grant(&mut pisn);
    pisn.advance(seconds(58));
    pisn.phone("gw", &mut desk, Phone::refresh);
    pisn.advance(seconds(4));
    assert!(pisn.bound("2001").is_empty());
    grant(&mut pisn);
    pisn.serve("gw", &mut [&mut desk]);
    assert_eq!((desk.status(), desk.granted()), (Some(200), 60));
    assert!(pisn.heard().is_empty());
}
