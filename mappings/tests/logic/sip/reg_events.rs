//! The `reg` event package (RFC 3680).

use sipinx_mappings::sip::{Body, Method, Package};

use super::Phone;
use super::site::*;
use crate::harness::*;

fn watch(pisn: &mut Pisn, phone: &mut Phone, user: &str) -> u16 {
    pisn.with(phone, |it| it.subscribe_to(Package::Reg, user))
}

/// Each document's version, and the last event of each of its contacts.
fn documents(phone: &Phone) -> Vec<(u32, Vec<&'static str>)> {
    let document = |method: &Method| match method {
        Method::Notify { body: Body::RegInfo(info), .. } => {
            (info.version, info.contacts.iter().map(|contact| contact.event).collect())
        }
        other => panic!("{other:?}"),
    };
    phone.notifies.iter().map(|notify| document(&notify.method)).collect()
}

#[test]
fn a_displaced_phone_is_told_at_once() {
    let mut pisn = site();
    let mut desk = pisn.registered("2001");
    assert_eq!(watch(&mut pisn, &mut desk, "2001"), 200);
    pisn.displace("2001", "2001");
    pisn.serve("gw", &mut [&mut desk]);
    assert_eq!(documents(&desk), [(0, vec!["registered"]), (1, vec!["rejected"])]);
}

#[test]
fn a_wallboard_follows_a_user_across_a_restart() {
    let (mut pisn, mut board, mut desk) = (site(), Phone::new("2002"), Phone::new("2001"));
    assert_eq!(watch(&mut pisn, &mut board, "2001"), 403);
    pisn.configure_user("gw", "2002", |user| user.watcher = true);
    assert_eq!(watch(&mut pisn, &mut board, "2999"), 404);
    assert_eq!(watch(&mut pisn, &mut board, "2001"), 200);
    pisn.restart("gw");

    desk.expires = Some(60);
    for step in [Phone::register, Phone::refresh, Phone::unregister, Phone::register] {
        pisn.handle("gw", step(&mut desk));
        pisn.serve("gw", &mut [&mut board]);
    }
    pisn.advance(seconds(60));
    pisn.serve("gw", &mut [&mut board]);
    let events = ["registered", "refreshed", "unregistered", "registered", "expired"];
    let later = (1..).zip(events.map(|event| vec![event]));
    assert_eq!(documents(&board), [(0, vec![])].into_iter().chain(later).collect::<Vec<_>>());
}

#[test]
fn an_ending_that_was_not_acknowledged_is_told_again_after_a_restart() {
    let mut pisn = site();
    let mut desk = pisn.registered("2001");
    watch(&mut pisn, &mut desk, "2001");
    pisn.displace("2001", "2001");
    pisn.take_sip("gw");
    pisn.restart("gw");
    pisn.serve("gw", &mut [&mut desk]);
    watch(&mut pisn, &mut desk, "2001");
    assert_eq!(documents(&desk)[1..], [(2, vec!["rejected"]), (3, vec![])]);
}
