//! Calls that the gateway stays in, between scripted phones and a scripted trunk.

use super::*;

const SDP: &str = "application/sdp";

fn description(port: u16) -> String {
    format!(
        "v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\nm=audio {port} RTP/AVP 8\r\n"
    )
}

/// A gateway with these `[calls]` keys, and its trunk.
fn bridge(keys: &str) -> (Gateway, Phone) {
    let mut gateway = Gateway::stopped(SITE);
    let mut trunk = gateway.phone("0301");
    let site = with(SITE, "sip", &format!("trunk = '{}'", trunk.address()));
    gateway.configure(&format!("{site}[calls]\nmode = 'bridge'\ntrunk_routes = ['0']\n{keys}\n"));
    gateway.run();
    trunk.answers = None;
    (gateway, trunk)
}

/// Has `phone` call, while `far_end` plays the other party. Gives the final response.
fn call(phone: &mut Phone, uri: &str, far_end: impl FnOnce()) -> SipText {
    let invite = phone.request("INVITE", "1").uri(uri).header("To", format!("<{uri}>"));
    send(phone, invite.body(SDP, &description(4000)), far_end)
}

fn send(phone: &mut Phone, request: sipinx::lab::Request, far_end: impl FnOnce()) -> SipText {
    std::thread::scope(|scope| {
        let sender = scope.spawn(|| phone.send(request).unwrap());
        far_end();
        sender.join().unwrap()
    })
}

#[track_caller]
fn next(party: &mut Phone, method: &str) -> SipText {
    let request = party.notify().unwrap();
    assert!(request.first_line().starts_with(method), "{request:?}");
    request
}

fn reply(party: &mut Phone, request: &SipText, status: u16, extra: &str) {
    party.send_raw(request.response(status, extra).as_bytes()).unwrap();
}

fn accept(party: &mut Phone, invite: &SipText) {
    let (contact, body) = (party.contact(), description(5000));
    let response =
        invite.response(200, &format!("Contact: <{contact}>\r\nContent-Type: {SDP}\r\n"));
    let response = response.replace("Length: 0", &format!("Length: {}", body.len())) + &body;
    party.send_raw(response.as_bytes()).unwrap();
}

/// Challenges a request, and gives its second try, once that is seen to prove the password.
#[track_caller]
fn challenge(trunk: &mut Phone, method: &str) -> SipText {
    use md5::{Digest, Md5};

    let first = next(trunk, method);
    reply(trunk, &first, 407, "Proxy-Authenticate: Digest realm=\"carrier\", nonce=\"n\"\r\n");
    if method == "INVITE" {
        next(trunk, "ACK");
    }
    let second = next(trunk, method);
    let hash = |text: String| hex::encode(Md5::digest(text));
    let uri = second.first_line().split(' ').nth(1).unwrap();
    let proof =
        hash(format!("{}:n:{}", hash("site:carrier:pw".into()), hash(format!("{method}:{uri}"))));
    assert!(second.header("Proxy-Authorization").contains(&proof), "{second:?}");
    let cseq = |it: &SipText| it.header("CSeq").split(' ').next().unwrap().parse::<u32>().unwrap();
    assert_eq!(cseq(&second), cseq(&first) + 1);
    second
}

#[test]
fn the_trunks_challenges_are_answered_once_each() {
    let (gateway, mut trunk) = bridge("trunk_account = { username = 'site', password = 'pw' }");
    let mut phone = gateway.phone("5001");
    let answer = call(&mut phone, "sip:0301@example.test", || {
        let invite = challenge(&mut trunk, "INVITE");
        accept(&mut trunk, &invite);
        let ack = next(&mut trunk, "ACK");
        assert_eq!(ack.header("Proxy-Authorization"), invite.header("Proxy-Authorization"));
    });
    assert!(answer.body().contains("m=audio 5000"), "{answer:?}");
    expect(200, phone.send(phone.request("BYE", "0301").in_dialog_of(&answer)));
    let bye = challenge(&mut trunk, "BYE");
    reply(&mut trunk, &bye, 200, "");

    let refusal = call(&mut phone, "sip:0302@example.test", || {
        let invite = challenge(&mut trunk, "INVITE");
        reply(
            &mut trunk,
            &invite,
            407,
            "Proxy-Authenticate: Digest realm=\"carrier\", nonce=\"m\"\r\n",
        );
    });
    assert!(expect(403, Ok(refusal)).header("Warning").contains("407"));
}

#[test]
fn an_emergency_call_may_name_any_domain_or_the_service() {
    let (gateway, mut trunk) = bridge("emergency = ['112', '110']");
    let mut phone = gateway.phone("5001");
    for (uri, number) in [
        ("sip:110@elsewhere.test", "110"),
        ("tel:112", "112"),
        ("urn:service:sos", "112"),
        ("URN:service:sos.fire", "112"),
    ] {
        let answer = call(&mut phone, uri, || {
            let invite = next(&mut trunk, &format!("INVITE sip:{number}@127.0.0.1"));
            accept(&mut trunk, &invite);
            next(&mut trunk, "ACK");
        });
        expect(200, Ok(answer));
    }
    expect(404, Ok(call(&mut phone, "sip:0301@elsewhere.test", || {})));
    expect(416, Ok(call(&mut phone, "urn:service:counseling", || {})));
    assert_eq!(gateway.log().matches("emergency call").count(), 4);
}

#[test]
fn a_code_reaches_the_trunk_but_a_hot_desk_login_does_not() {
    let (gateway, mut trunk) = bridge("codes_to = 'trunk'");
    let mut phone = registered(&gateway, "5001");
    expect(484, dial(&mut phone, "*11*2001"));
    expect(403, dial(&mut phone, "*12"));
    let answer = call(&mut phone, "sip:*21*7531%23@example.test", || {
        let invite = next(&mut trunk, "INVITE sip:*21*7531%23@");
        reply(&mut trunk, &invite, 486, "");
    });
    expect(486, Ok(answer));
    gateway.wait_for_log("*21...");
    assert!(!gateway.log().contains("*7531"));
}

/// Two gateways, each the other's PBX.
#[test]
fn a_call_with_no_offer_and_its_key_presses_cross_a_link() {
    for flavour in ["ecma355", "cisco"] {
        let ends = [free_address(), free_address()];
        let start = |site: &str, route, [ours, theirs]: [_; 2]| {
            Gateway::start(&format!(
                "{site}[calls]\nmode = 'bridge'\n[[link]]\nname = 'other'\ntransport = 'sip'\n\
                 tunnel = '{flavour}'\nlisten = '{ours}'\nconnect = '{theirs}'\nroutes = ['{route}']\n"
            ))
        };
        let far = SITE.replace("[\"5\"]", "[\"2\"]").replace("7000\"", "8000\"");
        let (far, near) = (start(&far, 5, [ends[1], ends[0]]), start(SITE, 2, ends));
        for gateway in [&near, &far] {
            wait_until("the link", || gateway.show("links")[0]["up"] == true);
        }
        let (mut caller, mut called) = (near.phone("5001"), registered(&far, "2001"));
        called.answers = None;

        let invite = caller.request("INVITE", "2001").header("CSeq", "1 INVITE");
        let challenge = caller.send_once(&invite).unwrap();
        let digest = sipinx::lab::digest_authorization(
            challenge.header("WWW-Authenticate"),
            ("5001", "secret"),
            ("INVITE", "sip:2001@example.test"),
        );
        let (address, from, call_id) =
            (caller.address(), challenge.header("From"), challenge.header("Call-ID"));
        let raw = |method: &str, to: &str, rest: &str| {
            format!(
                "{method} sip:2001@example.test SIP/2.0\r\nVia: SIP/2.0/UDP {address};branch=z9hG4bK{method}\r\n\
                 From: {from}\r\nTo: {to}\r\nCall-ID: {call_id}\r\nCSeq: 1 {method}\r\n{rest}"
            )
        };
        let rest = format!("Contact: <{}>\r\nAuthorization: {digest}\r\n\r\n", caller.contact());
        caller.send_raw(raw("INVITE", "<sip:2001@example.test>", &rest).as_bytes()).unwrap();
        let ringing = next(&mut called, "INVITE");
        assert_eq!(ringing.body(), "");
        accept(&mut called, &ringing);
        let answer = wait_for("the 200", || {
            caller.receive(caller.patience).unwrap().filter(|it| it.status() >= 200)
        });
        assert!(answer.body().contains("m=audio 5000"), "{flavour}: {answer:?}");
        let rest = format!("Content-Type: {SDP}\r\n\r\n{}", description(4000));
        caller.send_raw(raw("ACK", answer.header("To"), &rest).as_bytes()).unwrap();
        // A link may have to answer at once with no media, and then the port follows in a re-INVITE.
        let mut told = next(&mut called, "ACK");
        if !told.body().contains("m=audio 4000") {
            told = next(&mut called, "INVITE");
            accept(&mut called, &told);
            next(&mut called, "ACK");
        }
        assert!(told.body().contains("m=audio 4000"), "{flavour}: {told:?}");

        for key in ["Signal=5\r\nDuration=160\r\n", "Signal=#\r\nDuration=160\r\n"] {
            let info = caller.request("INFO", "2001").in_dialog_of(&answer);
            expect(200, caller.send(info.body("application/dtmf-relay", key)));
            let info = next(&mut called, "INFO");
            assert_eq!((info.header("Content-Type"), info.body()), ("application/dtmf-relay", key));
            reply(&mut called, &info, 200, "");
        }
    }
}
