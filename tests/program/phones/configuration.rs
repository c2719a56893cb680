//! Mistakes in `[phones]`.

use super::*;

#[test]
fn check_names_the_key_and_the_cause() {
    for (key, value, cause) in [
        ("login_code", "\"11\"", "is not * or # followed by digits"),
        ("login_code", "\"*\"", "is not * or # followed by digits"),
        ("logout_code", "\"*11\"", "must differ"),
        ("e164", "[\"4930\"]", "is not like"),
        ("e164", "[\"+4930=x\"]", "is not like"),
        ("expiry_spread", "51", "from 0 to 50"),
        ("max_expires", "30", "less than sip.min_expires"),
    ] {
        let site = SITE.replace("min_expires = 1", "");
        let output =
            Gateway::stopped(&format!("{site}\n[phones]\n{key} = {value}\n")).command(&["check"]);
        let said = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
        assert!(!output.status.success(), "{key} = {value}");
        assert!(said.contains(&format!("phones.{key}")) && said.contains(cause), "{said}");
    }
}
