//! Stored mailboxes follow the configuration, at a reload and at a start alike.

use sipinx_mappings::{Settings, User};

use super::*;

/// Changes the configuration of a running gateway, or of a stopped one that is then started.
fn change(pisn: &mut Pisn, is_stopped: bool, edit: impl FnOnce(&mut Settings, &mut Vec<User>)) {
    if is_stopped {
        pisn.crash("gw");
    }
    pisn.configure("gw", edit);
    pisn.start();
    pisn.advance(seconds(1));
}

#[test]
fn the_lamps_of_a_server_go_out_when_it_gets_a_new_number_or_is_removed() {
    let edits: [fn(&mut Vec<VoicemailServer>); 2] =
        [|it| it[0].number = number("7901"), Vec::clear];
    for (edit, is_stopped) in edits.into_iter().flat_map(|it| [(it, false), (it, true)]) {
        let mut pisn = site();
        let mut phone = watching(&mut pisn, "5001");
        push(&mut pisn, "5001", "yes|Voice-Message: 2/8");
        push(&mut pisn, "4001", "yes|Voice-Message: 2/8");
        assert_eq!(
            (lamp(&mut pisn, &mut phone), sent(&mut pisn).len()),
            ("yes 2/8 (0/0)".into(), 1)
        );
        change(&mut pisn, is_stopped, |settings, _| edit(&mut settings.messages.servers));
        assert_eq!(lamp(&mut pisn, &mut phone), "no 0/0 (0/0)");
        assert_eq!(sent(&mut pisn), [our_off("4001")]);
        pisn.restart("gw");
        assert_eq!((pisn.node("gw").mailbox(number("4001")), sent(&mut pisn)), (None, vec![]));
    }
}

#[test]
fn a_pbx_that_takes_over_a_servers_number_lights_lamps() {
    for is_stopped in [false, true] {
        let mut pisn = site();
        let voicemail::Notify { id, server, user, summary, .. } = notify("2001", "yes");
        let (mailbox, etag, expires) = (None, None, Some(600));
        let publish = voicemail::Publish { id, server, user, mailbox, etag, expires, summary };
        request(&mut pisn, voicemail::Event::Publish(Box::new(publish)));
        let mut phone = watching(&mut pisn, "2001");
        change(&mut pisn, is_stopped, |settings, _| {
            settings.messages.servers.clear();
            settings.links[0].routes.push(number(SERVER));
        });
        tell(&mut pisn, our_on("2001", 3));
        pisn.advance(seconds(900));
        assert_eq!(lamp(&mut pisn, &mut phone), "yes 3/0 (0/0)");
        assert!(pisn.ask_from("hq", SERVER, "7000", off("2001")).is_result());
        assert_eq!(lamp(&mut pisn, &mut phone), "no 0/0 (0/0)");
    }
}

#[test]
fn a_server_that_takes_over_the_pbxs_number_begins_with_dark_lamps() {
    let mut pisn = site();
    tell(&mut pisn, on_at(centre("2950"), "2001", 1));
    change(&mut pisn, false, |settings, _| settings.messages.servers[0].number = number("2950"));
    assert!(!view(&pisn, "2001").waiting);
}

#[test]
fn a_user_or_a_grant_that_is_removed_and_restored_is_unknown_and_asked_about() {
    for (mailbox, is_stopped) in [("2001", true), ("2001", false), ("2500", true), ("2500", false)]
    {
        let mut pisn = site_with_centre();
        let with_grant = || User { mailboxes: numbers(&["2500"]), ..user("2001") };
        pisn.configure("gw", |_, users| users[0] = with_grant());
        tell(&mut pisn, on(mailbox, 2));
        change(&mut pisn, is_stopped, |_, users| drop(users.remove(0)));
        change(&mut pisn, is_stopped, |_, users| users.push(with_grant()));
        let mut phone = watching(&mut pisn, "2001");
        assert_eq!(lamp(&mut pisn, &mut phone), "no 0/0 (0/0)");
        assert!(sent(&mut pisn).contains(&update_req(mailbox, Speech)));
    }
}

#[test]
fn a_new_message_centre_is_asked_and_the_lamps_of_the_old_one_go_out() {
    for is_stopped in [false, true] {
        let mut pisn = site();
        let mut phone = watching(&mut pisn, "2001");
        pisn.phone("gw", &mut phone, Phone::refresh);
        for (centre, count) in [("2900", 3), ("2800", 1)] {
            centre_answers(&mut pisn, holds(Some(centre), count));
            change(&mut pisn, is_stopped, |it, _| {
                it.messages.message_centre = Some(number(centre))
            });
            assert_eq!(lamp(&mut pisn, &mut phone), format!("yes {count}/0 (0/0)"));
            assert_eq!(requests(&mut pisn), 1);
        }
    }
}

#[test]
fn a_lamp_goes_to_the_new_home_of_a_user_whose_prefix_has_left() {
    for is_stopped in [false, true] {
        let mut pisn = site();
        push(&mut pisn, "5001", "yes|Voice-Message: 2/0");
        change(&mut pisn, is_stopped, |settings, _| {
            settings.home.clear();
            settings.links[0].routes.push(number("5"));
        });
        assert_eq!(sent(&mut pisn), [our_on("5001", 2)]);
    }
}

#[test]
fn a_reload_that_changes_nothing_writes_and_sends_nothing() {
    let mut pisn = site_with_centre();
    centre_answers(&mut pisn, holds(None, 2));
    watching(&mut pisn, "2001");
    push(&mut pisn, "4001", "yes");
    pisn.advance(seconds(1));
    sent(&mut pisn);
    pisn.take_writes("gw");
    change(&mut pisn, false, |_, _| {});
    assert_eq!((sent(&mut pisn), pisn.take_writes("gw")), (vec![], vec![]));
}

#[test]
fn the_centres_number_moves_out_of_a_table_that_the_first_release_refuses() {
    let mut pisn = Pisn::new();
    let mut settings = settings("7000", "7100-7199", &[]);
    settings.messages.message_centre = Some(number("2900"));
    pisn.add_node("gw", settings, vec![]);
    pisn.add_pbx("hq", "2000");
    pisn.link("gw", &["2"], "hq", &[]);
    pisn.start();
    pisn.crash("gw");
    *pisn.store("gw") = [("centre/number".into(), br#""2900""#.into())].into();
    pisn.boot("gw");
    pisn.settle();
    let moved = [("resend/centre/number".into(), br#"{"number":"2900"}"#.into())];
    assert_eq!(*pisn.store("gw"), moved.into());
}
