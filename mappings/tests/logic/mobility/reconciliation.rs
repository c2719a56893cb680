//! The configuration changes, by a reload or while the node is stopped.

use sipinx_mappings::Settings;

use super::*;

/// Runs a test twice. Its `change` is a reload the first time, and a restart the second.
fn either_way(test: impl Fn(Pisn, &dyn Fn(&mut Pisn, &dyn Fn(&mut Settings, &mut Vec<User>)))) {
    for while_stopped in [false, true] {
        test(agreeable_site(), &|pisn, edit| {
            pisn.take_invokes("hq");
            if while_stopped {
                pisn.crash("gw");
            }
            pisn.configure("gw", edit);
            pisn.start();
            // All is in line now, so doing it again writes nothing.
            pisn.take_writes("gw");
            pisn.configure("gw", |_, _| {});
            assert_eq!(pisn.take_writes("gw"), []);
        });
    }
}

fn give_5_to_hq(settings: &mut Settings, _: &mut Vec<User>) {
    settings.home.clear();
    settings.links[0].routes.push(number("5"));
}

fn set_pool(settings: &mut Settings, first: &str, last: &str) {
    (settings.hosting_pool.first, settings.hosting_pool.last) = (number(first), number(last));
}

#[test]
fn when_a_prefix_leaves_home_its_users_register_at_their_new_home() {
    either_way(|mut pisn, change| {
        let phones = ["5001", "5101"].map(|user| registered(&mut pisn, "gw", user));
        change(&mut pisn, &give_5_to_hq);
        let expected = [pum_registr("5001", "7100", AllCall), loc_update("5101", "7000")];
        assert_eq!(received(&mut pisn, "hq"), expected);
        let counts = pisn.node("gw").mobility_counts();
        assert_eq!((counts.hdb, counts.owed), (0, 0));
        for mut phone in phones {
            assert_eq!(pisn.phone("gw", &mut phone, Phone::refresh), Some(200));
        }
    });
}

#[test]
fn a_former_home_deletes_its_sessions_but_for_those_at_the_new_home() {
    either_way(|mut pisn, change| {
        roam(&mut pisn, "hq", "5001", "2050", InCall);
        roam(&mut pisn, "branch", "5002", "4050", InCall);
        change(&mut pisn, &give_5_to_hq);
        assert_eq!(received(&mut pisn, "hq"), []);
        assert_eq!(received(&mut pisn, "branch"), [pum_del_reg("5002", "4050", InCall)]);
        assert_eq!(call(&mut pisn, "5001").unwrap(), "sip:5001@trunk.test");
    });
}

#[test]
fn a_registration_at_the_new_home_is_owed_until_it_is_made_or_the_phone_leaves() {
    let mut pisn = agreeable_site();
    let [_, mut leaving] = ["5001", "5002"].map(|user| registered(&mut pisn, "gw", user));
    pisn.cut("gw", "hq");
    pisn.configure("gw", give_5_to_hq);
    pisn.restart("gw");
    assert_eq!(owed(&pisn, "5001"), ["pumRegistr link-down"]);
    pisn.phone("gw", &mut leaving, Phone::unregister);
    assert_eq!(owed(&pisn, "5002"), ["pumDe-reg link-down"]);

    pisn.script("hq", |_| Reply::Error(ErrorCode::TemporarilyUnavailable));
    pisn.mend("gw", "hq");
    pisn.advance(seconds(10));
    assert_eq!(vdb(&pisn, "gw", "5001"), ["7100"]);
    pisn.script("hq", Reply::agree);
    pisn.take_invokes("hq");
    pisn.advance(seconds(60));
    assert!(received(&mut pisn, "hq").contains(&pum_registr("5001", "7100", AllCall)));
    assert_eq!(pisn.node("gw").mobility_counts().owed, 0);
}

#[test]
fn a_late_registration_at_the_new_home_does_not_take_back_a_user_who_has_logged_in_there() {
    let elsewhere = Reply::Result(Response::WtmiEnquiry(wtm::EnquiryRes::located("5101", "4000")));
    for (user, answer) in [("5001", session_at("2050")), ("5101", elsewhere)] {
        let mut pisn = site();
        let mut phone = registered(&mut pisn, "gw", user);
        pisn.cut("gw", "hq");
        pisn.configure("gw", give_5_to_hq);
        pisn.advance(seconds(10));
        pisn.mend("gw", "hq");
        pisn.settle();
        let question = pisn.expect("hq");
        pisn.reply(&question, answer);
        assert_eq!(pisn.phone("gw", &mut phone, Phone::refresh), Some(403));
        assert_eq!((received(&mut pisn, "hq"), owed(&pisn, user)), (vec![], vec![]));
    }
}

#[test]
fn a_new_home_that_refuses_the_user_ends_the_visit() {
    let mut pisn = site();
    let mut phone = registered(&mut pisn, "gw", "5001");
    pisn.script("hq", |_| Reply::Error(ErrorCode::InvalidServedUserNr));
    pisn.configure("gw", give_5_to_hq);
    assert_eq!([vdb(&pisn, "gw", "5001"), owed(&pisn, "5001")], [NONE; 2]);
    assert_eq!(pisn.phone("gw", &mut phone, Phone::refresh), Some(404));
}

#[test]
fn a_whole_site_registers_anew_within_half_the_window() {
    let mut pisn = site();
    let many: Vec<_> = (5200..5240).map(|number| user(&number.to_string())).collect();
    pisn.configure("gw", |_, users| users.extend(many.clone()));
    pisn.configure_link("gw", "hq", |link| (link.window, link.queue) = (8, 0));
    many.iter().for_each(|user| _ = registered(&mut pisn, "gw", user.number.as_str()));
    pisn.configure("gw", give_5_to_hq);
    let mut open = pisn.take_invokes("hq");
    for left in (1..=40).rev() {
        assert_eq!(open.len(), left.min(4));
        pisn.reply(&open.remove(0), Reply::Bare);
        open.extend(pisn.take_invokes("hq"));
    }
    assert_eq!(pisn.node("gw").mobility_counts().owed, 0);
}

#[test]
fn when_a_prefix_joins_home_its_phones_enter_the_hdb() {
    either_way(|mut pisn, change| {
        let [mut phone, _] = ["2001", "2101"].map(|user| registered(&mut pisn, "gw", user));
        change(&mut pisn, &|settings, _| settings.home.extend(numbers(&["20", "21"])));
        assert_eq!([hdb(&pisn, "gw", "2001"), hdb(&pisn, "gw", "2101")], [["7100"], ["7000"]]);
        assert_eq!(received(&mut pisn, "hq"), []);
        roam(&mut pisn, "branch", "2001", "4050", InCall);
        assert_eq!(pisn.phone("gw", &mut phone, Phone::refresh), Some(403));
    });
}

#[test]
fn a_new_pool_gives_each_terminal_an_address_in_it_and_the_homes_are_told() {
    either_way(|mut pisn, change| {
        pisn.configure_user("gw", "2002", |user| user.option = CallOption::OutCall);
        let phones = ["2001", "2002", "2101", "5001"].map(|it| registered(&mut pisn, "gw", it));
        change(&mut pisn, &|settings, _| set_pool(settings, "7200", "7299"));
        let mut sent = received(&mut pisn, "hq");
        sent.sort_by_key(|it| it.operation().code());
        let expected = [
            pum_registr("2002", "7201", OutCall),
            pum_registr("2001", "7200", AllCall),
            pum_de_reg("2002", Some("7101"), OutCall),
            interrogation("2001"),
            enquiry("2001"),
        ];
        assert_eq!(sent, expected);
        assert_eq!([vdb(&pisn, "gw", "2101"), hdb(&pisn, "gw", "5001")], [["7202"], ["7203"]]);
        assert_eq!(call(&mut pisn, "7200"), Ok(phones[0].uri.clone()));
        let counts = pisn.node("gw").mobility_counts();
        assert_eq!((counts.owed, counts.pool_lent), (0, 4));
    });
}

#[test]
fn a_new_address_does_not_take_back_a_user_who_has_gone_to_another_desk() {
    let elsewhere = Reply::Result(Response::WtmiEnquiry(wtm::EnquiryRes::located("2101", "4000")));
    for (user, answer) in [("2001", session_at("2050")), ("2101", elsewhere)] {
        let mut pisn = site();
        let mut phone = registered(&mut pisn, "gw", user);
        pisn.configure("gw", |settings, _| {
            set_pool(settings, "7200", "7299");
            settings.number = number("7001");
        });
        let question = pisn.expect("hq");
        pisn.reply(&question, answer);
        assert_eq!(pisn.phone("gw", &mut phone, Phone::refresh), Some(403));
        assert_eq!((received(&mut pisn, "hq"), owed(&pisn, user)), (vec![], vec![]));
    }
}

#[test]
fn a_user_who_leaves_before_the_home_has_their_new_address_is_de_registered_at_the_former() {
    let mut pisn = agreeable_site();
    let mut phone = registered(&mut pisn, "gw", "2001");
    pisn.cut("gw", "hq");
    pisn.configure("gw", |settings, _| set_pool(settings, "7200", "7299"));
    pisn.phone("gw", &mut phone, Phone::unregister);
    pisn.mend("gw", "hq");
    pisn.settle();
    assert!(received(&mut pisn, "hq").contains(&pum_de_reg("2001", Some("7100"), AllCall)));
}

#[test]
fn a_smaller_pool_keeps_the_addresses_that_it_has_and_ends_the_visits_that_do_not_fit() {
    either_way(|mut pisn, change| {
        let [_, mut second] = ["2001", "2002"].map(|user| registered(&mut pisn, "gw", user));
        change(&mut pisn, &|settings, _| set_pool(settings, "7100", "7100"));
        assert_eq!(received(&mut pisn, "hq"), [pum_de_reg("2002", Some("7101"), AllCall)]);
        assert_eq!(pisn.phone("gw", &mut second, Phone::refresh), Some(503));
    });
}

#[test]
fn a_registration_under_way_follows_the_pool_once_it_is_answered() {
    let mut pisn = site();
    let (mut phone, invoked) = registering(&mut pisn, "2001");
    pisn.configure("gw", |settings, _| set_pool(settings, "7200", "7299"));
    pisn.reply(&invoked, Reply::Bare);
    assert_eq!(status(&mut pisn, "gw", &mut phone), Some(200));
    let question = pisn.expect("hq");
    pisn.reply(&question, session_at("7100"));
    assert_eq!(pisn.agree("hq").argument, pum_registr("2001", "7200", AllCall));
}

#[test]
fn a_new_node_number_or_another_mobility_reaches_the_home() {
    either_way(|mut pisn, change| {
        registered(&mut pisn, "gw", "2101");
        change(&mut pisn, &|settings, _| settings.number = number("7001"));
        let question = Argument::WtmiEnquiry(wtm::EnquiryArg::new("2101"));
        assert_eq!(received(&mut pisn, "hq"), [question, loc_update("2101", "7001")]);
        change(&mut pisn, &|_, users| users.iter_mut().for_each(|it| it.mobility = Mobility::Pum));
        let registration = pum_registr("2101", "7100", AllCall);
        assert_eq!(
            received(&mut pisn, "hq"),
            [interrogation("2101"), enquiry("2101"), registration]
        );
    });
}

#[test]
fn a_session_ends_when_its_option_is_withdrawn_or_the_pool_grows_over_its_desk() {
    either_way(|mut pisn, change| {
        roam(&mut pisn, "hq", "5001", "2050", AllCall);
        roam(&mut pisn, "hq", "5002", "7250", InCall);
        change(&mut pisn, &|settings, users| {
            set_pool(settings, "7100", "7299");
            users.iter_mut().for_each(|user| user.allowed_options = vec![CallOption::InCall]);
        });
        assert_eq!(received(&mut pisn, "hq"), [pum_del_reg("5001", "2050", AllCall)]);
        assert_eq!(pisn.node("gw").mobility_counts().hdb, 0);
    });
}

#[test]
fn a_stale_row_that_the_first_release_left_in_the_hdb_is_handed_over_at_the_next_start() {
    let mut pisn = agreeable_site();
    registered(&mut pisn, "gw", "2101");
    pisn.take_invokes("hq");
    pisn.crash("gw");
    for (key, address) in [("hdb/2101", "7000"), ("vdb/2101", "7100")] {
        let row = format!(r#"[{{"address":"{address}","kind":"wireless","since":0}}]"#);
        pisn.store("gw").insert(key.into(), row.into());
    }
    pisn.start();
    assert_eq!(received(&mut pisn, "hq"), [loc_update("2101", "7000")]);
    assert_eq!(hdb(&pisn, "gw", "2101"), NONE);
}
