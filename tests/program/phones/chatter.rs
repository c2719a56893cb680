//! What phones send besides, and the answers that they must be able to read, over UDP and TCP.

use std::io::IoSliceMut;
use std::net::UdpSocket;
use std::os::fd::AsRawFd;

use nix::sys::socket::{ControlMessageOwned, MsgFlags, recvmsg, setsockopt, sockopt};
use sipinx::lab::{PATIENCE, Request, digest_authorization};

use super::*;

fn with_voicemail(config: &str) -> String {
    format!("{config}\n[[voicemail]]\nname = \"vm\"\nnumber = \"7900\"\npassword = \"its own\"\n")
}

/// Credentials for this method and URI, under a new nonce.
fn credentials(phone: &mut Phone, target: (&str, &str)) -> String {
    let challenge = expect(401, phone.send_once(&phone.registration(600)));
    digest_authorization(challenge.header("WWW-Authenticate"), ("2001", "secret"), target)
}

fn signed(request: Request, credentials: &[&str]) -> Request {
    request.header("Authorization", credentials.join("\r\nAuthorization: "))
}

#[test]
fn a_phones_own_events_are_never_taken_for_wrong_passwords() {
    over_udp_and_tcp(with_voicemail, |_, _, connect| {
        let mut phone = connect("2001");
        for _ in 0..6 {
            for (method, event) in
                [("NOTIFY", "dialog"), ("PUBLISH", "presence"), ("SUBSCRIBE", "dialog;sla")]
            {
                let request = phone.request(method, "2001").header("Event", event);
                let refusal = expect(489, phone.send_once(&request));
                assert!(refusal.header("Allow-Events").contains("message-summary"));
                let own = credentials(&mut phone, (method, "sip:2001@example.test"));
                expect(489, phone.send_once(&signed(request, &[&own])));
            }
            expect(403, phone.send(phone.indication("2001", "Messages-Waiting: yes\r\n")));
        }
        expect(200, phone.register(600));
    });
}

#[test]
fn a_keep_alive_notify_gets_200() {
    over_udp_and_tcp(with_voicemail, |_, _, connect| {
        let mut phone = connect("2001");
        let request = phone.request("NOTIFY", "2001").uri("sip:example.test");
        expect(200, phone.send_once(&request.header("Event", "keep-alive")));
    });
}

#[test]
fn an_invite_with_the_last_calls_credentials_is_challenged_again() {
    over_udp_and_tcp(str::to_owned, |_, _, connect| {
        let mut phone = connect("2001");
        expect(200, phone.register(600));
        for is_spent in [true, false] {
            let last = credentials(&mut phone, ("INVITE", "sip:5001@example.test"));
            if is_spent {
                expect(480, phone.send_once(&signed(phone.request("INVITE", "5001"), &[&last])));
            }
            let call = signed(phone.request("INVITE", "2001"), &[&last]);
            let challenge = expect(401, phone.send_once(&call));
            assert!(challenge.header("WWW-Authenticate").ends_with("stale=true"));
            expect(302, phone.send(call));
        }
    });
}

#[test]
fn each_authorization_of_a_request_is_tried() {
    over_udp_and_tcp(str::to_owned, |_, _, connect| {
        let (mut phone, target) = (connect("2001"), ("REGISTER", "sip:example.test"));
        let spent = credentials(&mut phone, target);
        expect(200, phone.send_once(&signed(phone.registration(600), &[&spent])));
        // More often than a wrong password would be borne.
        for _ in 0..6 {
            let wrong = credentials(&mut phone, ("INVITE", "sip:example.test"));
            let [a, b, c] = [(); 3].map(|()| credentials(&mut phone, target));
            for both in [[&*spent, &a], [&b, &spent], [&wrong, &c]] {
                expect(200, phone.send_once(&signed(phone.registration(600), &both)));
            }
        }
        expect(401, phone.send_once(&signed(phone.registration(600), &[&spent, &spent])));
    });
}

#[test]
fn a_realm_that_is_the_servers_address_is_named_to_the_phone_and_the_operator() {
    over_udp_and_tcp(str::to_owned, |gateway, _, connect| {
        let mut phone = connect("2001");
        let own = credentials(&mut phone, ("REGISTER", "sip:example.test"));
        let own = own.replace("realm=\"example.test\"", "realm=\"127.0.0.1\"");
        let refusal = expect(401, phone.send_once(&signed(phone.registration(600), &[&own])));
        assert!(refusal.header("Warning").contains("another realm"));
        gateway.wait_for_log("the credentials are for the wrong realm");
    });
}

#[test]
fn a_subscribe_to_a_sips_uri_gets_a_sips_contact_and_so_do_its_notifies() {
    over_udp_and_tcp(str::to_owned, |gateway, _, connect| {
        let (mut phone, uri) = (connect("2001"), "sips:2001@example.test");
        let request = phone.subscription(600).uri(uri).header("To", format!("<{uri}>"));
        for message in [expect(200, phone.send(request)), phone.notify().unwrap()] {
            assert_eq!(message.header("Contact"), format!("<sips:{}>", gateway.sip));
        }
    });
}

fn socket() -> UdpSocket {
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    socket
}

/// A REGISTER as a Cisco 79xx writes it behind NAT: a private address in Via, and no `rport`.
fn from_behind_nat(user: &str, agent: &str, port: u16, more: &str) -> String {
    let id = fastrand::u64(..);
    format!(
        "REGISTER sip:example.test SIP/2.0\r\nVia: SIP/2.0/UDP 192.168.1.10:{port};branch=z9hG4bK{id}\r\n\
         From: <sip:{user}@example.test>;tag=1\r\nTo: <sip:{user}@example.test>\r\nCall-ID: {id}\r\n\
         CSeq: 1 REGISTER\r\nContact: <sip:{user}@192.168.1.10:{port}>\r\nUser-Agent: {agent}\r\n\
         Max-Forwards: 70\r\n{more}Content-Length: 0\r\n\r\n"
    )
}

fn next_at(socket: &UdpSocket) -> SipText {
    let mut datagram = [0; 2000];
    let length = socket.recv(&mut datagram).unwrap();
    SipText(String::from_utf8_lossy(&datagram[..length]).into())
}

#[test]
fn a_listed_user_or_model_is_answered_and_notified_at_its_via_port() {
    let keys = "via_port_users = [\"2001\"]\nvia_port_models = [\"cisco-cp79\"]";
    let (gateway, _pbx) = site_with(|config| {
        let config = with(&config, "2001", "unsolicited = true");
        with(&with(&config, "2002", "unsolicited = true"), "sip", keys)
    });
    for (user, agent, is_listed) in
        [("2001", "any", true), ("2002", "Cisco-CP7960G/8.0", true), ("2002", "any", false)]
    {
        let (sender, listener) = (socket(), socket());
        let port = listener.local_addr().unwrap().port();
        let send = |more: &str| {
            sender
                .send_to(from_behind_nat(user, agent, port, more).as_bytes(), gateway.sip)
                .unwrap()
        };
        let answered = if is_listed { &listener } else { &sender };
        send("");
        let (challenge, target) = (next_at(answered), ("REGISTER", "sip:example.test"));
        let own =
            digest_authorization(challenge.header("WWW-Authenticate"), (user, "secret"), target);
        send(&format!("Authorization: {own}\r\n"));
        assert_eq!(next_at(answered).status(), 200);
        assert!(next_at(answered).first_line().starts_with("NOTIFY"));
    }
}

#[test]
fn datagrams_carry_the_dscp_that_is_set_and_a_reload_changes_it() {
    let marked = |dscp| with(SITE, "sip", &format!("dscp = {dscp}"));
    let (gateway, phone) = (Gateway::start(&marked(24)), socket());
    setsockopt(&phone, sockopt::IpRecvTos, &true).unwrap();
    let dscp = || {
        phone.send_to(from_behind_nat("5001", "any", 5060, "").as_bytes(), gateway.sip).unwrap();
        let (mut datagram, mut control) = ([0; 2000], vec![0; 64]);
        let mut parts = [IoSliceMut::new(&mut datagram)];
        let (socket, flags) = (phone.as_raw_fd(), MsgFlags::empty());
        let message = recvmsg::<()>(socket, &mut parts, Some(&mut control), flags).unwrap();
        match message.cmsgs().unwrap().next() {
            Some(ControlMessageOwned::Ipv4Tos(octet)) => octet >> 2,
            other => panic!("{other:?}"),
        }
    };
    assert_eq!(dscp(), 24);
    assert!(gateway.reload(&marked(26)));
    assert_eq!(dscp(), 26);
}
