//! The message sequences of ECMA-302, annex C, with a node in every role.

use super::*;

const MOVE: [&str; 4] = [
    "visitor -> home: locUpdate.inv",
    "home -> visitor: locUpdate.res",
    "home -> previous: locDelete.inv",
    "previous -> home: locDelete.res",
];

#[test]
fn c1_location_registration() {
    let mut pisn = roles();
    registered(&mut pisn, "previous", "5102");
    assert_eq!(pisn.phone("visitor", &mut Phone::new("5102"), Phone::register), Some(200));
    assert_eq!(pisn.sequence(), MOVE);
    assert_eq!(hdb(&pisn, "home", "5102"), ["7000"]);
    assert_eq!(vdb(&pisn, "previous", "5102"), NONE);
}

#[test]
fn c2_location_registration_with_enquiry_to_the_previous_visitor() {
    let mut pisn = roles();
    pisn.configure_user("home", "5102", |user| user.alternative_id = Some("0077".into()));
    pisn.configure("previous", |settings, _| settings.mobility.fetch_restrictions = true);
    pisn.configure("visitor", |settings, _| settings.mobility.directories = numbers(&["6000"]));
    registered(&mut pisn, "previous", "5102");
    let mut base = registered(&mut pisn, "visitor", "7101");
    assert_eq!(pisn.phone("visitor", &mut base, log_in("0077", "1234")), LOGGED_IN);
    let enquiry = ["visitor -> previous: pisnEnquiry.inv", "previous -> visitor: pisnEnquiry.res"];
    assert_eq!(pisn.sequence(), [&enquiry[..], &MOVE].concat());

    // With the visit, the previous visitor has forgotten the identifier.
    let again =
        Request { alternative_id: Some("0077".into()), ..Request::new(Action::Identify, None) };
    pisn.configure("remote", |settings, _| settings.mobility.directories = numbers(&["6000"]));
    assert_eq!(request(&mut pisn, "remote", again).error.as_deref(), Some("invalidServedUserNr"));
}

#[test]
fn c3_location_registration_with_enquiry_to_a_directory() {
    let mut pisn = roles();
    registered(&mut pisn, "previous", "5102");
    let mut base = registered(&mut pisn, "visitor", "7101");
    assert_eq!(pisn.phone("visitor", &mut base, log_in("0032", "1234")), LOGGED_IN);
    let enquiry =
        ["visitor -> directory: pisnEnquiry.inv", "directory -> visitor: pisnEnquiry.res"];
    assert_eq!(pisn.sequence(), [&enquiry[..], &MOVE].concat());
}

#[test]
fn c4_location_deregistration() {
    let mut pisn = roles();
    let mut handset = registered(&mut pisn, "visitor", "5102");
    assert_eq!(pisn.phone("visitor", &mut handset, Phone::unregister), Some(200));
    assert_eq!(pisn.sequence(), ["visitor -> home: locDeReg.inv", "home -> visitor: locDeReg.res"]);
    assert_eq!(hdb(&pisn, "home", "5102"), NONE);
}

#[test]
fn c5_transfer_of_restriction_information() {
    let mut pisn = roles();
    pisn.configure_user("home", "5102", |user| user.restriction_class = Some(42));
    registered(&mut pisn, "visitor", "5102");
    let reply = request(&mut pisn, "visitor", about(Action::Restrictions, "5102"));
    assert_eq!(
        pisn.sequence(),
        ["visitor -> home: getRRCInf.inv", "home -> visitor: getRRCInf.res"]
    );
    assert_eq!(reply.restriction_class, Some(42));
    pisn.restart("visitor");
    let visits = pisn.node("visitor").mobility_of(number("5102")).visits;
    assert_eq!(visits[0].restriction_class, Some(42));
}

#[test]
fn c6_check_of_location_information_from_either_end() {
    let mut pisn = roles();
    registered(&mut pisn, "visitor", "5102");
    let reply = request(&mut pisn, "visitor", about(Action::Check, "5102"));
    assert_eq!(reply.findings, ["at 7500: the home agrees"]);
    let reply = request(&mut pisn, "home", about(Action::Check, "5102"));
    assert_eq!(reply.findings, ["at 7000: the visitor agrees"]);
    assert_eq!(
        pisn.sequence(),
        [
            "visitor -> home: locInfoCheck.inv",
            "home -> visitor: locInfoCheck.res",
            "home -> visitor: locInfoCheck.inv",
            "visitor -> home: locInfoCheck.res",
        ]
    );
}
