//! The Served User PINX asks its centre (6.5.2.1.1, 6.5.2.1.5, 6.5.2.2).

use sipinx_mappings::mailbox::{CentreAction, CentreRequest};

use super::*;

fn ask(pisn: &mut Pisn, action: CentreAction) -> Invoked {
    let request = CentreRequest { action, ..CentreRequest::default() };
    pisn.act("gw", |node| node.ask_centre(number("2001"), request)).unwrap();
    pisn.expect("hq")
}

fn service(change: Change) -> Argument {
    Argument::McmService(ServiceArg::new(PartyInfo::new("2001", centre("2900")), change))
}

fn failure(pisn: &Pisn) -> Option<String> {
    view(pisn, "2001").last_request.expect("it has ended").failure
}

/// Figure B.1.7.
#[test]
fn a_subscription_to_an_unknown_state_asks_the_centre() {
    let mut pisn = site_with_centre();
    let mut phone = watching(&mut pisn, "2001");
    assert_eq!(lamp(&mut pisn, &mut phone), "no 0/0 (0/0)");
    let asked = pisn.expect("hq");
    assert_eq!((&*asked.called, &asked.argument), ("2900", &update_req("2001", Speech)));
    pisn.reply(&asked, holds(None, 2));
    assert_eq!(lamp(&mut pisn, &mut phone), "yes 2/0 (0/0)");

    pisn.invoke_on(
        "hq",
        asked.connection,
        update("2900", "2001", Speech, both(counted(2), counted(8))),
    );
    pisn.advance(seconds(1));
    assert_eq!(lamp(&mut pisn, &mut phone), "yes 2/8 (0/0)");
    assert_eq!(
        pisn.sequence(),
        [
            "gw -> hq: mCMUpdateReq.inv",
            "hq -> gw: mCMUpdateReq.res",
            "hq -> gw: mCMUpdate.inv",
            "gw -> hq: mCMUpdate.res",
        ]
    );
    assert_eq!(pisn.open_connections("hq"), 0);
}

/// Figure B.2.2.5: no update follows, and what is listed is waiting.
#[test]
fn a_plain_mwi_centre_answers_with_what_is_waiting() {
    let listed = Response::McmUpdateReq(UpdateReqRes(vec![UpdateReqEntry::new(Speech)]));
    for (reply, waiting) in [(Reply::Result(listed), true), (Reply::Bare, false)] {
        let mut pisn = site_with_centre();
        pisn.configure_link("gw", "hq", |link| link.plain_mwi = true);
        watching(&mut pisn, "2001");
        let asked = pisn.expect("hq");
        pisn.reply(&asked, reply);
        assert_eq!((view(&pisn, "2001").waiting, pisn.open_connections("hq")), (waiting, 0));
    }
}

#[test]
fn a_result_or_a_lasting_refusal_ends_the_asking() {
    for reply in [holds(None, 0), Reply::Error(ErrorCode::UserNotSubscribed), Reply::UNKNOWN] {
        let mut pisn = site_with_centre();
        watching(&mut pisn, "2001");
        watching(&mut pisn, "2001");
        let asked = pisn.expect("hq");
        pisn.reply(&asked, reply);
        watching(&mut pisn, "2001");
        pisn.advance(seconds(600));
        assert_eq!(sent(&mut pisn), []);
    }
}

#[test]
fn nothing_is_asked_of_a_known_state_or_without_a_centre() {
    let mut pisn = site_with_centre();
    tell(&mut pisn, off("2001"));
    watching(&mut pisn, "2001");
    assert_eq!(sent(&mut pisn), []);

    let mut pisn = site();
    watching(&mut pisn, "2001");
    assert_eq!(sent(&mut pisn), []);
}

#[test]
fn a_question_waits_for_the_link_and_outlasts_a_restart() {
    let mut pisn = site_with_centre();
    pisn.cut("gw", "hq");
    watching(&mut pisn, "2001");
    pisn.restart("gw");
    pisn.mend("gw", "hq");
    pisn.settle();
    assert_eq!(sent(&mut pisn), [update_req("2001", Speech)]);
}

#[test]
fn an_indication_that_overtakes_the_result_is_the_later_word() {
    for delay in [millis(0), millis(10)] {
        let mut pisn = site_with_centre();
        watching(&mut pisn, "2001");
        let asked = pisn.expect("hq");
        pisn.advance(delay);
        tell(&mut pisn, off("2001"));
        pisn.reply(&asked, holds(None, 2));
        assert!(!view(&pisn, "2001").waiting);
    }
}

#[test]
fn a_centre_that_fails_is_asked_ever_less_often_whatever_phones_do() {
    let busy = Reply::Clear(Cause::from_code(41));
    for reply in [Reply::Silence, Reply::Error(ErrorCode::Unspecified), busy] {
        let mut pisn = site_with_centre();
        centre_answers(&mut pisn, reply);
        (0..4).for_each(|_| drop(watching(&mut pisn, "2001")));
        assert_eq!(requests(&mut pisn), 1);
        pisn.advance(seconds(2 * 3600));
        assert!((19..=21).contains(&requests(&mut pisn)));
        pisn.advance(seconds(10 * 3600));
        assert!((9..=10).contains(&requests(&mut pisn)));
        assert_eq!(pisn.failures("gw", "2001").len(), 1);

        centre_answers(&mut pisn, holds(None, 2));
        pisn.advance(seconds(3900));
        assert_eq!(view(&pisn, "2001").new, 2);
    }
}

#[test]
fn not_activated_is_how_plain_mwi_says_that_nothing_is_waiting() {
    for code in [46, 43, 31] {
        let mut pisn = site_with_centre();
        tell(&mut pisn, on("2001", 2));
        let asked = ask(&mut pisn, CentreAction::Update);
        pisn.reply(&asked, Reply::Error(ErrorCode::from_code(code)));
        assert_eq!((view(&pisn, "2001").waiting, failure(&pisn)), (false, None));
    }
}

/// Figure B.1.1.
#[test]
fn activation_is_followed_by_an_update() {
    let mut pisn = site_with_centre();
    let (new, retrieved) = (Some(Mode::Complete), Some(Mode::Compressed));
    let request =
        CentreRequest { action: CentreAction::Activate, new, retrieved, ..Default::default() };
    pisn.act("gw", |node| node.ask_centre(number("2001"), request)).unwrap();
    assert!(view(&pisn, "2001").asking);
    let asked = pisn.agree("hq");
    let info = ServiceInfo { message_type: Speech, mode_new: new, mode_retrieved: retrieved };
    assert_eq!(asked.argument, service(Change::Activate(vec![info])));
    pisn.invoke_on(
        "hq",
        asked.connection,
        update("2900", "2001", Speech, both(counted(1), counted(3))),
    );
    pisn.settle();
    assert_eq!((view(&pisn, "2001").old, failure(&pisn)), (3, None));
    assert_eq!(ask(&mut pisn, CentreAction::Reset).argument, service(Change::SetToDefaults));
}

/// Figure B.1.2.
#[test]
fn deactivation_puts_out_a_lamp_that_nobody_would_clear() {
    let mut pisn = site_with_centre();
    tell(&mut pisn, on("2001", 1));
    let asked = ask(&mut pisn, CentreAction::Deactivate);
    assert_eq!(asked.argument, service(Change::Deactivate(vec![Speech])));
    pisn.reply(&asked, Reply::agree(&asked.argument));
    assert_eq!((view(&pisn, "2001").waiting, pisn.open_connections("hq")), (false, 0));
}

/// Figure B.1.3.
#[test]
fn an_interrogation_shows_how_messages_are_reported() {
    let mut pisn = site_with_centre();
    let asked = ask(&mut pisn, CentreAction::Interrogate);
    let party = PartyInfo::new("2001", centre("2900"));
    assert_eq!(asked.argument, Argument::McmInterrogate(InterrogateArg::new(party, vec![Speech])));
    let info =
        ServiceInfo { message_type: Speech, mode_new: Some(Mode::Complete), mode_retrieved: None };
    pisn.reply(&asked, Reply::Result(Response::McmInterrogate(InterrogateRes::new(vec![info]))));
    assert_eq!(view(&pisn, "2001").last_request.unwrap().services, [info]);
}

/// 6.5.2.2.1, 6.5.2.2.5, and figures B.2.2.1 and B.2.2.2.
#[test]
fn an_error_a_reject_and_t2_each_clear_the_connection_and_are_reported() {
    for action in [CentreAction::Activate, CentreAction::Interrogate, CentreAction::Update] {
        let endings = [
            (Reply::Error(ErrorCode::BasicServiceNotProvided), "basicServiceNotProvided"),
            (Reply::UNKNOWN, "rejected: unrecognizedOperation"),
            (Reply::Silence, "no answer in time"),
        ];
        for (reply, cause) in endings {
            let mut pisn = site_with_centre();
            let asked = ask(&mut pisn, action);
            pisn.advance(millis(14_999));
            assert_eq!(pisn.open_connections("hq"), 1);
            pisn.reply(&asked, reply);
            pisn.advance(millis(1));
            assert_eq!(pisn.open_connections("hq"), 0);
            assert!(failure(&pisn).unwrap().starts_with(cause));
        }
    }
}

#[test]
fn a_request_that_cannot_be_made_is_refused_with_its_cause() {
    let mut pisn = site_with_centre();
    pisn.configure_link("gw", "hq", |link| link.plain_mwi = true);
    let mut refusal = |user, request| {
        pisn.act("gw", |node| node.ask_centre(number(user), request)).unwrap_err().to_string()
    };
    assert_eq!(refusal("2999", CentreRequest::default()), "2999 is not a user here");
    let nowhere = CentreRequest { centre: Some(number("9")), ..Default::default() };
    assert_eq!(refusal("2001", nowhere), "no link serves 9");
    let newer = CentreRequest { action: CentreAction::Reset, ..Default::default() };
    assert!(refusal("2001", newer).contains("plain_mwi"));
}

/// A centre that goes by an integer, or does not say which it is.
type Identity = Option<u16>;

fn result_of(id: Identity, count: u16) -> Reply {
    let (centre, count) = (id.map(MsgCentreId::Integer), Some(count));
    let entry = UpdateReqEntry { centre, count, ..UpdateReqEntry::new(Speech) };
    Reply::Result(Response::McmUpdateReq(UpdateReqRes(vec![entry])))
}

fn indication(id: Identity, count: u16) -> Argument {
    match (id.map(MsgCentreId::Integer), count) {
        (Some(id), 0) => off_at(id, "2001"),
        (Some(id), _) => on_at(id, "2001", count),
        (None, 0) => off("2001"),
        (None, _) => on("2001", count),
    }
}

#[test]
fn indications_replace_a_result_unless_they_name_another_centre() {
    // Each step is an identity, a count, and the count that is then shown. The first is the result.
    let stories: [&[(Identity, u16, u32)]; 7] = [
        &[(None, 3, 3), (Some(1), 4, 4), (Some(1), 0, 0)],
        &[(Some(1), 3, 3), (None, 4, 4), (None, 0, 0)],
        &[(None, 0, 0), (Some(1), 4, 4), (None, 0, 0)],
        &[(None, 3, 3), (Some(1), 0, 0)],
        &[(Some(1), 3, 3), (None, 0, 0)],
        &[(Some(1), 3, 3), (Some(2), 4, 7), (Some(2), 0, 3), (Some(1), 0, 0)],
        &[(None, 3, 3), (Some(1), 4, 4), (Some(2), 1, 5), (Some(1), 0, 1)],
    ];
    for story in stories {
        let mut pisn = site_with_centre();
        let mut phone = watching(&mut pisn, "2001");
        let asked = pisn.expect("hq");
        for (step, &(id, count, shown)) in story.iter().enumerate() {
            match step {
                0 => pisn.reply(&asked, result_of(id, count)),
                _ => tell(&mut pisn, indication(id, count)),
            }
            let lamp = lamp(&mut pisn, &mut phone);
            assert!(lamp.contains(&format!(" {shown}/0 ")), "{lamp} at {step} of {story:?}");
            pisn.restart("gw");
        }
    }
}

#[test]
fn a_later_result_is_about_the_lamp_that_indications_have_lit() {
    for (indicated, answered) in [(None, Some(1)), (Some(1), None)] {
        let mut pisn = site_with_centre();
        tell(&mut pisn, indication(indicated, 2));
        let asked = ask(&mut pisn, CentreAction::Update);
        pisn.reply(&asked, result_of(answered, 3));
        assert_eq!(view(&pisn, "2001").new, 3);
        tell(&mut pisn, indication(indicated, 0));
        assert!(!view(&pisn, "2001").waiting);
    }
}

#[test]
fn the_old_count_of_an_update_outlives_the_result_that_it_followed() {
    let mut pisn = site_with_centre();
    let asked = ask(&mut pisn, CentreAction::Update);
    pisn.reply(&asked, result_of(None, 2));
    let party = PartyInfo::new("2001", MsgCentreId::Integer(1));
    let update = UpdateArg::new(party, Speech, both(counted(2), counted(8)));
    tell(&mut pisn, Argument::McmUpdate(update));
    tell(&mut pisn, indication(Some(1), 3));
    let view = view(&pisn, "2001");
    assert_eq!((view.new, view.old, view.holdings.len()), (3, 8, 1));
}
