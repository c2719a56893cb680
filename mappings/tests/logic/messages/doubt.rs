//! After any gap in what we heard, a mailbox is in doubt and its centre is asked again.

use super::*;

const GAPS: [fn(&mut Pisn); 3] = [bounce_link, restart_pbx, |pisn| {
    pisn.crash("gw");
    pisn.boot("gw");
}];

fn doubt(pisn: &Pisn, user: &str) -> Option<Doubt> {
    pisn.node("gw").mailbox_doubt(number(user))
}

/// Fifty users from 2100, of whose mailboxes the centre has told.
fn fifty_users() -> Pisn {
    let mut pisn = site_with_centre();
    let all = || (2100..2150).map(|it: u32| it.to_string());
    pisn.configure("gw", |_, users| users.extend(all().map(|it| user(&it))));
    all().for_each(|user| tell(&mut pisn, off(&user)));
    centre_answers(&mut pisn, holds(None, 1));
    pisn
}

#[test]
fn a_message_that_was_left_or_heard_during_a_gap_is_found() {
    for gap in GAPS {
        for (before, after) in [(off("2001"), 2), (on("2001", 2), 0)] {
            let mut pisn = site_with_centre();
            tell(&mut pisn, before);
            let mut phone = watching(&mut pisn, "2001");
            assert_eq!(doubt(&pisn, "2001"), None);
            gap(&mut pisn);
            pisn.settle();
            assert_eq!(doubt(&pisn, "2001"), Some(Doubt::Asking));
            let asked = pisn.expect("hq");
            pisn.reply(&asked, holds(None, after));
            assert!(lamp(&mut pisn, &mut phone).contains(&format!(" {after}/0 ")));
            pisn.advance(seconds(3000));
            assert_eq!((doubt(&pisn, "2001"), sent(&mut pisn)), (None, vec![]));
        }
    }
}

#[test]
fn the_centre_is_asked_at_the_resend_rate_and_the_rest_are_in_doubt_meanwhile() {
    for gap in GAPS {
        let mut pisn = fifty_users();
        gap(&mut pisn);
        pisn.advance(millis(1999));
        assert_eq!(requests(&mut pisn), 20);
        assert_eq!((doubt(&pisn, "2119"), doubt(&pisn, "2120")), (None, Some(Doubt::Asking)));
        pisn.advance(seconds(600));
        assert_eq!((requests(&mut pisn), pisn.node("gw").mailbox_counts().lit), (30, 50));
    }
}

#[test]
fn each_class_is_asked_about_in_the_type_that_the_centre_uses() {
    let mut pisn = site_with_centre();
    tell(&mut pisn, on_of(TelefaxGroup4Class1, "2001", 1));
    tell(&mut pisn, on_of(Telephony, "2001", 1));
    centre_answers(&mut pisn, Reply::Bare);
    pisn.restart("gw");
    assert_eq!(sent(&mut pisn), [Telephony, TelefaxGroup4Class1].map(|it| update_req("2001", it)));
    assert!(!view(&pisn, "2001").waiting);
}

#[test]
fn a_failed_request_leaves_the_doubt_until_a_later_one_or_an_indication_ends_it() {
    for is_indicated in [false, true] {
        let mut pisn = site_with_centre();
        centre_answers(&mut pisn, Reply::Error(ErrorCode::Unspecified));
        let mut phone = watching(&mut pisn, "2001");
        pisn.advance(seconds(120));
        let failed = Doubt::RequestFailed("mCMUpdateReq: unspecified".into());
        assert_eq!(doubt(&pisn, "2001"), Some(failed));
        sent(&mut pisn);
        match is_indicated {
            true => tell(&mut pisn, on("2001", 2)),
            false => centre_answers(&mut pisn, holds(None, 2)),
        }
        pisn.advance(seconds(600));
        assert_eq!((doubt(&pisn, "2001"), requests(&mut pisn)), (None, usize::from(!is_indicated)));
        assert_eq!(lamp(&mut pisn, &mut phone), "yes 2/0 (0/0)");
    }
}

#[test]
fn the_doubt_is_shown_while_the_link_is_down_and_where_no_centre_can_be_asked() {
    for (mut pisn, after) in [(site(), Doubt::NobodyToAsk), (site_with_centre(), Doubt::Asking)] {
        tell(&mut pisn, off("2001"));
        pisn.cut("gw", "hq");
        assert_eq!(doubt(&pisn, "2001"), Some(Doubt::LinkDown));
        pisn.advance(seconds(5));
        pisn.mend("gw", "hq");
        pisn.settle();
        assert_eq!(doubt(&pisn, "2001"), Some(after));
        tell(&mut pisn, off("2001"));
        assert_eq!(doubt(&pisn, "2001"), None);
    }
}

#[test]
fn an_exchange_that_restarts_at_each_thing_we_send_is_sent_ever_less() {
    for (reply, is_lamp) in
        [Reply::Bare, Reply::Silence].iter().flat_map(|it| [(it, false), (it, true)])
    {
        let mut pisn = if is_lamp { site() } else { site_with_centre() };
        if is_lamp {
            push(&mut pisn, "4001", "yes")
        } else {
            tell(&mut pisn, off("2001"))
        }
        let reply = reply.clone();
        pisn.script("hq", move |_| reply.clone());
        restart_pbx(&mut pisn);
        let mut count = 0;
        for _ in 0..3600 {
            pisn.advance(seconds(1));
            let new = sent(&mut pisn).len();
            count += new;
            (0..new).for_each(|_| restart_pbx(&mut pisn));
        }
        assert!((15..45).contains(&count), "{count} in an hour");
    }
}

#[test]
fn a_link_that_keeps_restarting_does_not_keep_the_last_numbers_from_being_asked() {
    let mut pisn = fifty_users();
    for _ in 0..6 {
        restart_pbx(&mut pisn);
        pisn.advance(seconds(1));
    }
    assert_eq!(pisn.node("gw").mailbox_counts().lit, 50);
}

#[test]
fn the_unknown_mailbox_of_a_home_user_who_logs_in_at_a_pbx_desk_is_asked_about() {
    let mut pisn = site_with_centre();
    centre_answers(&mut pisn, holds(None, 3));
    let service = sipinx_codec::BasicService::AllServices;
    tell(
        &mut pisn,
        Argument::PumRegistr(sipinx_codec::pum::RegistrArg::new("5001", service, "4050")),
    );
    assert_eq!(sent(&mut pisn), [update_req("5001", Speech), on_at(centre("2900"), "5001", 3)]);
}

#[test]
fn a_centre_that_takes_faxes_can_be_asked_about_them_before_it_has_reported_one() {
    let mut pisn = site_with_centre();
    pisn.configure_options("gw", |options| options.ask_about_faxes = true);
    centre_answers(&mut pisn, holds(None, 0));
    watching(&mut pisn, "2001");
    assert_eq!(sent(&mut pisn), [Speech, TelefaxGroup23].map(|kind| update_req("2001", kind)));
}

#[test]
fn news_of_voice_messages_ends_the_doubt_unless_the_centre_takes_faxes_too() {
    for takes_faxes in [false, true] {
        let mut pisn = site_with_centre();
        pisn.configure_options("gw", |options| options.ask_about_faxes = takes_faxes);
        tell(&mut pisn, on("2001", 2));
        centre_answers(&mut pisn, holds(None, 2));
        watching(&mut pisn, "2001");
        let asked = sent(&mut pisn);
        assert_eq!(asked.contains(&update_req("2001", TelefaxGroup23)), takes_faxes, "{asked:?}");
    }
}

#[test]
fn a_total_corrects_the_only_named_mailbox_that_is_lit() {
    let mut pisn = site_with_centre();
    tell_of(&mut pisn, "sales", on("2001", 3));
    let mut phone = watching(&mut pisn, "2001");
    centre_answers(&mut pisn, holds(None, 1));
    bounce_link(&mut pisn);
    pisn.advance(seconds(1));
    assert_eq!(lamp(&mut pisn, &mut phone), "yes 1/0 (0/0)");
    tell_of(&mut pisn, "sales", off("2001"));
    assert_eq!(lamp(&mut pisn, &mut phone), "no 0/0 (0/0)");
}
