//! What a dialect changes on the way out, on the way in, and in transit.

use sipinx_codec::q931::Message;
use sipinx_codec::{
    Apdu, Argument, Dialect, InvokeId, NumberingPlan, PrivateTypeOfNumber, Rewrite, wtm,
};

use crate::{octets, setup};

fn update(user: &str, exchange: &str) -> Apdu {
    Apdu::invoke(InvokeId(1), Argument::LocUpdate(wtm::LocationArg::new(user, exchange)))
}

fn rewrite(strip: &str, add: &str) -> Rewrite {
    Rewrite { strip: strip.to_owned(), add: add.to_owned() }
}

/// A peer that puts 8 before each number of ours.
fn prefixed() -> Dialect {
    Dialect { outgoing: rewrite("", "8"), incoming: rewrite("8", ""), ..Dialect::default() }
}

#[test]
fn the_presets_differ_in_profile_interpretation_and_code() {
    for (dialect, expected) in [
        (Dialect::default(), "9F AA06800100820100        A10E 020101 020132"),
        (Dialect::iso(), "    9F AA06800100820100 8B0102 A10E 020101 020132"),
        (Dialect::ecma(), "   91 AA06800100820100 8B0102 A111 020101 06042B0C0932"),
    ] {
        let element = dialect.facility([update("2", "7")]).unwrap();
        assert_eq!(element.contents(), octets(&format!("{expected} 3006 800132 800137")));
    }
}

#[test]
fn an_answer_has_no_interpretation() {
    let refusal = Apdu::error(InvokeId(1), sipinx_codec::ErrorCode::NotAvailable);
    let element = Dialect::iso().facility([refusal]).unwrap();
    assert_eq!(element.contents(), octets("9F AA06800100820100 A306 020101 020103"));
}

#[test]
fn every_number_goes_out_in_the_peers_form_and_comes_back_in_ours() {
    let numbering = NumberingPlan::Private(PrivateTypeOfNumber::Local);
    let sent = setup(&Dialect { numbering, ..prefixed() }, update("2", "7")).encode();
    let numbers = "A507 0A0104 12023832  A507 0A0104 12023837  6C06C93837303030  7006C93832303031";
    assert!(sent.ends_with(&octets(numbers)), "{}", hex::encode(sent));

    let (dialect, message) = (prefixed(), setup(&prefixed(), update("2", "7")));
    assert_eq!(dialect.read_called_number(&message), Some("2001".into()));
    assert_eq!(dialect.read_calling_number(&message), Some("7000".into()));
    assert_eq!(
        dialect.read_facilities(&message).next().unwrap().unwrap().apdus,
        [update("2", "7")]
    );
}

#[test]
fn a_rewrite_leaves_other_numbers_alone_and_empties_none() {
    for (strip, add, before, after) in
        [("44", "0", "4420", "020"), ("44", "0", "2001", "2001"), ("44", "", "44", "44")]
    {
        let mut digits = before.to_owned();
        rewrite(strip, add).apply(&mut digits);
        assert_eq!(digits, after);
    }
}

#[test]
fn transit_translates_what_it_knows_and_keeps_the_rest() {
    let (foreign, hidden_caller) = ("A106 020102 02017F", "6C04 00A3");
    let arrived = octets(&format!(
        "08020001 05 1C18 9F A10D 020101 020133 3005 8003383231 {foreign} 3501AB {hidden_caller} 3837"
    ));
    let mut message = Message::decode(&arrived).unwrap();
    Dialect::iso().relay(&Dialect::default(), &mut message).unwrap();
    assert_eq!(message.encode(), arrived);

    prefixed().relay(&Dialect::ecma(), &mut message).unwrap();
    let onward = format!(
        "08020001 05 1C1A 91 A10F 020101 06042B0C0933 3004 80023231 {foreign} 3501AB 6C03 00A3 37"
    );
    assert_eq!(message.encode(), octets(&onward));
}
