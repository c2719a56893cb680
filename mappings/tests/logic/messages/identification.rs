//! Mailbox identification and authentication (clause 7), and what a failure blocks (7.8.40).

use sipinx_codec::mid::MailboxAuthArg;
use sipinx_mappings::Secret;
use sipinx_mappings::mailbox::{CentreAction, CentreRequest};

use super::*;

fn our_identify(user: &str, name: &str) -> Argument {
    let party =
        mid::PartyInfo { message_type: Some(Speech), ..mid::PartyInfo::new(user, centre(SERVER)) };
    Argument::MidMailboxId(MailboxIdArg::new(party, name))
}

fn authenticate(id: &str, user: &str, mailbox: Option<&str>, password: &str) -> Argument {
    let bare = MailboxAuthArg::new(mid::PartyInfo::new(user, centre(id)), password);
    Argument::MidMailboxAuth(MailboxAuthArg { mailbox: mailbox.map(Into::into), ..bare })
}

fn with_password(mut pisn: Pisn) -> Pisn {
    pisn.configure_user("gw", "2001", |user| user.mailbox_password = Some(Secret::new("4711")));
    pisn
}

/// Figure B.3.1, at the Served User PINX.
#[test]
fn each_named_mailbox_is_kept_apart_and_the_phone_sees_their_sum() {
    let mut pisn = site();
    let mut phone = watching(&mut pisn, "2001");
    tell_of(&mut pisn, "office", on("2001", 1));
    tell_of(&mut pisn, "sales", on("2001", 2));
    tell(&mut pisn, on("2001", 4));
    assert_eq!(lamp(&mut pisn, &mut phone), "yes 7/0 (0/0)");
    tell_of(&mut pisn, "sales", off("2001"));
    assert_eq!(lamp(&mut pisn, &mut phone), "yes 5/0 (0/0)");
}

/// 7.5.2.2.2.
#[test]
fn an_invalid_identification_gets_its_error() {
    let mut pisn = site();
    let refusals = [
        (identify("2999", "office"), ErrorCode::InvalidServedUserNr),
        (identify("2001", ""), ErrorCode::InvalidMailbox),
        (identify("2001", "a\nb"), ErrorCode::InvalidMailbox),
        (identify("2001", &"a".repeat(65)), ErrorCode::InvalidMailbox),
    ];
    for (argument, error) in refusals {
        assert_eq!(pisn.ask("hq", "7000", argument), Reply::Error(error));
    }
}

/// Figure B.3.1, at the Message Centre PINX.
#[test]
fn a_named_mailbox_is_identified_before_its_indication() {
    let mut pisn = site();
    push(&mut pisn, "4001", "yes|Voice-Message: 4/0");
    sent(&mut pisn);
    push_to(&mut pisn, "4001", Some("sales"), "yes|Voice-Message: 2/0");
    let (named, told) = (pisn.expect("hq"), pisn.expect("hq"));
    assert_eq!(named.connection, told.connection);
    assert_eq!([named.argument, told.argument], [our_identify("4001", "sales"), our_on("4001", 2)]);
}

#[test]
fn after_a_refused_identification_the_sum_of_the_mailboxes_is_sent() {
    for refusal in [Reply::Error(ErrorCode::InvalidMailbox), Reply::UNKNOWN] {
        let mut pisn = site();
        pisn.script("hq", move |argument| match argument {
            Argument::MidMailboxId(_) => refusal.clone(),
            other => Reply::agree(other),
        });
        push_to(&mut pisn, "4001", Some("sales"), "yes|Voice-Message: 2/0");
        push(&mut pisn, "4001", "yes|Voice-Message: 4/0");
        assert_eq!(
            sent(&mut pisn),
            [our_identify("4001", "sales"), our_on("4001", 2), our_on("4001", 6)]
        );
        push_to(&mut pisn, "4001", Some("sales"), "no");
        assert_eq!(sent(&mut pisn).last(), Some(&our_on("4001", 4)));
    }
}

#[test]
fn a_result_leaves_named_mailboxes_to_their_updates_unless_the_link_is_plain() {
    for (plain_mwi, count) in [(false, 4), (true, 6)] {
        let mut pisn = site();
        pisn.configure_link("gw", "hq", |link| link.plain_mwi = plain_mwi);
        push(&mut pisn, "4001", "yes|Voice-Message: 4/0");
        push_to(&mut pisn, "4001", Some("sales"), "yes|Voice-Message: 2/0");
        sent(&mut pisn);
        assert_eq!(pisn.ask("hq", SERVER, update_req("4001", Speech)), holds(Some(SERVER), count));
        assert_eq!(sent(&mut pisn).contains(&our_identify("4001", "sales")), !plain_mwi);
    }
}

/// 7.5.1.2.2.
#[test]
fn t1_clears_an_unanswered_identification_which_is_tried_again() {
    let mut pisn = site();
    pisn.script("hq", |_| Reply::Silence);
    push_to(&mut pisn, "4001", Some("sales"), "yes");
    pisn.advance(millis(19_999));
    assert_eq!(pisn.open_connections("hq"), 1);
    pisn.advance(millis(1));
    assert_eq!(pisn.open_connections("hq"), 0);
    pisn.advance(seconds(2));
    assert_eq!(sent(&mut pisn), [our_identify("4001", "sales"), our_identify("4001", "sales")]);
}

/// Figure B.3.2, at the Served User PINX.
#[test]
fn a_user_with_a_password_authenticates_before_asking() {
    let mut pisn = with_password(site_with_centre());
    let request = CentreRequest { mailbox: Some("sales".into()), ..Default::default() };
    pisn.act("gw", |node| node.ask_centre(number("2001"), request)).unwrap();
    let authenticated = pisn.agree("hq");
    assert_eq!(authenticated.argument, authenticate("2900", "2001", Some("sales"), "4711"));
    let asked = pisn.expect("hq");
    assert_eq!(
        (asked.connection, &asked.argument),
        (authenticated.connection, &update_req("2001", Speech))
    );
    pisn.reply(&asked, holds(None, 2));
    assert_eq!(view(&pisn, "2001").holdings[0].mailbox.as_deref(), Some("sales"));
}

/// 7.5.2.2.2, with T2.
#[test]
fn a_failed_authentication_blocks_each_request() {
    for action in [CentreAction::Update, CentreAction::Activate, CentreAction::Interrogate] {
        for reply in [Reply::Error(ErrorCode::AuthorizationFailed), Reply::UNKNOWN, Reply::Silence]
        {
            let mut pisn = with_password(site_with_centre());
            let request = CentreRequest { action, ..Default::default() };
            pisn.act("gw", |node| node.ask_centre(number("2001"), request)).unwrap();
            let tried = pisn.expect("hq");
            pisn.advance(millis(19_999));
            assert_eq!(pisn.open_connections("hq"), 1);
            pisn.reply(&tried, reply);
            pisn.advance(millis(1));
            assert_eq!(pisn.open_connections("hq"), 0);
            pisn.advance(seconds(600));
            assert_eq!(sent(&mut pisn), []);
            let ended = view(&pisn, "2001").last_request.unwrap();
            assert_eq!((&*ended.operation, ended.failure.is_some()), ("mIDMailboxAuth", true));
        }
    }
}

#[test]
fn no_password_crosses_a_plain_mwi_link() {
    let mut pisn = with_password(site_with_centre());
    pisn.configure_link("gw", "hq", |link| link.plain_mwi = true);
    watching(&mut pisn, "2001");
    assert_eq!(sent(&mut pisn), [update_req("2001", Speech)]);
}

/// Figure B.3.2, at the Message Centre PINX.
#[test]
fn a_mailbox_with_a_password_opens_only_after_authentication() {
    let mut pisn = with_password(site());
    push(&mut pisn, "2001", "yes|Voice-Message: 4/0");
    push_to(&mut pisn, "2001", Some("sales"), "yes|Voice-Message: 2/0");
    let party = PartyInfo::new("2001", centre(SERVER));
    let requests = [
        update_req("2001", Speech),
        Argument::McmService(ServiceArg::new(party.clone(), Change::SetToDefaults)),
        Argument::McmInterrogate(InterrogateArg::new(party, vec![Speech])),
    ];
    let open = |pisn: &mut Pisn| requests.clone().map(|it| pisn.ask("hq", SERVER, it).is_result());
    assert_eq!(open(&mut pisn), [false; 3]);

    tell(&mut pisn, authenticate(SERVER, "2001", Some("sales"), "4711"));
    assert_eq!(pisn.ask("hq", SERVER, update_req("2001", Speech)), holds(Some(SERVER), 2));
    assert_eq!(open(&mut pisn), [true; 3]);
    pisn.advance(seconds(60));
    assert_eq!(open(&mut pisn), [false; 3]);

    tell(&mut pisn, authenticate(SERVER, "2001", None, "4711"));
    assert_eq!(pisn.ask("hq", SERVER, update_req("2001", Speech)), holds(Some(SERVER), 4));
    pisn.ask("hq", SERVER, authenticate(SERVER, "2001", None, "0000"));
    assert_eq!(open(&mut pisn), [false; 3]);
}

/// 7.5.1.2.2.
#[test]
fn an_invalid_authentication_gets_its_error() {
    let mut pisn = with_password(site());
    let refusals = [
        ("9001", None, "4711", ErrorCode::InvalidServedUserNr),
        ("2002", None, "4711", ErrorCode::UserNotSubscribed),
        ("2001", None, "0000", ErrorCode::AuthorizationFailed),
        ("2001", Some("none"), "0000", ErrorCode::AuthorizationFailed),
        ("2001", Some("none"), "4711", ErrorCode::InvalidMailbox),
    ];
    for (user, mailbox, password, error) in refusals {
        let argument = authenticate(SERVER, user, mailbox, password);
        assert_eq!(pisn.ask("hq", SERVER, argument), Reply::Error(error));
    }
    assert!(!pisn.failures("gw", "2001").concat().contains("4711"));
}

#[test]
fn five_wrong_passwords_lock_a_mailbox_for_five_minutes() {
    let mut pisn = with_password(site());
    let tried = |pisn: &mut Pisn, password| {
        pisn.ask("hq", SERVER, authenticate(SERVER, "2001", None, password)).is_result()
    };
    assert_eq!(["0"; 5].map(|guess| tried(&mut pisn, guess)), [false; 5]);
    pisn.advance(seconds(299));
    assert!(!tried(&mut pisn, "4711"));
    pisn.advance(seconds(1));
    assert!(tried(&mut pisn, "4711"));
}

#[test]
fn a_passing_error_does_not_cost_a_mailbox_its_name() {
    for error in
        [ErrorCode::Unspecified, ErrorCode::NotAvailable, ErrorCode::TemporarilyUnavailable]
    {
        let mut pisn = site();
        pisn.script("hq", move |_| Reply::Error(error));
        push_to(&mut pisn, "4001", Some("sales"), "yes|Voice-Message: 2/0");
        pisn.script("hq", Reply::agree);
        pisn.advance(seconds(2));
        let named = || our_identify("4001", "sales");
        assert_eq!(sent(&mut pisn), [named(), named(), our_on("4001", 2)]);
    }
}

#[test]
fn names_are_tried_again_after_a_restart_and_the_sum_is_put_out() {
    let mut pisn = site();
    pisn.script("hq", |argument| match argument {
        Argument::MidMailboxId(_) => Reply::Error(ErrorCode::Unspecified),
        other => Reply::agree(other),
    });
    push_to(&mut pisn, "4001", Some("sales"), "yes|Voice-Message: 2/0");
    pisn.advance(seconds(600));
    let told = sent(&mut pisn);
    assert_eq!((told.len(), told.last()), (6, Some(&our_on("4001", 2))));

    pisn.script("hq", Reply::agree);
    restart_pbx(&mut pisn);
    pisn.advance(seconds(600));
    assert_eq!(
        sent(&mut pisn),
        [our_off("4001"), our_identify("4001", "sales"), our_on("4001", 2)]
    );
    assert_eq!(view(&pisn, "4001").holdings.len(), 1);
}
