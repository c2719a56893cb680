//! TLS and credentials towards etcd.

use std::path::Path;

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use tempfile::TempDir;

use super::etcd::Etcd;
use crate::store::driver::{Place, contents, put};
use crate::store::{status, success};
use crate::support::{Gateway, SITE, wait_until};

/// Writes `NAME-ca.pem`, and `NAME.pem` and `NAME.key`, which it signed for 127.0.0.1.
fn issue(folder: &Path, name: &str) -> [String; 3] {
    let mut ca = CertificateParams::default();
    ca.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    ca.distinguished_name.push(DnType::CommonName, name);
    let ca = CertifiedIssuer::self_signed(ca, KeyPair::generate().unwrap()).unwrap();
    let key = KeyPair::generate().unwrap();
    let leaf = CertificateParams::new(["127.0.0.1".into()]).unwrap().signed_by(&key, &ca).unwrap();
    [("-ca.pem", ca.pem()), (".pem", leaf.pem()), (".key", key.serialize_pem())].map(
        |(suffix, pem)| {
            let path = folder.join(format!("{name}{suffix}"));
            std::fs::write(&path, pem).unwrap();
            path.to_str().unwrap().into()
        },
    )
}

#[test]
fn with_mutual_tls_each_side_must_trust_the_other() {
    let folder = TempDir::new().unwrap();
    let [ca, certificate, key] = issue(folder.path(), "site");
    let [other_ca, ..] = issue(folder.path(), "other");
    let server = vec![
        format!("--cert-file={certificate}"),
        format!("--key-file={key}"),
        format!("--trusted-ca-file={ca}"),
        "--client-cert-auth".into(),
    ];
    let client =
        vec![format!("--cacert={ca}"), format!("--cert={certificate}"), format!("--key={key}")];
    let Some(etcd) = Etcd::start_with(1, "https", (server, client)) else { return };
    let node = |keys: String| Place::new(&(etcd.section("a", 60) + &keys));
    let identity = format!("certificate = {certificate:?}\nkey = {key:?}\n");

    node(format!("ca = {other_ca:?}\n{identity}")).open().ends("invalid peer certificate");
    node(format!("ca = {ca:?}\n")).open().ends("etcd is unavailable");

    let place = node(format!("ca = {ca:?}\n{identity}"));
    place.begin().0.commit([vec![put("table/1", 1)]]);
    assert_eq!(place.begin().1, contents([("table/1", "1")]));
}

/// An etcd with the user `sipinx`, who has the rights that the manual asks for.
fn with_authentication() -> Option<Etcd> {
    let etcd = Etcd::start(1)?;
    for command in [
        "user add root:root-secret",
        "user grant-role root root",
        "role add sipinx",
        "role grant-permission sipinx --prefix readwrite /sipinx/site/",
        "user add sipinx:etcd-secret",
        "user grant-role sipinx sipinx",
        "auth enable",
    ] {
        etcd.control(&command.split(' ').collect::<Vec<_>>());
    }
    Some(etcd)
}

/// etcd 3.4.42, 3.5.28 and 3.6.9 began to keep compaction for root. `.ci/run` tries both kinds.
#[test]
fn a_compaction_that_etcd_forbids_shows_in_the_status_with_the_setting_that_replaces_it() {
    let Some(etcd) = with_authentication() else { return };
    let may_compact = etcd.try_control(&["--user=sipinx:etcd-secret", "compact", "1"]).is_some();
    let config =
        format!("{SITE}{}user = 'sipinx'\npassword = 'etcd-secret'\n", etcd.section("a", 60));
    let mut gateway = Gateway::start(&config);
    if !may_compact {
        wait_until("the alert", || status(&gateway)["alerts"][0]["kind"] == "compaction");
        let shown = success(&gateway, &["status"]);
        assert!(shown.contains("--auto-compaction-retention") && shown.contains("compact = false"));
        gateway.stop();
        gateway.configure(&(config + "compact = false\n"));
        gateway.run();
    }
    assert_eq!(gateway.phone("5001").register(600).unwrap().status(), 200);
    assert_eq!(status(&gateway)["alerts"], serde_json::json!([]));
}

#[test]
fn a_user_needs_rights_to_the_clusters_own_keys_and_no_more() {
    let Some(mut etcd) = with_authentication() else { return };
    let node = |member, password| {
        let credentials = format!("user = \"sipinx\"\npassword = \"{password}\"\n");
        Place::new(&(etcd.section(member, 60) + &credentials))
    };
    node("a", "wrong").open().ends("authentication failed");

    let (a, b) = (node("a", "etcd-secret"), node("b", "etcd-secret"));
    let (mut first, _) = a.begin();
    let mut second = b.open();
    second.ends("standby");
    first.commit([vec![put("table/1", 1)]]);

    // A restart of etcd's may void its tokens.
    etcd.kill(0);
    etcd.spawn(0);
    wait_for_sign_in(&a);
    first.commit([vec![put("table/2", 2)]]);
    drop(first);
    assert_eq!(second.began().len(), 2);
}

fn wait_for_sign_in(place: &Place) {
    wait_until("etcd", || sipinx::store::offline::read(&place.config).is_ok());
}
