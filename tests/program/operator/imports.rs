//! An operator's own list, on the command line, by the API and in the console.

use std::os::unix::fs::PermissionsExt;

use serde_json::json;
use sipinx::admin::{Client, ImportProgress, Stage};

use super::browser::Browser;
use super::console::signed_in;
use super::http::api;
use super::*;
use crate::cluster::etcd::Etcd;

const AVAYA: &str = "Extension,Type,Port,Name,Security Code\n\
                     500-2,9611,S00012,\"Ames, Zoë\",1234\n500-3,2420,01A0301,Bo Berg,4321\n";
const GERMAN: &str = "Nummer;Name;Altes Passwort\n5002;Zoë;secret\n";

/// Each phone of a file of generated passwords, with its password.
fn phones_of(gateway: &Gateway, passwords: &str) -> Vec<Phone> {
    let phone = |line: &str| {
        let cells: Vec<_> = line.split(',').map(|cell| cell.trim_matches('"')).collect();
        assert_eq!(cells[1].len(), 16);
        Phone::udp(gateway.sip, cells[0], cells[1]).unwrap()
    };
    passwords.lines().skip(1).map(phone).collect()
}

#[test]
fn the_preview_shows_the_columns_and_the_first_rows_and_warns() {
    let gateway = Gateway::start(SITE);
    let list = "Number,FirstName,LastName,AuthID,AuthPassword,PIN\n\
                5002,Zoë,Ames,x7Kq,secret,4711\n9003,Bo,Berg,y8Lr,,0815\n";
    let import = import_of(&gateway, list);
    let preview = says(&gateway, &format!("{import} --dry-run"));
    for part in [
        "This looks like a list from 3CX.",
        "E       AuthPassword  password",
        "5002    Zoë Ames  x7Kq       (hidden)",
        "warning: 1 user has no password, and so no SIP phone: 9003",
        "warning: 1 user has a number under no `home` prefix and no link's `routes`",
        "map it: `PIN=pin`",
        "--generate-passwords",
    ] {
        assert_has(&preview, part);
    }
    let json = says(&gateway, &format!("{import} --dry-run --json --map PIN=pin"));
    assert!(!["secret", "4711"].iter().any(|it| preview.contains(it) || json.contains(it)));

    says(&gateway, &import);
    let mut phone = gateway.phone("5002");
    phone.auth_name = "x7Kq".into();
    assert_eq!(phone.register(600).unwrap().status(), 200);
}

#[test]
fn the_map_that_a_refusal_shows_can_be_typed_as_it_stands() {
    let mut gateway = Gateway::stopped(SITE);
    let import = import_of(&gateway, GERMAN);
    let refusal = refuses(&gateway, &import);
    assert_has(&refusal, "the columns are `Nummer`, `Name`, `Altes Passwort`");
    let flags = refusal.lines().find_map(|line| line.strip_prefix("If this is right, add: "));
    assert_eq!(flags, Some("--map Nummer=number --map 'Altes Passwort=password'"));
    crate::manual::shell(gateway.folder(), &format!("sipinx {import} {}", flags.unwrap()));
    gateway.run();
    assert_eq!(gateway.phone("5002").register(600).unwrap().status(), 200);
}

#[test]
fn generated_passwords_go_to_a_private_file_and_are_never_replaced() {
    let gateway = Gateway::start(SITE);
    let (import, file) = (import_of(&gateway, AVAYA), gateway.folder().join("passwords.csv"));
    let generate = format!("{import} --generate-passwords {}", file.display());
    assert_has(says(&gateway, &format!("{generate} --dry-run")), "It would write 2 passwords");
    assert_has(
        refuses(&gateway, &format!("{import} --generate-passwords /no/such")),
        "cannot make",
    );
    assert!(!file.exists() && gateway.show("users").len() == 4);

    let printed = says(&gateway, &generate);
    assert_eq!(fs::metadata(&file).unwrap().permissions().mode() & 0o777, 0o600);
    let passwords = fs::read_to_string(&file).unwrap();
    assert_has(refuses(&gateway, &generate), "it exists");
    assert_eq!(fs::read_to_string(&file).unwrap(), passwords);

    // The PBX's next export still has none, and may even have an empty column for them.
    fs::remove_file(&file).unwrap();
    assert_has(says(&gateway, &generate), "No password is made");
    assert!(!file.exists());
    assert_has(says(&gateway, &import_of(&gateway, "Extension,Secret\n5002,\n")), "1 unchanged");

    let mut phones = phones_of(&gateway, &passwords);
    assert!(phones.len() == 2 && phones[0].password != phones[1].password);
    for phone in &mut phones {
        assert_eq!(phone.register(600).unwrap().status(), 200);
        assert!(!printed.contains(&phone.password) && !gateway.log().contains(&phone.password));
    }
}

#[test]
fn a_workbook_loads_from_the_sheet_that_is_named() {
    let gateway = Gateway::start(SITE);
    let mut workbook = rust_xlsxwriter::Workbook::new();
    for (name, number) in [("Old list", 5002), ("Phones", 5003)] {
        let sheet = workbook.add_worksheet().set_name(name).unwrap();
        sheet.write_row(0, 0, ["Extension", "Secret"]).unwrap();
        sheet.write(1, 0, number).unwrap().write(1, 1, "secret").unwrap();
    }
    let import = import_of(&gateway, workbook.save_to_buffer().unwrap());
    assert_has(refuses(&gateway, &import), "add: --sheet 'Old list'");
    assert_has(says(&gateway, &format!("{import} --sheet Phones")), "1 added");
    assert_eq!(gateway.phone("5003").register(600).unwrap().status(), 200);
}

#[test]
fn the_api_asks_about_columns_and_generates_passwords() {
    let gateway = Gateway::start(&with_admin(SITE.into()));
    let refusal = api(&gateway, "POST /users.csv", GERMAN, 422);
    assert_eq!(refusal["map"], json!(["Nummer=number", "Altes Passwort=password"]));
    assert_eq!(refusal["layout"]["columns"][0]["suggestion"], "number");
    api(&gateway, "POST /users.csv?map=Nummer", GERMAN, 400);

    let request = "POST /users.csv?map=Nummer%3Dnumber&map=Altes+Passwort=&generate_passwords=true";
    let trial = api(&gateway, &format!("{request}&dry_run=true"), GERMAN, 200);
    assert_eq!((&trial["generated"], &trial["passwords"]), (&json!(1), &json!(null)));
    let report = api(&gateway, request, GERMAN, 200);
    let mut phones = phones_of(&gateway, report["passwords"].as_str().unwrap());
    assert_eq!(phones[0].register(600).unwrap().status(), 200);
}

/// Kills the gateway once an import of 30,000 users has stored this share of its steps.
fn kill_during_import(gateway: &mut Gateway, share: f64) {
    let mut client = Client::open(&gateway.config()).unwrap();
    let watch = |ImportProgress { stage, done, total }| {
        if matches!(stage, Stage::Storing) && done as f64 > share * total as f64 {
            gateway.kill();
        }
    };
    // On a busy machine, it may have finished before the signal came.
    client.import(crowd(30_000).into(), false, watch).ok();
}

#[test]
fn a_large_import_that_is_killed_has_loaded_every_row_or_none() {
    // The first half of the steps writes the users ahead, and the second applies them.
    for (share, outcomes) in [(0.1, [4, 30_004]), (0.55, [30_004, 30_004])] {
        let mut gateway = Gateway::start(SITE);
        kill_during_import(&mut gateway, share);
        gateway.run();
        let status = says(&gateway, "status");
        assert!(outcomes.iter().any(|it| status.contains(&format!(" {it} known"))), "{status}");

        // Nothing is left that a later start would apply over a later change.
        says(&gateway, "users add 5002");
        let backup = gateway.folder().join("backup");
        says(&gateway, &format!("backup {}", backup.display()));
        assert!(!fs::read_to_string(backup).unwrap().contains("\"import/"));
    }
}

#[test]
fn a_standby_finishes_the_import_that_the_active_node_had_begun_to_apply() {
    let Some(etcd) = Etcd::start(1) else { return };
    let config = |name| format!("{SITE}{}", etcd.section(name, 6));
    let (mut active, mut standby) = (Gateway::start(&config("a")), Gateway::stopped(&config("b")));
    standby.spawn(sipinx());
    standby.wait_for_log("this node is a standby");
    kill_during_import(&mut active, 0.55);
    standby.wait_for_log("ready to serve");
    assert_has(says(&standby, "status"), " 30004 known");
}

fn selects(browser: &mut Browser, label: &str, value: &str) {
    let find = format!("document.querySelector('select[aria-label=\"{label}\"]')");
    let choose = format!("it.focus(), it.value = {value:?}, it.dispatchEvent(new Event('change'))");
    wait_until(label, || browser.evaluate(&format!("(it => ({choose}))({find})")) == true);
}

#[test]
fn the_console_asks_about_columns_previews_and_hands_over_the_passwords() {
    if !have("chromium") {
        return;
    }
    let gateway = Gateway::start(&with_admin(SITE.into()));
    let mut browser = signed_in(&gateway);
    browser.resize(1280, 960);
    let downloads = json!({"behavior": "allow", "downloadPath": gateway.folder()});
    browser.call("Page.setDownloadBehavior", downloads);
    browser.activates("Users");
    browser.activates("Import");
    let file = gateway.folder().join("list.csv");
    let rows = "5002;Zoë Ames;web-one;Z\n5003;<b>Bo</b>;web-two;B\n9004;Cy Dahl;web-three;C\n";
    fs::write(&file, format!("Nummer;Name;Passwort;<i>Raum</i>\n{rows}")).unwrap();
    browser.chooses(&file);
    browser.sees("dialog .problem", "no column is known to hold");
    browser.photograph("import-question");

    browser.activates("Use the suggestions");
    browser.sees("dialog td", "(hidden)");
    selects(&mut browser, "Read Passwort as", "");
    browser.sees("dialog .warning", "3 users have no password");
    browser.sees("dialog .warning", "cannot register: 9004");
    browser.sees("dialog td", "<b>Bo</b>");
    assert_eq!(browser.evaluate("document.activeElement.ariaLabel"), "Read Passwort as");
    assert_eq!(browser.evaluate("document.querySelectorAll('dialog b, dialog i').length"), 0);
    assert_eq!(browser.evaluate("document.body.innerHTML.includes('web-one')"), false);
    browser.photograph("import-preview");
    assert_eq!(gateway.show("users").len(), 4);

    browser.tabs_to("Generate the missing passwords (3)");
    browser.evaluate("document.activeElement.click()");
    let warnings = "document.querySelectorAll('dialog .warning').length";
    wait_until("the preview with passwords", || browser.evaluate(warnings) == 1);
    browser.activates("Import");
    browser.sees("#toast", "3 added");
    let read = || fs::read_to_string(gateway.folder().join("passwords.csv")).ok();
    let passwords = wait_for("the download", || read().filter(|file| file.lines().count() == 4));
    assert_eq!(phones_of(&gateway, &passwords)[0].register(600).unwrap().status(), 200);
    assert_eq!(browser.complaints, [""; 0]);
}
