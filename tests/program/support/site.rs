//! The usual site: gateway 7000, and a PBX that is home to 2xxx and 4xxx with voicemail at 2900.

use sipinx::lab::{Framing, Pbx};
use sipinx_codec::{Argument, Operation};

use super::Gateway;

/// `[node]` and `[sip]`, with users 2001 and 2002 (PUM), 4001 (WTM) and 5001 (home here).
///
/// The comments mark where [`with`] adds keys. Further sections can be appended.
pub const SITE: &str = r#"
[node]
number = "7000"
data_dir = "data"
hosting_pool = "710000-719999"
home = ["5"]
# node

[sip]
domain = "example.test"
listen = ["udp://{sip}", "tcp://{sip}"]
min_expires = 1
# sip

[[user]]
number = "2001"
password = "secret"
# 2001

[[user]]
number = "2002"
password = "secret"
# 2002

[[user]]
number = "4001"
password = "secret"
mobility = "wtm"
# 4001

[[user]]
number = "5001"
password = "secret"
# 5001
"#;

/// Adds `keys` at the comment `# place`.
#[track_caller]
pub fn with(config: &str, place: &str, keys: &str) -> String {
    let mark = format!("# {place}\n");
    assert!(config.contains(&mark), "no place {place:?}");
    config.replace(&mark, &format!("{keys}\n{mark}"))
}

/// `config` and a link `hq` to the PBX, with the place `link`.
pub fn linked(config: &str, pbx: &Pbx) -> String {
    let link = format!("name = \"hq\"\ntransport = \"tpkt\"\nconnect = \"{}\"", pbx.address());
    format!("{config}\n[[link]]\n{link}\nroutes = [\"2\", \"4\"]\n# link\n")
}

/// A gateway on [`SITE`] and its PBX, with the link up.
pub fn site() -> (Gateway, Pbx) {
    site_with(|config| config)
}

/// As [`site`], with the whole configuration passed through `edit`.
pub fn site_with(edit: impl FnOnce(String) -> String) -> (Gateway, Pbx) {
    let pbx = Pbx::listen(([127, 0, 0, 1], 0).into(), Framing::Tpkt).unwrap();
    let gateway = Gateway::start(&edit(linked(SITE, &pbx)));
    pbx.wait_for_link().unwrap();
    (gateway, pbx)
}

/// The hosting address in the PBX's next `pumRegistr`.
#[track_caller]
pub fn hosting_address(pbx: &Pbx) -> String {
    match pbx.expect(Operation::PumRegistr).unwrap().argument {
        Argument::PumRegistr(registration) => registration.hosting_addr.digits,
        other => panic!("{other:?}"),
    }
}
