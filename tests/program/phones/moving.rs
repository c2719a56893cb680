//! A phone that moves or restarts keeps its registration and its lamp, over UDP and over TCP.

use super::*;

const INSTANCE: &str = "+sip.instance=\"<urn:uuid:00000000-0000-4000-8000-000000000001>\"";
const ANOTHER: &str = "+sip.instance=\"<urn:uuid:00000000-0000-4000-8000-000000000002>\"";

/// Registers the phone's own contact with these parameters.
#[track_caller]
fn register_as(phone: &mut Phone, params: &str) -> SipText {
    let contact = format!("<{}>;{params}", phone.contact());
    expect(200, phone.send(phone.registration(600).header("Contact", contact)))
}

#[track_caller]
fn subscribe(phone: &mut Phone) -> SipText {
    let accepted = expect(200, phone.subscribe(600));
    while phone.notify().unwrap().header("Call-ID") != accepted.header("Call-ID") {}
    accepted
}

/// The URIs in the 302 that a call to 2001 gets.
#[track_caller]
fn called(gateway: &Gateway) -> Vec<String> {
    uris(&expect(302, dial(&mut gateway.phone("2002"), "2001")))
}

fn uris(response: &SipText) -> Vec<String> {
    response.headers("Contact").map(|it| it.split(['<', '>']).nth(1).unwrap().into()).collect()
}

/// The NOTIFYs that have come. The answer to a query leaves after all that was due before it.
fn notifies(phone: &mut Phone) -> Vec<SipText> {
    expect(200, phone.send(phone.registration(600).without("Contact")));
    std::iter::from_fn(|| phone.notify_within(Duration::ZERO).unwrap()).collect()
}

#[test]
fn a_new_contact_stays_when_the_old_one_of_its_instance_is_taken_back() {
    over_udp_and_tcp(str::to_owned, |gateway, pbx, connect| {
        let mut phone = connect("2001");
        let contact = |host| format!("<sip:2001@192.0.2.{host}>;{INSTANCE}");
        let ending = |host| format!("{};expires=0", contact(host));
        for (contacts, left) in [
            (contact(1), 1),
            (format!("{}, {}", contact(2), ending(1)), 2),
            (format!("{}, {}", ending(2), contact(3)), 3),
            (contact(4), 4),
            (ending(3), 4),
        ] {
            expect(200, phone.send(phone.registration(600).header("Contact", contacts)));
            assert_eq!(called(gateway), [format!("sip:2001@192.0.2.{left}")]);
        }
        hosting_address(pbx);
        let last = format!("{}, {}", contact(5), ending(5));
        expect(200, phone.send(phone.registration(600).header("Contact", last)));
        pbx.expect(Operation::PumDeReg).unwrap();
    });
}

#[test]
fn the_lamp_follows_a_phone_that_is_known_by_call_id_or_by_instance() {
    over_udp_and_tcp(str::to_owned, |gateway, pbx, connect| {
        for (count, params) in [(1, "q=1"), (2, INSTANCE)] {
            let mut before = connect("2001");
            register_as(&mut before, params);
            let dialog = subscribe(&mut before);

            let mut after = connect("2001");
            if params != INSTANCE {
                after.call_id = before.call_id.clone();
                // Its CSeq goes on rising.
                (0..3).for_each(|_| drop(notifies(&mut after)));
            }
            register_as(&mut after, params);
            waiting(pbx, "2001", count);
            let notify = after.lamp(true).unwrap();
            assert_eq!(notify.first_line(), format!("NOTIFY {} SIP/2.0", after.contact()));
            assert_eq!(notify.header("Call-ID"), dialog.header("Call-ID"));
            assert_eq!(called(gateway), [after.contact()]);
            assert!(notifies(&mut before).is_empty());
            expect(200, after.send(after.registration(0).header("Contact", "*")));
        }
    });
}

#[test]
fn a_phone_with_no_instance_may_restart_on_a_new_port_any_number_of_times() {
    over_udp_and_tcp(str::to_owned, |gateway, _, connect| {
        let mut lives = Vec::new();
        for _ in 0..12 {
            let mut phone = connect("2001");
            expect(200, phone.register(600));
            lives.insert(0, phone);
            let newest: Vec<_> = lives.iter().take(10).map(Phone::contact).collect();
            assert_eq!(called(gateway), newest);
        }
    });
}

#[test]
fn a_binding_whose_connection_has_closed_is_called_last_and_goes_when_its_phone_is_back() {
    let (gateway, _pbx) = site();
    let connect = || {
        let mut phone = Phone::tcp(gateway.sip, "2001", "secret").unwrap();
        expect(200, phone.register(600));
        phone
    };
    let (desk, laptop) = (connect(), connect());
    let last = [desk.contact(), laptop.contact()];
    drop(laptop);
    wait_until("the closed connection to be noticed", || called(&gateway) == last);
    let laptop = connect();
    assert_eq!(called(&gateway), [laptop.contact(), desk.contact()]);
}

#[test]
fn two_phones_with_the_same_private_contact_both_get_their_lamp() {
    let unsolicited = |config: &str| with(config, "2001", "unsolicited = true");
    over_udp_and_tcp(unsolicited, |_, pbx, connect| {
        let phones = [INSTANCE, ANOTHER].map(|instance| {
            let mut phone = connect("2001");
            let contact = format!("<sip:2001@192.168.1.10:5060>;{instance}");
            expect(200, phone.send(phone.registration(600).header("Contact", contact)));
            phone.lamp(false).unwrap();
            phone
        });
        waiting(pbx, "2001", 1);
        for mut phone in phones {
            phone.lamp(true).unwrap();
        }
    });
}

#[test]
fn an_instance_with_two_flows_is_one_target() {
    over_udp_and_tcp(str::to_owned, |gateway, _, connect| {
        let (mut first, mut second) = (connect("2001"), connect("2001"));
        register_as(&mut first, &format!("{INSTANCE};reg-id=1"));
        assert_eq!(uris(&register_as(&mut second, &format!("{INSTANCE};reg-id=2"))).len(), 2);
        assert_eq!(called(gateway), [first.contact()]);
    });
}

#[test]
fn the_second_flow_takes_the_calls_and_the_lamp_when_the_first_closes() {
    let (gateway, pbx) = site();
    let [mut first, mut second] = [1, 2].map(|flow| {
        let mut phone = Phone::tcp(gateway.sip, "2001", "secret").unwrap();
        register_as(&mut phone, &format!("{INSTANCE};reg-id={flow}"));
        phone
    });
    let dialog = subscribe(&mut first);
    drop(first);
    wait_until("the spare flow to take over", || called(&gateway) == [second.contact()]);
    waiting(&pbx, "2001", 1);
    assert_eq!(second.lamp(true).unwrap().header("Call-ID"), dialog.header("Call-ID"));
}

#[test]
fn a_302_cannot_be_cached() {
    over_udp_and_tcp(str::to_owned, |_, _, connect| {
        let mut phone = connect("2001");
        register_as(&mut phone, "expires=300");
        let redirect = expect(302, dial(&mut phone, "2001"));
        assert_eq!(redirect.header("Contact"), format!("<{}>", phone.contact()));
        assert_eq!(redirect.header("Expires"), "");
    });
}

/// This takes the 32 s of Timer F, so both transports wait together.
#[test]
fn a_phone_that_has_missed_a_notify_gets_its_lamp_when_it_refreshes() {
    let (gateway, pbx) = site();
    let tcp = Phone::tcp(gateway.sip, "2002", "secret").unwrap();
    let phones = [gateway.phone("2001"), tcp].map(|mut phone| {
        expect(200, phone.register(600));
        let dialog = subscribe(&mut phone);
        phone.answers = None;
        waiting(&pbx, &phone.number, 1);
        phone.lamp(true).unwrap();
        (phone, dialog)
    });
    for (mut phone, dialog) in phones {
        gateway.wait_for_log(&format!("NOTIFY to {} got no answer", phone.contact()));
        phone.answers = Some(200);
        expect(200, phone.register(600));
        assert_eq!(phone.lamp(true).unwrap().header("Call-ID"), dialog.header("Call-ID"));
    }
}

#[test]
fn a_phone_that_restarts_and_subscribes_five_times_gets_one_notify_for_a_change() {
    over_udp_and_tcp(str::to_owned, |_, pbx, connect| {
        let mut phone = connect("2001");
        let dialogs = (0..5).map(|boot| {
            phone.call_id = format!("boot-{boot}");
            expect(200, phone.register(600));
            subscribe(&mut phone)
        });
        let dialog = dialogs.collect::<Vec<_>>().pop().unwrap();
        waiting(pbx, "2001", 1);
        assert_eq!(phone.lamp(true).unwrap().header("Call-ID"), dialog.header("Call-ID"));
        assert!(notifies(&mut phone).is_empty());
    });
}

#[test]
fn a_phones_own_contact_leads_its_200() {
    over_udp_and_tcp(str::to_owned, |_, _, connect| {
        let mut phones = [connect("2001"), connect("2001"), connect("2001")];
        for at in [0, 1, 2, 1, 0] {
            let phone = &mut phones[at];
            assert_eq!(uris(&expect(200, phone.register(600)))[0], phone.contact());
        }
        let query = phones[2].registration(600).without("Contact");
        assert_eq!(uris(&expect(200, phones[2].send(query)))[0], phones[2].contact());
    });
}

#[test]
fn a_changed_password_ends_the_binding_and_the_lamp_however_it_is_changed() {
    let admin = "[admin]\nlisten = \"{admin}\"\ntoken = \"a-token-for-the-tests\"";
    let import = |gateway: &Gateway, password: &str| {
        let file = gateway.folder().join("users.csv");
        std::fs::write(&file, format!("number,password\n5002,{password}\n")).unwrap();
        assert!(gateway.command(&["users", "import", file.to_str().unwrap()]).status.success());
    };
    let site = |password: &str| {
        format!("{SITE}\n{admin}\n[[user]]\nnumber = \"5003\"\npassword = \"{password}\"\n")
    };
    let mut gateway = Gateway::start(&site("old"));
    import(&gateway, "old");
    let _colleague = registered(&gateway, "5001");
    let mut passwords = [("5002", "old".to_owned()), ("5003", "old".to_owned())];
    for (round, (user, is_stopped)) in
        [(0, false), (1, false), (0, true), (1, true)].into_iter().enumerate()
    {
        let (number, password) = &mut passwords[user];
        let mut udp = Phone::udp(gateway.sip, number, password).unwrap();
        let mut tcp = Phone::tcp(gateway.sip, number, password).unwrap();
        for phone in [&mut udp, &mut tcp] {
            expect(200, phone.register(600));
            subscribe(phone);
        }
        *password = format!("new-{round}");
        if is_stopped {
            gateway.stop();
        }
        match (*number, is_stopped) {
            ("5002", _) => import(&gateway, password),
            (_, true) => gateway.configure(&site(password)),
            (_, false) => assert!(gateway.reload(&site(password))),
        }
        let told = if is_stopped { vec![udp] } else { vec![udp, tcp] };
        if is_stopped {
            gateway.run();
        }
        for mut phone in told {
            let state = |it: SipText| it.header("Subscription-State").to_owned();
            while state(phone.notify().unwrap()) != "terminated;reason=rejected" {}
        }
        let left = gateway.show("registrations");
        assert!(left.len() == 1 && left[0]["number"] == "5001", "{left:?}");
    }
}
