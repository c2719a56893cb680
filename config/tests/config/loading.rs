//! Configurations that load.

use std::fs;

use sipinx_config::Config;
use sipinx_mappings::{CallOption, Secret};

use crate::{BASE, parse, savings};

#[test]
fn every_sample_loads_without_a_warning() {
    let files = fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/samples")).unwrap();
    let paths = files.map(|file| file.unwrap().path());
    let samples: Vec<_> = paths.filter(|path| path.extension().unwrap() == "toml").collect();
    assert!(samples.len() >= 4);
    for sample in samples {
        assert_eq!(Config::load(&sample).unwrap().warnings, [], "{sample:?}");
    }
}

#[test]
fn the_settings_carry_what_the_file_says() {
    let text = include_str!("../../samples/voicemail-on-pbx.toml");
    let settings = Config::parse(text, "sipinx.toml").unwrap().settings();
    assert_eq!(settings.sip.domain, "example.test");
    assert_eq!(settings.messages.message_centre.unwrap().as_str(), "2900");
    assert!(settings.is_home("5001".parse().unwrap()));
    assert_eq!(settings.links[0].routes, ["2".parse().unwrap()]);
}

#[test]
fn every_way_of_saving_reads_alike() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("sipinx.toml");
    for bytes in savings(&format!("{BASE}[[user]]\nnumber = \"2001\"\nname = \"Café €\"\n")) {
        fs::write(&path, bytes).unwrap();
        assert_eq!(Config::load(&path).unwrap().users[0].name.as_deref(), Some("Café €"));
    }
}

#[test]
fn paths_start_at_the_file_and_secrets_come_from_files_or_the_environment() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("pin"), "\u{feff}0042\r\n").unwrap();
    let user = "[[user]]\nnumber = 2001\npin_file = 'pin'\npassword_env = 'CARGO_PKG_NAME'";
    let config = Config::parse(&format!("{BASE}{user}"), folder.path().join("x.toml")).unwrap();
    assert_eq!(config.node.data_dir, folder.path().join("data"));
    assert_eq!(config.users[0].pin, Some(Secret::new("0042")));
    assert_eq!(config.users[0].password, Some(Secret::new("sipinx-config")));
    assert!(!format!("{:?}", config.users).contains("0042"));
}

#[test]
fn a_secrets_file_may_end_in_blank_lines_and_a_space_beside_the_secret_draws_a_warning() {
    let folder = tempfile::tempdir().unwrap();
    let text = format!("{BASE}[[user]]\nnumber = 2001\npassword_file = 'secret'");
    for (file, password, is_warned) in [("a b\n \t\n\n", "a b", false), ("ab \n", "ab ", true)] {
        fs::write(folder.path().join("secret"), file).unwrap();
        let config = Config::parse(&text, folder.path().join("x.toml")).unwrap();
        assert_eq!(config.users[0].password, Some(Secret::new(password)));
        let mut warnings = config.warnings.iter().map(ToString::to_string);
        let warning = "line 10: warning: user.password_file: begins or ends with a space";
        assert_eq!(warnings.any(|it| it.contains(warning)), is_warned, "{:?}", config.warnings);
    }
}

#[test]
fn integers_serve_as_numbers_and_one_value_as_a_list() {
    let config = parse("[[user]]\nnumber = 2001\npin = 1234\nallowed_options = 'In-Call'");
    assert_eq!(config.users[0].number.as_str(), "2001");
    assert_eq!(config.users[0].pin, Some(Secret::new("1234")));
    assert_eq!(config.users[0].allowed_options, [CallOption::InCall]);
}

#[test]
fn users_are_found_however_toml_spells_them() {
    let numbers = |config: Config| config.users.iter().map(|u| u.number.to_string()).collect();
    let mixed = "[[user]] # a\nnumber = 1\n[log]\n[[ user ]]\nnumber = 2\n  [[user]]\nnumber = 3";
    let mut found: Vec<_> = numbers(parse(mixed));
    found.sort();
    assert_eq!(found, ["1", "2", "3"]);

    let inline = format!("user = [{{ number = 1 }}, {{ number = 2 }}]\n{BASE}");
    assert_eq!(numbers(Config::parse(&inline, "x").unwrap()), ["1", "2"]);

    let config = parse("[[user]]\nnumber = 1\nname = \"\"\"\n[[user]]\"\"\"\n[[user]]\nnumber = 2");
    assert_eq!(config.users[0].name.as_deref(), Some("[[user]]"));
    assert_eq!(numbers(config), ["1", "2"]);
}

#[test]
fn any_number_of_listeners_may_take_port_zero() {
    let text = BASE.replace("udp://127.0.0.1:5060", "tcp://127.0.0.1:0");
    let text = format!("{text}[admin]\nlisten = '127.0.0.1:0'\ntoken = 't'");
    assert_eq!(Config::parse(&text, "x").unwrap().admin.unwrap().listen.port(), 0);
}

#[test]
fn nested_and_shared_routes_are_legal() {
    let link = |name, routes| {
        format!("[[link]]\nname='{name}'\ntransport='tpkt'\nconnect='pbx:1'\nroutes={routes}\n")
    };
    assert_eq!(parse(&(link("a", "[2]") + &link("b", "[2, 21]"))).warnings, []);
}
