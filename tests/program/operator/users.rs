//! `sipinx users`, on a running gateway and on a stopped one.

use std::os::unix::fs::PermissionsExt;

use serde_json::{Value, json};

use super::*;

fn user(gateway: &Gateway, number: &str) -> Value {
    gateway.show("users").into_iter().find(|user| user["number"] == number).unwrap_or_default()
}

#[test]
fn imported_users_register_whether_the_gateway_was_stopped_or_running() {
    let mut gateway = Gateway::stopped(SITE);
    says(&gateway, &import_of(&gateway, "Extensions\n\nNumber;Password\n5002;secret\n"));
    gateway.run();
    let utf16 = "\u{feff}NUMBER\tPASSWORD\tName\r\n5003\tsecret\tZoë\r\n".encode_utf16();
    says(&gateway, &import_of(&gateway, utf16.flat_map(u16::to_le_bytes).collect::<Vec<_>>()));
    assert_eq!(gateway.phone("5003").register(600).unwrap().status(), 200);

    gateway.kill();
    assert_eq!(user(&gateway, "5003")["name"], "Zoë");
    gateway.run();
    assert_eq!(gateway.phone("5002").register(600).unwrap().status(), 200);
}

#[test]
fn one_bad_row_loads_nothing() {
    let gateway = Gateway::start(SITE);
    says(&gateway, "users add 5002 auth_name=ann");
    let error = refuses(&gateway, &import_of(&gateway, "number,name\n5003,Bo\n2.001E+03,Cy\n"));
    assert_has(error, "row 3, column A (number): `2.001E+03`");
    let clash = crowd(1200).replace("password", "password,auth_name") + "5004,Di,secret,ann\n";
    let error = refuses(&gateway, &import_of(&gateway, clash));
    assert_has(error, "row 1202, column D (auth_name): `ann` is already used by user 5002");
    assert_eq!(gateway.show("users").len(), 5);
}

#[test]
fn two_users_can_swap_their_digest_names() {
    let gateway = Gateway::stopped(SITE);
    says(&gateway, &import_of(&gateway, "number,auth_name\n5002,ann\n5003,bo\n"));
    says(&gateway, &import_of(&gateway, "number,auth_name\n5002,bo\n5003,ann\n"));
    assert_eq!(user(&gateway, "5002")["auth_name"], "bo");
}

#[test]
fn a_dry_run_shows_what_would_change_and_the_configuration_file_wins() {
    let gateway = Gateway::start(SITE);
    says(&gateway, &import_of(&gateway, "number,name\n5002,Ann\n5003,Bo\n"));
    let before = gateway.show("users");
    let import = import_of(&gateway, "number,name\n2001,Desk\n5002,Ann\n5003,Bob\n5004,Cy\n");
    assert_eq!(
        says(&gateway, &format!("{import} --dry-run")),
        "Column  Header  Read as\n\
         A       number  number\n\
         B       name    name\n\n\
         number  name\n2001    Desk\n5002    Ann\n5003    Bob\n5004    Cy\n\n\
         skip    2001  the configuration file names this user, and wins\n\
         change  5003  name\n\
         add     5004\n\
         warning: 3 users have no password, and so no SIP phone: 5002, 5003, 5004\n\
         warning: 1 user has a number under no `home` prefix and no link's `routes`, \
         and cannot register: 2001\n\
         To make the missing passwords, add: --generate-passwords passwords.csv\n\
         4 users: 1 added, 1 changed, 1 unchanged, 1 skipped. \
         This was a dry run: nothing was stored.\n"
    );
    assert_eq!(gateway.show("users"), before);
    says(&gateway, &import);
    let names = ["2001", "5003"].map(|number| user(&gateway, number)["name"].take());
    assert_eq!(names, [Value::Null, json!("Bob")]);
}

#[test]
fn an_export_is_safe_to_open_and_imports_back_with_the_passwords_kept() {
    let gateway = Gateway::start(SITE);
    says(&gateway, "users add 5002 name==1+1 password=secret");
    let export = says(&gateway, "users export");
    assert_has(&export, "\"'=1+1\"");
    assert!(!export.contains("secret"));
    let edited = import_of(&gateway, export.replace("'=1+1", "Ann"));
    assert_has(says(&gateway, &edited), "0 added, 1 changed, 4 unchanged");
    assert_eq!(gateway.phone("5002").register(600).unwrap().status(), 200);

    let file = gateway.folder().join("secrets.csv");
    says(&gateway, &format!("users export {} --secrets", file.display()));
    assert_has(fs::read_to_string(&file).unwrap(), "\"secret\"");
    assert_eq!(fs::metadata(&file).unwrap().permissions().mode() & 0o777, 0o600);
}

#[test]
fn a_change_takes_effect_at_once_and_removal_ends_the_registration() {
    let gateway = Gateway::start(SITE);
    says(&gateway, "users add 5002 password=first");
    let input = gateway.folder().join("input");
    fs::write(&input, "secret\n").unwrap();
    let mut change = sipinx();
    change.args(["users", "change", "5002", "password=-"]).current_dir(gateway.folder());
    assert!(change.stdin(fs::File::open(input).unwrap()).output().unwrap().status.success());
    assert_eq!(gateway.phone("5002").register(600).unwrap().status(), 200);

    assert!(!refuses(&gateway, "users change 5002 hunter-two").contains("hunter-two"));
    says(&gateway, "users remove 5002");
    assert!(gateway.show("registrations").is_empty() && gateway.show("hdb").is_empty());
    assert_has(refuses(&gateway, "users remove 5002"), "there is no user 5002");
}

#[test]
fn a_hundred_thousand_rows_load_and_survive_a_kill() {
    let mut gateway = Gateway::start(SITE);
    assert_has(says(&gateway, &import_of(&gateway, crowd(100_000))), "100000 added");
    gateway.kill();
    gateway.run();
    assert_has(says(&gateway, "status"), "100004 known");
    assert_has(says(&gateway, "users list --search 99999"), "Person 99999");
}
