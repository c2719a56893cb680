//! Digest authentication from both sides, on a simulated clock.

use std::time::Duration;

use tokio::time::advance;

use super::Algorithm::{self, Md5, Sha256};
use super::nonce::LIFETIME;
use super::{Authenticator, Challenge, Fields, Proof, Secret};
use crate::sip::testing::{flow, read_request, request, text};
use crate::sip::{Incoming, Request, Response, ResponseExt, Transport};

const PHONE: &str = "192.0.2.7:5062";

/// A realm in which every name of four digits has the same secret.
struct Realm(Authenticator, Secret<'static>);

impl Realm {
    fn new() -> Realm {
        Realm(Authenticator::new("example.test", &[Md5, Sha256]), Secret::Password("secret"))
    }

    fn check(&mut self, source: &str, request: &Request) -> Result<(), Response> {
        let incoming = Incoming::new(request.clone(), flow(Transport::Udp, source), 0);
        let checked = self.0.check(&incoming, |name| (name.len() == 4).then_some(((), self.1)));
        checked.map_err(|refusal| self.0.answer(&incoming, &refusal))
    }

    fn challenge(&mut self, source: &str) -> Response {
        self.check(source, &register()).unwrap_err()
    }

    fn signer(&mut self, source: &str, algorithm: Algorithm) -> Challenge {
        Challenge::all(&self.challenge(source)).find(|it| it.algorithm() == algorithm).unwrap()
    }

    /// The status that a whole exchange ends in. Each source has a Call-ID of its own.
    fn log_in(&mut self, source: &str, name: &str, password: &str) -> u16 {
        self.log_in_as(source, source, name, password)
    }

    fn log_in_as(&mut self, call_id: &str, source: &str, name: &str, password: &str) -> u16 {
        let register = request("REGISTER", &[&format!("Call-ID: {call_id}")]);
        let request = self.signer(source, Md5).authorize(register, name, password);
        self.check(source, &request).map_or_else(|refusal| refusal.status().into(), |()| 200)
    }

    fn finds_stale(&mut self, source: &str, request: &Request) -> bool {
        Challenge::of(&self.check(source, request).unwrap_err()).unwrap().is_stale()
    }

    /// A request with hand-written credentials. `form` has NONCE and RESPONSE to be filled in.
    fn written(&mut self, form: &str, protection: Option<[&str; 3]>) -> Request {
        let challenge = self.challenge(PHONE);
        let nonce = Fields::parse(challenge.header("WWW-Authenticate").unwrap()).unwrap().nonce;
        let nonce = nonce.unwrap();
        let proof = Proof { algorithm: Md5, method: "REGISTER", uri: "sip:x", nonce, protection };
        let response = proof.response(&Md5.hash(&["2001", "example.test", "secret"]));
        let form = form.replace("NONCE", nonce).replace("RESPONSE", &response);
        let start = r#"Authorization: Digest username="2001",realm="example.test",uri="sip:x","#;
        request("REGISTER", &[&format!("{start}{form}")])
    }
}

fn register() -> Request {
    request("REGISTER", &[])
}

/// The worked examples of RFC 7616 section 3.9.1.
#[test]
fn the_arithmetic_is_the_standards() {
    for (algorithm, expected) in [
        (Md5, "8ca523f5e9506fed4657c9700eebdbec"),
        (Sha256, "753927fa0e85d155564e2e272a28d1802ca10daf4496794697cf8db5856cb6c1"),
    ] {
        let proof = Proof {
            algorithm,
            method: "GET",
            uri: "/dir/index.html",
            nonce: "7ypf/xlj9XXwfDPEoM4URrv/xwf94BcCAzFZH4GiTo0v",
            protection: Some(["00000001", "f2/wE4q74E6zIJEtWaHKaf5wv/H5QzzpXusqGemxURZJ", "auth"]),
        };
        let secret = algorithm.hash(&["Mufasa", "http-auth@example.org", "Circle of Life"]);
        assert_eq!(proof.response(&secret), expected);
    }
}

#[test]
fn either_algorithm_authenticates_and_md5_is_offered_first() {
    let mut realm = Realm::new();
    assert!(Challenge::all(&realm.challenge(PHONE)).map(|it| it.algorithm()).eq([Md5, Sha256]));
    for algorithm in [Md5, Sha256] {
        let request = realm.signer(PHONE, algorithm).authorize(register(), "2001", "secret");
        realm.check(PHONE, &request).unwrap();
    }
}

#[test]
fn an_algorithm_that_is_not_offered_is_not_accepted() {
    let mut realm =
        Realm(Authenticator::new("example.test", &[Sha256]), Secret::Password("secret"));
    let request = realm.written(r#"nonce="NONCE",response="RESPONSE""#, None);
    let refusal = realm.check(PHONE, &request).unwrap_err();
    assert!(refusal.header("Warning").unwrap().contains("algorithm"));
}

#[test]
fn credentials_are_read_however_a_phone_writes_them() {
    let mut realm = Realm::new();
    let counted = Some(["0000030a", "a,b", "auth"]);
    for (form, protection) in [
        (r#"nonce="NONCE",response="RESPONSE""#, None),
        (r#"nonce="NONCE", Response = "RESPONSE", algorithm=md5, qop="""#, None),
        ("\r\n nonce=\"NONCE\",response=\"RESPONSE\",qop=auth,nc=0000030a,cnonce=\"a,b\"", counted),
        (r#"nonce=NONCE,response=RESPONSE,qop="auth",nc="0000030a",cnonce="a,b",x=y"#, counted),
    ] {
        let request = realm.written(form, protection);
        assert!(realm.check(PHONE, &request).is_ok(), "{form}");
        assert!(realm.finds_stale(PHONE, &request), "replayed: {form}");
    }
}

#[test]
fn malformed_credentials_get_400_and_empty_ones_a_challenge() {
    let mut realm = Realm::new();
    for (form, status) in [
        (r#"response="RESPONSE""#, 400),
        (r#"nonce="NONCE",response="RESPONSE",qop=auth"#, 400),
        (r#"nonce="NONCE",response="RESPONSE",qop=auth,nc=zz,cnonce="a""#, 400),
        (r#"nonce="NONCE",response="RESPONSE",qop=auth-int,nc=1,cnonce="a""#, 400),
        (r#"nonce="",response="""#, 401),
    ] {
        let request = realm.written(form, None);
        assert_eq!(realm.check(PHONE, &request).unwrap_err().status(), status, "{form}");
    }
}

#[test]
fn a_nonce_serves_each_count_once_in_any_order() {
    let mut realm = Realm::new();
    let mut signer = realm.signer(PHONE, Md5);
    let mut requests: Vec<_> =
        (0..300).map(|_| signer.authorize(register(), "2001", "secret")).collect();
    requests.swap(10, 20);
    for request in &requests {
        realm.check(PHONE, request).unwrap();
    }
    assert!(requests.iter().all(|request| realm.finds_stale(PHONE, request)));
}

#[tokio::test(start_paused = true)]
async fn a_nonce_is_stale_when_old_from_elsewhere_or_from_before_a_restart() {
    let mut realm = Realm::new();
    let mut signer = realm.signer(PHONE, Md5);
    let mut next = || signer.authorize(register(), "2001", "secret");
    assert!(realm.finds_stale("192.0.2.8:5062", &next()));
    assert!(Realm::new().finds_stale(PHONE, &next()));
    advance(LIFETIME).await;
    realm.check("192.0.2.7:6000", &next()).unwrap();
    advance(Duration::from_secs(1)).await;
    assert!(realm.finds_stale(PHONE, &next()));
}

#[test]
fn credentials_for_one_call_do_not_serve_for_another() {
    let mut realm = Realm::new();
    let mut signer = realm.signer(PHONE, Md5);
    let invite = |uri| read_request(text("INVITE", &[]).replacen("sip:example.test", uri, 1));
    for (signed, accepted) in
        [("sip:*55@192.0.2.1", true), ("sip:192.0.2.1", true), ("sip:2002@192.0.2.8", false)]
    {
        let signed = signer.authorize(invite(signed), "2001", "secret");
        let request = invite("sip:*55@example.test").with_copied(&signed, "Authorization");
        assert_eq!(realm.check(PHONE, &request).is_ok(), accepted);
    }
}

#[test]
fn baresip_is_offered_md5_alone() {
    let register = request("REGISTER", &["User-Agent: baresip v1.0.0 (x86_64/linux)"]);
    let challenge = Realm::new().check(PHONE, &register).unwrap_err();
    assert!(Challenge::all(&challenge).map(|it| it.algorithm()).eq([Md5]));
}

#[test]
fn a_stored_digest_serves_for_its_own_algorithm_only() {
    let mut realm = Realm::new();
    let stored = Md5.hash(&["2001", "example.test", "secret"]).to_uppercase();
    realm.1 = Secret::Digests { md5: Some(stored.leak()), sha256: None };
    assert_eq!(realm.log_in(PHONE, "2001", "secret"), 200);
    assert_eq!(realm.log_in(PHONE, "2001", "other"), 401);
    let request = realm.signer(PHONE, Sha256).authorize(register(), "2001", "secret");
    assert!(realm.check(PHONE, &request).is_err());
}

#[test]
fn an_unknown_name_looks_like_a_wrong_password() {
    let mut realm = Realm::new();
    let [unknown, wrong] = ["99999", "2001"].map(|name| {
        let request = realm.signer(PHONE, Md5).authorize(register(), name, "");
        let mut refusal = realm.check(PHONE, &request).unwrap_err();
        assert!(!Challenge::of(&refusal).unwrap().is_stale());
        refusal.remove("WWW-Authenticate");
        refusal.to_bytes()
    });
    assert_eq!(unknown, wrong);
}

#[tokio::test(start_paused = true)]
async fn a_guesser_is_slowed_and_locks_nobody_out() {
    let mut realm = Realm::new();
    let guesser = "192.0.2.7:6000";
    let statuses: Vec<_> = (0..50).map(|_| realm.log_in(guesser, "2001", "guess")).collect();
    assert_eq!(statuses, [&[401; 5][..], &[503; 45]].concat());
    assert_eq!(realm.log_in(guesser, "2001", "secret"), 503, "no guess is looked at");
    assert_eq!(realm.log_in(PHONE, "2001", "secret"), 200);
    advance(Duration::from_secs(60)).await;
    assert_eq!(realm.log_in(guesser, "2001", "guess"), 401);
    assert_eq!(realm.log_in(guesser, "2001", "guess"), 503);
}

#[tokio::test(start_paused = true)]
async fn changing_port_or_name_does_not_help_a_guesser_or_hurt_a_known_phone() {
    let mut realm = Realm::new();
    assert_eq!(realm.log_in(PHONE, "2001", "secret"), 200);
    let mut guess = |port: u32, name: u32| {
        realm.log_in(&format!("192.0.2.7:{port}"), &name.to_string(), "guess") == 401
    };
    assert_eq!((6000..6100).filter(|port| guess(*port, 2001)).count(), 20);
    assert_eq!((3000..3300).filter(|name| guess(6000, *name)).count(), 180);
    assert_eq!(realm.log_in(PHONE, "2001", "secret"), 200);
    assert_eq!(realm.log_in_as(PHONE, "192.0.2.7:7000", "2001", "secret"), 200, "it has moved");
    assert_eq!(realm.log_in("192.0.2.8:5062", "2001", "secret"), 200);
}

#[tokio::test(start_paused = true)]
async fn a_known_phone_may_call_and_restart_on_a_new_port_beside_a_guesser() {
    let mut realm = Realm::new();
    let mut tries = |host: &str, port: u32, method, password| {
        let source = format!("192.0.2.7:{port}");
        let via = format!("Via: SIP/2.0/UDP {host}:{port};branch=z9hG4bK1");
        let request = request(method, &[&via, &format!("Call-ID: {port}")]);
        let request = realm.signer(&source, Md5).authorize(request, "2001", password);
        realm.check(&source, &request).map_or_else(|refusal| refusal.status().into(), |()| 200u16)
    };
    assert_eq!(tries("10.0.0.1", 5062, "REGISTER", "secret"), 200);
    let guesses = (6000..6030).map(|port| tries("10.0.0.2", port, "REGISTER", "guess"));
    assert_eq!(guesses.filter(|status| *status == 401).count(), 20);
    assert_eq!(tries("10.0.0.1", 5063, "INVITE", "secret"), 200);
    assert_eq!(tries("10.0.0.1", 5064, "REGISTER", "secret"), 200);

    let copies = (7000..7030).map(|port| tries("10.0.0.1", port, "REGISTER", "guess"));
    assert_eq!(copies.filter(|status| *status == 401).count(), 1);
    assert_eq!(tries("10.0.0.1", 5064, "REGISTER", "secret"), 200);
}

#[test]
fn a_proxy_is_answered_in_its_own_header() {
    let response = Response::to(&register(), 407)
        .with("Proxy-Authenticate", r#"Digest realm="p", nonce="1", algorithm=SHA-512-256"#)
        .with(
            "Proxy-Authenticate",
            r#"Digest realm="p", nonce="2", qop="auth-int,auth", opaque="o""#,
        );
    let request = Challenge::of(&response).unwrap().authorize(register(), "a\"b", "secret");
    let fields = Fields::parse(request.header("Proxy-Authorization").unwrap()).unwrap();
    assert_eq!(fields.username.unwrap(), "a\"b");
    assert_eq!((fields.nonce, fields.opaque, fields.qop), (Some("2"), Some("o"), Some("auth")));
}
