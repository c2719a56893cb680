//! Remote operations: rejects, the interpretation APDU, and several APDUs at once.

use sipinx_codec::q931::MessageType::{Connect, Release};
use sipinx_codec::{
    CodeForm, GeneralProblem, InvokeProblem, Operation, Problem, Response, ResultProblem,
};

use super::*;

const END_TO_END: &str = "9f aa06 800100 820100";
/// Invoke 5 of operation 44, which we do not know.
const UNKNOWN: &str = "a106 020105 02012c";

fn answers(heard: &[Message]) -> Vec<Apdu> {
    heard.iter().flat_map(apdus).collect()
}

fn reject(id: i32, problem: InvokeProblem) -> Apdu {
    Apdu::reject(Some(InvokeId(id)), Problem::Invoke(problem))
}

fn lamp_result() -> Apdu {
    Apdu::result(InvokeId(7), Response::dummy(Operation::McmNewMsg).unwrap())
}

/// A SETUP with a lamp, and then an unknown operation under this interpretation APDU.
fn lamp_and_unknown(pisn: &mut Pisn, interpretation: &str) -> Vec<Message> {
    let unknown = raw_facility(&format!("{END_TO_END} {interpretation} {UNKNOWN}"));
    pisn.take_writes("gw");
    exchange(pisn, "hq", &setup("7000").with(invoke(lamp_on("2001"))).with(unknown))
}

#[test]
fn an_unknown_operation_is_rejected_unless_marked_otherwise() {
    for interpretation in ["", "8b0102"] {
        let heard = lamp_and_unknown(&mut site(), interpretation);
        assert_eq!(
            answers(&heard),
            [lamp_result(), reject(5, InvokeProblem::UnrecognizedOperation)]
        );
    }
}

#[test]
fn an_unknown_operation_marked_discard_draws_nothing() {
    assert_eq!(answers(&lamp_and_unknown(&mut site(), "8b0100")), [lamp_result()]);
}

#[test]
fn an_unknown_operation_marked_clear_ends_the_connection_with_nothing_done() {
    let mut pisn = site();
    let heard = lamp_and_unknown(&mut pisn, "8b0101");
    assert_eq!(outline(&heard[1..]), [(Release, Some(Cause::FacilityNotImplemented))]);
    assert_eq!(answers(&heard), [reject(5, InvokeProblem::UnrecognizedOperation)]);
    assert_eq!(pisn.take_writes("gw"), []);
}

#[test]
fn a_malformed_apdu_is_rejected_and_stores_nothing() {
    let broken = Problem::General(GeneralProblem::BadlyStructuredApdu);
    for (contents, expected) in [
        (
            format!("{END_TO_END} a108 020105 020150 0500"),
            reject(5, InvokeProblem::MistypedArgument),
        ),
        ("9f aa7f 800100".into(), Apdu::reject(None, broken)),
    ] {
        let mut pisn = site();
        pisn.take_writes("gw");
        let heard = exchange(&mut pisn, "hq", &setup("7000").with(raw_facility(&contents)));
        assert_eq!(answers(&heard), [expected]);
        assert_eq!(pisn.take_writes("gw"), []);
    }
}

#[test]
fn a_result_for_another_invoke_is_rejected_and_ours_still_waits() {
    let mut pisn = site();
    let mut phone = registering(&mut pisn, 2001);
    pisn.settle();
    let invoked = pisn.expect("hq");
    let stray = Message::new(invoked.connection, Connect).with(facility(lamp_result()));
    let problem = Problem::ReturnResult(ResultProblem::UnrecognizedInvocation);
    assert_eq!(
        answers(&exchange(&mut pisn, "hq", &stray)),
        [Apdu::reject(Some(InvokeId(7)), problem)]
    );
    assert_eq!(status_of(&mut pisn, &mut phone), None);
}

#[test]
fn the_result_of_another_operation_is_no_success() {
    let mut pisn = site();
    let mut phone = registering(&mut pisn, 2001);
    pisn.settle();
    let invoked = pisn.expect("hq");
    pisn.reply(&invoked, Reply::Result(Response::dummy(Operation::LocUpdate).unwrap()));
    assert_eq!(status_of(&mut pisn, &mut phone), Some(502));
}

#[test]
fn a_link_speaks_its_dialect_in_both_directions() {
    let mut pisn = site();
    pisn.configure_link("gw", "hq", |link| {
        link.dialect.codes = CodeForm::ObjectIdentifier;
        link.dialect.outgoing.add = "88".into();
        link.dialect.incoming.strip = "88".into();
    });
    let heard = exchange(&mut pisn, "hq", &setup("887000").with(invoke(lamp_on("882001"))));
    assert_eq!(answers(&heard), [lamp_result()]);
    assert!(hex::encode(heard[1].encode()).contains("06042b0c0950"), "1.3.12.9.80");

    registering(&mut pisn, 2001);
    pisn.settle();
    let invoked = pisn.expect("hq");
    assert_eq!((&*invoked.calling, &*invoked.called), ("887000", "882001"));
    assert_eq!(invoked.argument.subject().as_deref(), Some("882001"));
}
