//! The Transit PINX, routing and fail-over.

use sipinx_codec::q931::MessageType::{CallProceeding, Release, ReleaseComplete};
use sipinx_codec::{CodeForm, Entity, Facility, NetworkFacilityExtension, wtm};

use super::*;

/// `branch` (3xxx) - `gw` - `hq` (2xxx).
fn line() -> Pisn {
    let mut pisn = site();
    pisn.crash("gw");
    pisn.add_pbx("branch", "3000");
    pisn.link("gw", &["3"], "branch", &[]);
    pisn.start();
    pisn
}

fn update(user: &str) -> Argument {
    Argument::LocUpdate(wtm::LocationArg::new(user, "3000"))
}

#[test]
fn a_connection_for_another_link_is_relayed_there_and_back() {
    let mut pisn = line();
    pisn.script("hq", Reply::agree);
    assert!(pisn.ask("branch", "2500", update("2500")).is_result());
    assert_eq!(
        pisn.sequence(),
        [
            "branch -> gw: locUpdate.inv",
            "gw -> hq: locUpdate.inv",
            "hq -> gw: locUpdate.res",
            "gw -> branch: locUpdate.res",
        ]
    );
    assert_eq!(pisn.open_connections("hq"), 0);
    assert_eq!(
        load(&pisn, "gw", "hq").call_references + load(&pisn, "gw", "branch").call_references,
        0
    );
}

#[test]
fn its_elements_pass_unchanged_but_for_the_transit_counter() {
    let unknown_operation = raw_facility("9f aa06 800100 820100 a180 020105 02012c 0000");
    let private = Element::new(ElementId::new(6, 0x21), vec![1, 2, 3]).unwrap();
    let sent = setup("2500").with(unknown_operation).with(private);
    for (count, next) in [(None, 1), (Some(4), 5)] {
        let mut pisn = line();
        let mut counted = sent.clone();
        count.into_iter().for_each(|count| counted.insert(Element::transit_counter(count)));
        pisn.send("branch", &counted);
        pisn.settle();
        let expected = sent.clone().with(Element::transit_counter(next));
        assert_eq!(heard_by(&mut pisn, "hq")[0].elements, expected.elements);
    }
}

#[test]
fn an_element_addressed_to_the_transit_exchange_is_served_there() {
    let mut pisn = line();
    pisn.script("hq", Reply::agree);
    let mut for_us = Facility::new([Apdu::invoke(InvokeId(3), lamp_on("2001"))]);
    let (entity, address) = (Entity::AnyTypeOfPinx, Some("7000".into()));
    for_us.extension = Some(NetworkFacilityExtension {
        destination: entity,
        destination_address: address.clone(),
        ..Default::default()
    });
    let both =
        setup("2500").with(for_us.encode(CodeForm::Integer).unwrap()).with(invoke(update("2500")));
    let heard = exchange(&mut pisn, "branch", &both);

    assert_eq!(pisn.expect("hq").argument, update("2500"));
    let answers: Vec<_> = heard.iter().flat_map(Message::facilities).flatten().collect();
    let ours = answers.iter().find(|answer| answer.apdus[0].id() == Some(InvokeId(3))).unwrap();
    let from = ours.extension.clone().unwrap();
    assert_eq!(
        (from.source, from.source_address, from.destination),
        (entity, address, Entity::EndPinx)
    );
}

#[test]
fn nothing_is_sent_back_the_way_it_came() {
    let mut pisn = line();
    let heard = exchange(&mut pisn, "branch", &setup("3500").with(invoke(update("3500"))));
    assert_eq!(outline(&heard), [(ReleaseComplete, Some(Cause::NoRouteToDestination))]);
}

#[test]
fn a_lamp_from_the_home_for_the_users_own_number_ends_here() {
    let mut pisn = line();
    assert!(pisn.ask("hq", "2001", lamp_on("2001")).is_result());
    pisn.advance(seconds(60));
    assert!(pisn.take_invokes("hq").is_empty());
}

#[test]
fn a_ring_of_wrong_routes_ends_at_the_transit_limit() {
    let mut pisn = Pisn::new();
    pisn.add_pbx("hq", "2000");
    for (name, own, pool) in
        [("a", "7000", "7100-7199"), ("b", "8000", "8100-8199"), ("c", "9000", "9100-9199")]
    {
        pisn.add_node(name, settings(own, pool, &[]), vec![]);
    }
    pisn.link("a", &["2"], "hq", &[]);
    [("a", "b"), ("b", "c"), ("c", "a")]
        .into_iter()
        .for_each(|(a, b)| pisn.link(a, &["6"], b, &[]));
    pisn.start();
    assert_eq!(pisn.ask("hq", "6001", update("6001")), Reply::Clear(Cause::ExchangeRoutingError));
    assert_eq!(pisn.sequence().len(), 16);
    assert_eq!(load(&pisn, "a", "b").call_references + load(&pisn, "a", "c").call_references, 0);
}

#[test]
fn losing_the_onward_link_clears_the_other_half() {
    let mut pisn = line();
    let heard = exchange(&mut pisn, "branch", &setup("2500").with(invoke(update("2500"))));
    assert_eq!(outline(&heard), [(CallProceeding, None)]);
    pisn.cut("gw", "hq");
    pisn.settle();
    assert_eq!(outline(&heard_by(&mut pisn, "branch")), [(Release, Some(Cause::TemporaryFailure))]);
    assert_eq!(
        pisn.ask("branch", "2500", update("2500")),
        Reply::Clear(Cause::DestinationOutOfOrder)
    );
}

#[test]
fn the_longest_prefix_wins_and_of_equals_the_first_that_is_up() {
    let mut pisn = site();
    pisn.crash("gw");
    for (pbx, route) in [("spare", "2"), ("annex", "25")] {
        pisn.add_pbx(pbx, "2000");
        pisn.link("gw", &[route], pbx, &[]);
    }
    pisn.start();
    let register_through = |pisn: &mut Pisn, user, pbx| {
        let mut phone = registering(pisn, user);
        pisn.settle();
        pisn.agree(pbx);
        assert_eq!(status_of(pisn, &mut phone), Some(200));
    };
    register_through(&mut pisn, 2001, "hq");
    register_through(&mut pisn, 2501, "annex");
    pisn.cut("gw", "hq");
    register_through(&mut pisn, 2002, "spare");
    pisn.mend("gw", "hq");
    register_through(&mut pisn, 2003, "hq");

    pisn.cut("gw", "annex");
    let mut phone = registering(&mut pisn, 2502);
    pisn.settle();
    assert_eq!(status_of(&mut pisn, &mut phone), Some(503), "a shorter prefix is no way there");
}

#[test]
fn on_a_lost_link_what_is_in_flight_fails_and_what_waits_takes_the_next() {
    let mut pisn = site();
    pisn.crash("gw");
    pisn.add_pbx("spare", "2000");
    pisn.link("gw", &["2"], "spare", &[]);
    pisn.configure_link("gw", "hq", |link| link.window = 1);
    pisn.script("spare", Reply::agree);
    pisn.start();
    let mut phones = [2001, 2002].map(|user| registering(&mut pisn, user));
    pisn.settle();
    pisn.cut("gw", "hq");
    pisn.settle();
    hear(&mut pisn, &mut phones);
    assert_eq!(phones.map(|phone| phone.status()), [Some(503), Some(200)]);
}
