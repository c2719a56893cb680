//! One person, and the phones and desks that they sit at.

use sipinx::lab::Framing;

use super::*;

#[test]
fn a_configured_code_logs_a_guest_in_and_out_and_no_pin_is_logged() {
    let (gateway, _pbx) = site_with(|config| {
        let config = with(&config, "5001", "pin = \"86420975\"");
        format!(
            "{config}\n[phones]\nlogin_code = \"#55\"\nlogout_code = \"#56\"\n[log]\nlevel = \"trace\"\n"
        )
    });
    let mut desk = registered(&gateway, "2001");
    expect(403, dial(&mut desk, "%2355*5001*86420970"));
    expect(404, dial(&mut desk, "*11*5001*86420975"));
    expect(484, dial(&mut desk, "%2355*500186420975"));
    let login = expect(603, dial(&mut desk, "%2355%2A5001%2A86420975%23"));
    assert_eq!(login.first_line(), "SIP/2.0 603 Logged In");
    assert_eq!(redirected(dial(&mut desk, "5001")), desk.contact());

    assert_eq!(expect(603, dial(&mut desk, "#56")).first_line(), "SIP/2.0 603 Logged Out");
    expect(480, dial(&mut desk, "5001"));
    assert!(!gateway.log().contains("8642097"));
}

#[test]
fn hot_desking_can_be_turned_off() {
    let (gateway, _pbx) = site_for_phones("hot_desking = false");
    expect(404, dial(&mut registered(&gateway, "2001"), "*11*2345*1"));
}

const BRANCH: &str = r#"
[node]
number = "8000"
data_dir = "data"
hosting_pool = "810000-819999"
home = ["80"]

[sip]
domain = "example.test"
listen = ["udp://{sip}"]

[[user]]
number = "8001"
password = "secret"

[[link]]
name = "main"
transport = "tpkt"
routes = ["2", "5", "7"]
"#;

/// The main site is home to 5001, and lies between the branch and the PBX.
#[test]
fn two_sites_and_a_pbx_desk_hand_one_user_around() {
    let tie = free_address();
    let pbx = Pbx::listen(([127, 0, 0, 1], 0).into(), Framing::Tpkt).unwrap();
    let config = with(&with(SITE, "5001", "pin = \"8642\""), "sip", "trunk = \"127.0.0.1:5080\"");
    let main = Gateway::start(&format!(
        "{}\n[[link]]\nname = \"branch\"\ntransport = \"tpkt\"\nlisten = \"{tie}\"\n\
         allow = [\"127.0.0.1\"]\nroutes = [\"8\"]\n\
         [[voicemail]]\nname = \"vm\"\nnumber = \"7900\"\nallow = [\"127.0.0.1\"]\n",
        linked(&config, &pbx)
    ));
    let branch = Gateway::start(&format!("{BRANCH}connect = \"{tie}\"\n"));
    pbx.wait_for_link().unwrap();
    let (mut caller, mut voicemail) = (main.phone("2002"), main.phone("vm"));
    let log_in = |phone: &mut Phone| dial(phone, "*11*5001*8642").unwrap().status() == 603;

    // At their own phone, with a message waiting.
    let mut own = subscribed(&main, "5001");
    expect(200, voicemail.send(voicemail.indication("5001", "Messages-Waiting: yes\r\n")));
    own.lamp(true).unwrap();

    // At the branch.
    let mut visited = subscribed(&branch, "8001");
    wait_until("the tie line", || log_in(&mut visited));
    visited.lamp(true).unwrap();
    expect(403, own.register(600));
    assert_eq!(redirected(dial(&mut caller, "5001")), "sip:810000@127.0.0.1:5080");
    assert_eq!(redirected(dial(&mut visited, "810000")), visited.contact());

    // At a desk of the PBX.
    let at_the_desk = pum::RegistrArg {
        pin: Some(pum::UserPin::PumUser("8642".into())),
        ..pum::RegistrArg::new("5001", BasicService::AllServices, "2345")
    };
    ask(&pbx, "5001", Argument::PumRegistr(at_the_desk));
    visited.lamp(false).unwrap();
    pbx.expect(Operation::McmNewMsg).unwrap();
    assert_eq!(redirected(dial(&mut caller, "5001")), "sip:2345@127.0.0.1:5080");
    expect(403, dial(&mut visited, "*12"));

    // At a colleague's phone on the main site.
    let mut colleagues = subscribed(&main, "2001");
    assert!(log_in(&mut colleagues));
    colleagues.lamp(true).unwrap();
    pbx.expect(Operation::PumDelReg).unwrap();
    assert_eq!(redirected(dial(&mut caller, "5001")), colleagues.contact());

    // And back.
    expect(603, dial(&mut colleagues, "*12"));
    colleagues.lamp(false).unwrap();
    expect(200, own.register(600));
    assert_eq!(redirected(dial(&mut caller, "5001")), own.contact());
}
