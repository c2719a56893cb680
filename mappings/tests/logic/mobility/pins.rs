//! PINs, activating users, and the lock-out on guessing.

use super::*;

const FAILED: Reply = Reply::Error(ErrorCode::PumUserFailedAuthentication);

fn site_with_pins() -> Pisn {
    let mut pisn = site();
    pisn.configure_user("gw", "5001", |user| user.pin = Some(Secret::new("1234")));
    pisn.configure_user("gw", "2002", |user| user.pin = Some(Secret::new("9876")));
    pisn
}

fn register_with(pisn: &mut Pisn, user: &str, pin: Option<UserPin>) -> Reply {
    let arg = pum::RegistrArg { pin, ..registration(user, "2050", InCall) };
    pisn.ask("hq", user, Argument::PumRegistr(arg))
}

fn lock_out(pisn: &mut Pisn) {
    (0..5).for_each(|_| assert_eq!(register_with(pisn, "5001", own_pin("0000")), FAILED));
}

#[test]
fn the_home_demands_the_users_pin() {
    let mut pisn = site_with_pins();
    for wrong in [None, own_pin("123"), own_pin("12345")] {
        assert_eq!(register_with(&mut pisn, "5001", wrong), FAILED);
    }
    assert_eq!(register_with(&mut pisn, "5002", own_pin("1234")), FAILED, "5002 has none");
    assert_eq!(
        pisn.ask("hq", "5001", loc_update("5001", "2000")),
        Reply::Error(ErrorCode::NotAuthorized)
    );
    assert!(register_with(&mut pisn, "5001", own_pin("1234")).is_result());
    assert_eq!(pisn.node("gw").mobility_of(number("5001")).wrong_pins, 0);
}

#[test]
fn an_activating_user_needs_authority_and_their_own_pin() {
    let mut pisn = site_with_pins();
    pisn.configure("gw", |settings, _| {
        settings.mobility.activating_users = numbers(&["2002", "2001"])
    });
    let mut act = |actor: &str, user: &str, pin: &str| {
        let pin = Some(UserPin::ActivatingUser(pin.into()));
        let activating_user_addr = Some(actor.into());
        let arg =
            pum::RegistrArg { pin, activating_user_addr, ..registration(user, "2050", InCall) };
        pisn.ask("hq", user, Argument::PumRegistr(arg))
    };
    assert_eq!(act("5001", "5002", "1234"), Reply::Error(ErrorCode::NotAuthorized));
    assert_eq!(act("2002", "5001", "1234"), FAILED);
    assert_eq!(act("2001", "5001", "1234"), FAILED, "2001 has no PIN");
    assert!(act("2002", "5001", "9876").is_result());
    assert!(act("5001", "5001", "1234").is_result());
}

#[test]
fn five_wrong_pins_lock_a_user_out_for_a_while_and_a_restart_does_not_help() {
    let mut pisn = site_with_pins();
    lock_out(&mut pisn);
    assert!(pisn.failures("gw", "5001").iter().any(|cause| cause.contains("locked out")));
    pisn.restart("gw");
    assert_timer(&mut pisn, 900, |pisn| register_with(pisn, "5001", own_pin("1234")).is_result());

    lock_out(&mut pisn);
    assert!(pisn.act("gw", |node| node.unlock(number("5001"))));
    assert!(register_with(&mut pisn, "5001", own_pin("1234")).is_result());
}

#[test]
fn a_lock_out_keeps_nobody_from_their_own_phone_or_from_leaving_a_desk() {
    let mut pisn = site_with_pins();
    assert!(register_with(&mut pisn, "5001", own_pin("1234")).is_result());
    lock_out(&mut pisn);
    let leave = pum::DeRegArg { pin: own_pin("1234"), ..deregistration("5001", None, InCall) };
    assert!(pisn.ask("hq", "5001", Argument::PumDeReg(leave)).is_result());
    registered(&mut pisn, "gw", "5001");
    assert_eq!(register_with(&mut pisn, "5001", own_pin("1234")), FAILED);
}

#[test]
fn only_the_visitor_may_de_register_without_a_pin_and_no_operation_is_a_free_guess() {
    let mut pisn = site_with_pins();
    assert!(register_with(&mut pisn, "5001", own_pin("1234")).is_result());
    let plain = deregistration("5001", Some("2050"), InCall);
    let remote = pum::DeRegArg { activating_user_addr: Some("2060".into()), ..plain.clone() };
    let wrong = pum::DeRegArg { pin: own_pin("0000"), ..plain.clone() };
    let asking =
        pum::InterrogArg { pin: own_pin("0000"), ..pum::InterrogArg::new("5001", AllServices) };
    assert_eq!(pisn.ask("branch", "5001", Argument::PumDeReg(plain.clone())), FAILED);
    assert_eq!(pisn.ask("hq", "5001", Argument::PumDeReg(remote)), FAILED);
    assert_eq!(pisn.ask("hq", "5001", Argument::PumDeReg(wrong)), FAILED);
    assert_eq!(pisn.ask("hq", "5001", Argument::PumInterrog(asking)), FAILED);
    assert_eq!(pisn.node("gw").mobility_of(number("5001")).wrong_pins, 2);
    assert!(pisn.ask("hq", "5001", Argument::PumDeReg(plain)).is_result());
}

#[test]
fn nobody_but_the_users_own_phone_borrows_the_configured_pin() {
    let mut pisn = site_with_pins();
    let mut desk = registered(&mut pisn, "gw", "2001");
    registered(&mut pisn, "gw", "5001");
    for address in ["7100", "7101"] {
        assert_eq!(pisn.ask("branch", address, pum_registr("5001", address, AllCall)), FAILED);
    }
    // A wrong PIN is stopped here. So is one that nobody would check.
    for guest in ["2002", "5002", "2101"] {
        assert_eq!(pisn.phone("gw", &mut desk, log_in(guest, "0000")), Some(403), "{guest}");
    }
    assert_eq!(received(&mut pisn, "hq"), []);
}

#[test]
fn a_guest_cannot_guess_for_ever_at_a_pbx_that_would_let_them() {
    let mut pisn = site();
    let mut desk = registered(&mut pisn, "gw", "2001");
    pisn.script("hq", |_| FAILED);
    for guess in 1000..1010 {
        assert_eq!(pisn.phone("gw", &mut desk, log_in("2009", &guess.to_string())), Some(403));
    }
    assert_eq!(received(&mut pisn, "hq").len(), 5);
}

#[test]
fn a_guest_leaves_with_their_pin_and_if_that_is_refused_without() {
    let mut pisn = site();
    let mut desk = registered(&mut pisn, "gw", "5001");
    pisn.phone("gw", &mut desk, log_in("2009", "4711"));
    pisn.agree("hq");
    pisn.restart("gw");
    pisn.phone("gw", &mut desk, Phone::unregister);
    let plain = deregistration("2009", Some("7100"), AllCall);
    let first = pisn.expect("hq");
    assert_eq!(
        first.argument,
        Argument::PumDeReg(pum::DeRegArg { pin: own_pin("4711"), ..plain.clone() })
    );
    pisn.reply(&first, FAILED);
    let second = pisn.expect("hq");
    assert_eq!(second.argument, Argument::PumDeReg(plain));
    pisn.reply(&second, FAILED);
    assert_eq!(owed(&pisn, "2009"), NONE);
}
