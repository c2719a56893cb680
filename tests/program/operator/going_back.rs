//! The two ways back of docs/migration.md, by the commands that stand there.

use sipinx_codec::{BasicService, Operation, pum};

use super::*;
use crate::manual::{blocks, shell};

/// The blocks of commands under a heading, each as one step.
fn steps_under(heading: &str) -> impl Iterator<Item = &'static str> {
    let page = include_str!("../../../docs/migration.md");
    let section = page.split_once(&format!("# {heading}\n")).unwrap().1;
    blocks(section.split("\n#").next().unwrap(), "sh").into_iter()
}

fn follow(gateway: &Gateway, step: Option<&str>) {
    shell(gateway.folder(), &format!("set -e\n{}", step.expect("the page has lost a step")));
}

fn wait_until_nothing_is_owed(gateway: &Gateway) {
    wait_until("the PBX to have heard", || gateway.show("owed").is_empty());
}

#[test]
fn a_visitor_goes_back_to_the_pbx_and_stays_there() {
    let (mut gateway, pbx) = site_with(|config| config.replace("\"2002\"", "\"2003\""));
    says(&gateway, "users add 2002 password=secret pin=0042");
    let mut phone = watching(&gateway, "2002");
    hosting_address(&pbx);

    let mut steps = steps_under("Going back to a PBX desk");
    follow(&gateway, steps.next());
    let Argument::PumDeReg(left) = pbx.expect(Operation::PumDeReg).unwrap().argument else {
        panic!("no de-registration");
    };
    assert!(left.pin.is_some(), "a PBX that asked for the PIN asks for it again");
    wait_until_nothing_is_owed(&gateway);
    // The phone is still plugged in: it refreshes, and somebody restarts it.
    assert_ne!(phone.register(600).unwrap().status(), 200);
    assert_ne!(gateway.phone("2002").register(600).unwrap().status(), 200);

    follow(&gateway, steps.next());
    assert_eq!(steps.next(), None);
    gateway.kill();
    gateway.run();
    pbx.wait_for_link().unwrap();
    assert_ne!(gateway.phone("2002").register(600).unwrap().status(), 200);
    assert!(gateway.show("vdb").is_empty() && gateway.show("registrations").is_empty());
    assert!(pbx.take_invokes().iter().all(|it| it.argument.operation() != Operation::PumRegistr));
}

#[test]
fn a_block_of_numbers_goes_back_to_the_pbx_and_its_phones_become_visitors() {
    let (mut gateway, pbx) = site();
    says(
        &gateway,
        &import_of(&gateway, "number,password,name\n5002,secret,\n5003,,\n2005,,Room 5\n"),
    );
    let mut phones = ["5001", "5002"].map(|number| watching(&gateway, number));
    let at_a_desk = pum::RegistrArg::new("5003", BasicService::AllServices, "2501");
    assert!(matches!(
        pbx.invoke("5003", Argument::PumRegistr(at_a_desk)),
        Ok(Apdu::ReturnResult(_))
    ));
    assert_eq!(gateway.show("hdb").len(), 3);
    assert_has(refuses(&gateway, "users remove --prefix 5"), "the configuration file names 5001");

    let mut steps = steps_under("Giving the numbers back to the PBX");
    let config = linked(SITE, &pbx);
    gateway.configure(&config.replace("home = [\"5\"]", "").replace("[\"2\",", "[\"5\", \"2\","));
    follow(&gateway, steps.next());
    assert_eq!(steps.next(), None);
    // The PBX hears of each phone before its next refresh.
    for phone in &mut phones {
        assert_eq!(pbx.expect(Operation::PumRegistr).unwrap().called, phone.number);
        assert_eq!(phone.register(600).unwrap().status(), 200);
    }
    wait_until_nothing_is_owed(&gateway);
    gateway.kill();
    gateway.run();
    pbx.wait_for_link().unwrap();
    assert!(gateway.show("hdb").is_empty() && gateway.show("vdb").len() == 2);
    assert_eq!(phones[1].subscribe(600).unwrap().status(), 200);
    leave_messages(&pbx, "5002", 2);
    phones[1].lamp(true).unwrap();
}

#[test]
fn removing_a_prefix_logs_its_users_out_at_the_pbx_and_keeps_the_others() {
    let (gateway, pbx) = site_with(|config| config.replace("\"5001\"", "\"2003\""));
    says(&gateway, &import_of(&gateway, "number,name\n5003,\n2005,Room 5\n"));
    let at_a_desk = pum::RegistrArg::new("5003", BasicService::AllServices, "2501");
    pbx.invoke("5003", Argument::PumRegistr(at_a_desk)).unwrap();
    says(&gateway, "users remove --prefix 5");
    assert_eq!(pbx.expect(Operation::PumDelReg).unwrap().called, "2501");
    assert!(gateway.show("hdb").is_empty());
    assert!(gateway.show("users").iter().any(|user| user["number"] == "2005"));
}
