//! Each dialect key changes what tshark reads on the wire.

use super::far_end::{FarEnd, Tpkt};
use super::*;
use crate::support::tshark::{TPKT, assert_shows, dissect};

/// The dissection of a registration on a link with these keys.
fn registration(keys: &str) -> Option<String> {
    let far_end = FarEnd::on_tcp(Tpkt);
    let gateway = Gateway::start(&site_on(&format!("{}; {keys}", tpkt_to(far_end.address))));
    wait_for_link(&gateway, "hq", 1);
    assert_eq!(gateway.phone("2001").register(600).unwrap().status(), 200);
    dissect(&far_end.frames(), TPKT)
}

#[test]
fn with_no_keys_the_plainest_form_is_sent() {
    let Some(dissection) = registration("") else { return };
    let lines =
        ["local: 89", "unknownPartyNumber: 2001", "value length: 2", "Networking extensions"];
    assert_shows(&dissection, &lines);
    assert!(!dissection.contains("InterpretationComponent"));
}

#[test]
fn the_presets() {
    let Some(iso) = registration("dialect = 'iso'") else { return };
    assert_shows(&iso, &["local: 89", "rejectAnyUnrecognisedInvokePdu", "Networking extensions"]);
    let Some(ecma) = registration("dialect = 'ecma'") else { return };
    assert_shows(&ecma, &["global: 1.3.12.9.89", "Remote Operations Protocol", "pumRegistr"]);
}

#[test]
fn each_key_overrides_its_preset() {
    let keys = "dialect = 'ecma'; operations = 'integer'; profile = 'networking-extensions'; \
                interpretation = false; call_reference_length = 1; numbering = 'private-local'; \
                strip_out = '2'; add_out = '88'; strip_in = '88'; add_in = '2'";
    let Some(dissection) = registration(keys) else { return };
    let lines = [
        "local: 89",
        "Networking extensions",
        "value length: 1",
        "privateTypeOfNumber: localNumber",
        "privateNumberDigits: 88001",
        "Called party number digits: 88001",
    ];
    assert_shows(&dissection, &lines);
    assert!(!dissection.contains("InterpretationComponent"));
}

#[test]
fn arriving_numbers_are_rewritten() {
    let (gateway, pbx) = site_with(|config| with(&config, "link", "strip_in = '88'\nadd_in = '2'"));
    let mut phone = gateway.phone("2001");
    assert_eq!(phone.register(600).unwrap().status(), 200);
    assert_eq!(phone.subscribe(600).unwrap().status(), 200);
    pbx.invoke("7000", new_message("88001")).unwrap();
    phone.lamp(true).unwrap();
}
