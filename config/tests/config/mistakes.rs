//! What `check` says of a wrong configuration.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use sipinx_config::{Config, Severity};

use crate::{BASE, parse};

/// Asserts the whole list of errors, each by its line, its key and part of its cause.
#[track_caller]
fn refuses(text: &str, expected: &[(usize, &str, &str)]) {
    let error = Config::parse(text, "sipinx.toml").unwrap_err();
    let found: Vec<_> = error.problems.iter().filter(|p| p.severity == Severity::Error).collect();
    assert_eq!(found.len(), expected.len(), "{error}");
    for (problem, (line, key, cause)) in found.iter().zip(expected) {
        assert_eq!((problem.line.unwrap_or(0), problem.key.as_str()), (*line, *key), "{error}");
        assert!(problem.cause.contains(cause), "{error}");
    }
}

fn link(name: &str, route: &str) -> String {
    format!("[[link]]\nname='{name}'\ntransport='tpkt'\nconnect='pbx:1'\nroutes=['{route}']\n")
}

#[test]
fn every_mistake_is_reported_at_once_and_only_once() {
    let text = r#"[node]
number = "70O0"
hosting_pol = "710000-899999"
[sip]
domain = example.test
listen = [
  "udp://127.0.0.1:5060",
  "upd://127.0.0.1:5061",
]
min_expires = 0
[[user]]
number = 0042
[[user]]
number = "2001"
option = "allcall"
[[users]]
"#;
    refuses(
        text,
        &[
            (1, "node.data_dir", "is required"),
            (2, "node.number", "not 'O'"),
            (3, "node.hosting_pol", "did you mean `hosting_pool`?"),
            (5, "domain", "quoted"),
            (8, "sip.listen", "did you mean `udp`?"),
            (10, "sip.min_expires", "from 1"),
            (12, "number", "put the value in double quotes"),
            (15, "user.option", "did you mean `all-call`?"),
            (16, "users", "did you mean `user`?"),
        ],
    );
}

#[test]
fn an_absent_or_misshapen_section_is_one_mistake() {
    refuses("", &[(0, "node", "is required"), (0, "sip", "is required")]);
    refuses(&format!("{BASE}[link]\nname = 'a'"), &[(8, "link", "[[link]]")]);
    refuses(&format!("{BASE}[[admin]]"), &[(8, "admin", "[admin]")]);
}

#[test]
fn what_must_be_unique_is() {
    refuses(&(BASE.to_owned() + &link("a", "2") + &link("a", "3")), &[(14, "link.name", "line 9")]);
    let users = "[[user]]\nnumber=1\n[[user]]\nnumber=1\n[[user]]\nnumber=2\nauth_name='1'";
    refuses(
        &format!("{BASE}{users}"),
        &[(11, "user.number", "line 9"), (13, "user.auth_name", "line 9")],
    );
    let admin = "[admin]\nlisten = '0.0.0.0:5060'\ntoken = 't'";
    refuses(&(BASE.replace("udp", "tcp") + admin), &[(9, "admin.listen", "line 7")]);
}

#[test]
fn overlaps_that_cannot_work_are_refused() {
    let with_home = |home| BASE.replace("[sip]", &format!("home = ['{home}']\n[sip]"));
    refuses(&(BASE.to_owned() + &link("a", "72")), &[(4, "node.hosting_pool", "route 72")]);
    refuses(&with_home("8"), &[(4, "node.hosting_pool", "home prefix 8")]);
    refuses(&(with_home("2") + &link("a", "2")), &[(5, "node.home", "link a")]);
    refuses(&BASE.replace("\"7000\"", "710001"), &[(4, "node.hosting_pool", "own number")]);
    refuses(&format!("{BASE}[[user]]\nnumber = 710001"), &[(9, "user.number", "pool")]);
}

#[test]
fn the_merely_suspicious_is_a_warning() {
    let config = parse(&(link("a", "7") + "[[user]]\nnumber = 31\n[[user]]\nnumber = 32"));
    let warnings: Vec<_> = config.warnings.iter().map(ToString::to_string).collect();
    assert_eq!(
        warnings,
        [
            "line 4: warning: node.hosting_pool: overlaps part of route 7 of link a; \
             the pool wins there",
            "line 14: warning: user.number: 31 is under no `home` prefix and no link's `routes`, \
             like 1 more",
        ]
    );
}

#[test]
fn no_message_shows_a_secret() {
    for line in [
        "password = hunter2",
        "password = \"hunter2",
        "password = \"hunter2\\q\"",
        "password = ['hunter2']",
        "password: hunter2",
        "password hunter2=",
        "password = \"a\"hunter2\"",
        "hunter2",
        "pasword = 'hunter2'",
        "password = 'hunter2'\npassword = 'hunter2'",
        "password = 'hunter2'\npassword_env = 'X'",
        "pin = 'hunter2hunter2hunter2'",
        "ha1_md5 = 'hunter2'",
    ] {
        let text = format!("{BASE}[[user]]\nnumber = 1\n{line}\n");
        let error = Config::parse(&text, "x").unwrap_err().to_string();
        assert!(error.contains("line 1") && !error.contains("hunter2"), "{error}");
    }
}

#[test]
fn a_secret_that_cannot_be_fetched_is_named() {
    let user = "[[user]]\nnumber = 1\npin_file = 'absent'\npassword_env = 'SIPINX_ABSENT'";
    refuses(
        &format!("{BASE}{user}"),
        &[(10, "user.pin_file", "cannot read"), (11, "user.password_env", "SIPINX_ABSENT")],
    );
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn a_damaged_file_loads_or_names_a_cause(at in 0..1100usize, cut in 0..9usize, noise in ".{0,4}") {
        let mut text = include_str!("../../samples/home-here.toml").to_owned();
        text.replace_range(at.min(text.len())..(at + cut).min(text.len()), &noise);
        if let Err(error) = Config::parse(&text, "x") {
            prop_assert!(error.problems.iter().all(|problem| !problem.cause.is_empty()));
        }
    }
}
