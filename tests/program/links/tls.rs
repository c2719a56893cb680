//! TLS on links: mutual certificates, name checks, and renewal under a standing link.

use std::fs;
use std::io::{Read, Write};
use std::path::PathBuf;
use std::process::{Command, Stdio};

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use tempfile::TempDir;

use super::*;

/// A certificate authority, and a folder of what it has signed.
struct Authority {
    issuer: CertifiedIssuer<'static, KeyPair>,
    folder: TempDir,
}

impl Authority {
    fn new() -> Self {
        let mut params = CertificateParams::default();
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        params.distinguished_name.push(DnType::CommonName, "authority");
        let issuer = CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap();
        let authority = Self { issuer, folder: TempDir::new().unwrap() };
        fs::write(authority.ca(), authority.issuer.pem()).unwrap();
        authority
    }

    fn ca(&self) -> PathBuf {
        self.folder.path().join("ca.pem")
    }

    /// A file with a new certificate for `name`, and its key.
    fn issue(&self, name: &str) -> PathBuf {
        let (key, path) = (KeyPair::generate().unwrap(), self.folder.path().join(name));
        let certificate =
            CertificateParams::new([name.into()]).unwrap().signed_by(&key, &self.issuer);
        fs::write(&path, certificate.unwrap().pem() + &key.serialize_pem()).unwrap();
        path
    }

    /// The `tls` key of an end that is `name`, and expects `peer`.
    fn keys(&self, name: &str, peer: &str) -> String {
        let (own, ca) = (self.issue(name), self.ca());
        format!(
            "tls = {{ certificate = {own:?}, key = {own:?}, ca = {ca:?}, peer_name = '{peer}' }}"
        )
    }
}

#[test]
fn two_gateways_meet_over_mutual_tls_and_renew_without_a_drop() {
    for transport in ["tpkt", "ecma336", "sip"] {
        let (authority, address, pbx) = (Authority::new(), free_address(), pbx());
        let end = |verb, name, peer| {
            format!(
                "transport = '{transport}'; {verb} = '{address}'; {}",
                authority.keys(name, peer)
            )
        };
        let transit = transit(&pbx, &end("listen", "transit.test", "site.test"));
        let gateway = Gateway::start(&site_on(&end("connect", "site.test", "transit.test")));
        wait_for_link(&gateway, "hq", 1);
        wait_for_link(&transit, "site", 1);

        assert!(gateway.reload(&site_on(&end("connect", "site.test", "transit.test"))));
        a_phone_registers_and_its_lamp_follows(&gateway, &pbx);
        assert_eq!((times_up(&gateway, "hq"), times_up(&transit, "site")), (1, 1));
    }
}

#[test]
fn a_wrong_name_or_authority_is_refused_by_either_end() {
    for transport in ["tpkt", "sip"] {
        let (authority, address, pbx) = (Authority::new(), free_address(), pbx());
        let keys =
            |verb, tls: &str| format!("transport = '{transport}'; {verb} = '{address}'; {tls}");
        let transit = transit(&pbx, &keys("listen", &authority.keys("transit.test", "site.test")));
        let dial = |tls: &str| Gateway::start(&site_on(&keys("connect", tls)));

        let gateway = dial(&authority.keys("site.test", "elsewhere.test"));
        gateway.wait_for_log("not valid for name \"elsewhere.test\"");
        let other = Authority::new();
        let gateway = dial(&other.keys("site.test", "transit.test"));
        gateway.wait_for_log("invalid peer certificate");
        let _gateway = dial(&authority.keys("intruder.test", "transit.test"));
        transit.wait_for_log("not valid for name \"site.test\"");
        let _gateway =
            dial(&format!("tls = {{ ca = {:?}, peer_name = 'transit.test' }}", authority.ca()));
        transit.wait_for_log("no certificates");
        assert_eq!(times_up(&transit, "site"), 0);
    }
}

#[test]
fn a_peer_in_the_clear_is_named() {
    let (authority, address) = (Authority::new(), free_address());
    let tls = authority.keys("site.test", "pbx.test");
    let gateway =
        Gateway::start(&site_on(&format!("transport = 'tpkt'; listen = '{address}'; {tls}")));
    let mut stream = std::net::TcpStream::connect(address).unwrap();
    stream.write_all(&[3, 0, 0, 9, 8, 2, 0, 0, 0x75]).unwrap();
    gateway.wait_for_log("the peer does not seem to use TLS");
}

/// OpenSSL is the PBX: it checks our certificate, shows its own, and asks for our status.
#[test]
fn openssl_gets_the_renewed_certificate_while_its_old_connection_stands() {
    if !have("openssl") {
        return;
    }
    let (authority, address) = (Authority::new(), free_address());
    let config = |name| {
        let tls = authority.keys(name, "pbx.test");
        site_on(&format!("transport = 'tpkt'; listen = '{address}'; {tls}"))
    };
    let connect = |expected: &str| {
        let mut openssl = Command::new("openssl");
        openssl.args(["s_client", "-quiet", "-verify_return_error", "-verify_hostname", expected]);
        openssl.arg("-connect").arg(address.to_string()).arg("-CAfile").arg(authority.ca());
        openssl.arg("-cert").arg(authority.issue("pbx.test"));
        Process::spawn(openssl.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null()))
    };
    let answers = |Process(openssl): &mut Process| {
        let mut status = [0; 16];
        openssl.stdin.as_mut().unwrap().write_all(&[3, 0, 0, 9, 8, 2, 0, 0, 0x75]).is_ok()
            && openssl.stdout.as_mut().unwrap().read_exact(&mut status).is_ok()
            && status[8] == 0x7d
    };
    let gateway = Gateway::start(&config("old.test"));
    let mut standing = connect("old.test");
    assert!(answers(&mut standing));

    let damaged = config("new.test");
    fs::write(authority.folder.path().join("new.test"), "not PEM").unwrap();
    assert!(!gateway.reload(&damaged));
    gateway.wait_for_log("holds no PEM certificate");
    assert!(gateway.reload(&config("new.test")));
    assert!(!answers(&mut connect("old.test")));
    assert!(answers(&mut standing));
    assert!(answers(&mut connect("new.test")));
}
