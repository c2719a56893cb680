//! Indications that cross the beginning or the end of a visit.

use sipinx_codec::BasicService::AllServices;
use sipinx_codec::pum::{DelRegArg, ServiceOption};

use super::*;

/// The subscribed phone of 5001, at hosting address 7100.
fn desk(pisn: &mut Pisn) -> Phone {
    let mut desk = Phone::new("5001");
    assert_eq!(pisn.phone("gw", &mut desk, Phone::register), Some(200));
    assert_eq!(pisn.phone("gw", &mut desk, Phone::subscribe), Some(200));
    desk
}

/// A guest logs in, and the home's result is held back.
fn begin_login(pisn: &mut Pisn, desk: &mut Phone, guest: &str) -> Invoked {
    pisn.script("hq", |_| Reply::Silence);
    pisn.take_invokes("hq");
    pisn.advance(seconds(1));
    assert_eq!(pisn.phone("gw", desk, |phone| phone.dial(&format!("*11*{guest}*1234"))), None);
    pisn.advance(millis(10));
    pisn.expect("hq")
}

fn accept(pisn: &mut Pisn, registration: &Invoked) {
    pisn.reply(registration, Reply::agree(&registration.argument));
}

fn delete(pisn: &mut Pisn, user: &str, address: &str) {
    let deletion = DelRegArg::new(user, AllServices, address, ServiceOption::AllCall);
    assert!(pisn.ask("hq", address, Argument::PumDelReg(deletion)).is_result());
}

#[test]
fn a_guests_lamp_may_come_before_the_result_of_their_registration() {
    let mut pisn = site();
    let mut desk = desk(&mut pisn);
    let registration = begin_login(&mut pisn, &mut desk, "2345");
    tell(&mut pisn, on("2345", 3));
    accept(&mut pisn, &registration);
    assert_eq!(lamp(&mut pisn, &mut desk), "yes 3/0 (0/0)");
}

#[test]
fn such_a_guests_mailbox_is_asked_about() {
    let mut pisn = site_with_centre();
    let mut desk = desk(&mut pisn);
    let registration = begin_login(&mut pisn, &mut desk, "2001");
    tell(&mut pisn, on("2001", 3));
    accept(&mut pisn, &registration);
    assert_eq!(sent(&mut pisn), [update_req("2001", Speech)]);
}

#[test]
fn the_deletion_of_the_last_visit_spares_a_lamp_that_came_for_the_next() {
    let mut pisn = site();
    let mut desk = desk(&mut pisn);
    assert_eq!(pisn.phone("gw", &mut Phone::new("2001"), Phone::register), Some(200));
    let registration = begin_login(&mut pisn, &mut desk, "2001");
    tell(&mut pisn, on("2001", 3));
    delete(&mut pisn, "2001", "7101");
    accept(&mut pisn, &registration);
    assert_eq!(lamp(&mut pisn, &mut desk), "yes 3/0 (0/0)");
}

#[test]
fn a_lamp_that_crosses_the_deletion_does_not_outlive_the_visit() {
    let mut pisn = site();
    let mut phone = Phone::new("2001");
    pisn.phone("gw", &mut phone, Phone::register);
    tell(&mut pisn, on("2001", 1));
    delete(&mut pisn, "2001", "7100");
    tell(&mut pisn, on("2001", 2));
    pisn.advance(seconds(600));
    pisn.phone("gw", &mut phone, Phone::register);
    pisn.phone("gw", &mut phone, Phone::subscribe);
    assert_eq!(lamp(&mut pisn, &mut phone), "no 0/0 (0/0)");
}

#[test]
fn nor_does_the_lamp_of_a_registration_whose_result_was_lost() {
    let mut pisn = site();
    let mut desk = desk(&mut pisn);
    begin_login(&mut pisn, &mut desk, "2001");
    tell(&mut pisn, on("2001", 3));
    pisn.script("hq", Reply::agree);
    pisn.advance(seconds(600));
    pisn.serve("gw", &mut [&mut desk]);
    let registration = begin_login(&mut pisn, &mut desk, "2001");
    accept(&mut pisn, &registration);
    assert_eq!(lamp(&mut pisn, &mut desk), "no 0/0 (0/0)");
}

#[test]
fn the_echo_of_a_servers_former_number_lights_nothing_while_it_is_being_put_out() {
    let mut pisn = site();
    push(&mut pisn, "2001", "yes|Voice-Message: 2/0");
    pisn.script("hq", |_| Reply::Silence);
    pisn.configure("gw", |settings, _| settings.messages.servers[0].number = number("7901"));
    tell(&mut pisn, our_on("2001", 2));
    let mut phone = watching(&mut pisn, "2001");
    assert_eq!(lamp(&mut pisn, &mut phone), "no 0/0 (0/0)");
}
