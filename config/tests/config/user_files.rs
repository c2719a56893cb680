//! CSV files of users, in and out.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use sipinx_config::csv::{self, CsvError, Import, Secrets};
use sipinx_config::{check_user, user_from_fields};
use sipinx_mappings::{Secret, User, Users};

use crate::{parse, savings};

const SAMPLE: &str = include_str!("../../samples/users.csv");

fn read(bytes: impl Into<Vec<u8>>) -> Result<Import, CsvError> {
    csv::read(bytes.into(), &parse("").settings(), |_| {})
}

fn mistakes(text: &str) -> Vec<String> {
    read(text).unwrap_err().problems.iter().map(ToString::to_string).collect()
}

fn export(users: &[User], secrets: Secrets) -> String {
    let mut out = Vec::new();
    csv::write(&mut out, users, secrets).unwrap();
    String::from_utf8(out).unwrap()
}

#[test]
fn every_way_of_saving_reads_alike() {
    let users = read(SAMPLE).unwrap().users;
    assert_eq!(users[1].name.as_deref(), Some("Café, ground floor"));
    assert_eq!(users[1].pin, Some(Secret::new("0042")));
    assert_eq!(users[3].number.as_str(), "0204");
    for bytes in savings(SAMPLE) {
        assert_eq!(read(bytes).unwrap().users, users);
    }
}

#[test]
fn every_layout_reads_alike() {
    let users = vec![user_from_fields([("number", "0042"), ("auth_name", "a")]).unwrap()];
    for text in [
        "number;auth_name\n0042;a",
        "number\tauth_name\n0042\ta\n",
        "number|auth_name\n0042|a\n",
        "sep=:\nnumber:auth_name\n0042:a\n",
        " Auth Name , NUMBER \n a , 0042 \n",
        "Extensions, by number\n\nNumber\nnumber;auth-name;;\n;;;\n\n0042;a;;\n \n",
        "number,auth_name\n'0042,a\nnumber,auth_name\n",
        "number,auth_name\n=\"0042\",\"a\"\n",
        ",number,auth_name,pin\n0,0042,a\n",
    ] {
        assert_eq!(read(text).unwrap().users, users, "{text}");
    }
}

#[test]
fn every_mistake_has_its_row_and_column() {
    let text = "Title\nnumber,name,mobility,pin\n\n2.001E+03,a\n2002,b,wmt\n\n\n2003\n2003\n\
                ,c\n2004,Desk, front,pum,9\n2005,,,1.2E+15\n2006.0\n710000\n2007,\"open\n2008";
    let expected = [
        "row 4, column A (number): `2.001E+03` is a number with an exponent",
        "row 5, column C (mobility): `wmt` is not one of pum, wtm; did you mean `wtm`?",
        "row 9, column A (number): 2003 is already used in row 8",
        "row 10, column A (number): is required",
        "row 11, column E: has a value but no header",
        "row 12, column D (pin): this is a number with an exponent",
        "row 13, column A (number): `2006.0` is a formatted number",
        "row 14, column A (number): 710000 is in the hosting pool",
        "row 15: a quote is opened and never closed",
    ];
    let found = mistakes(text);
    assert_eq!(found.len(), expected.len(), "{found:#?}");
    for (found, expected) in found.iter().zip(expected) {
        assert!(found.starts_with(expected), "{found}");
    }
}

#[test]
fn a_foreign_column_is_noted_and_a_misspelled_one_refused() {
    let notes = read("number,Cost centre\n1,x").unwrap().notes;
    assert!(notes[0].to_string().starts_with("row 1, column B: `Cost centre` is no user key"));
    assert!(mistakes("number,pasword\n1,x")[0].ends_with("did you mean `password`?"));
    assert!(mistakes("number,pin,PIN\n1,2,3")[0].starts_with("row 1, column C (pin)"));
}

#[test]
fn a_file_of_another_kind_is_named() {
    assert_eq!(mistakes("\n"), ["the file is empty"]);
    assert!(mistakes("2001,secret\n")[0].contains("header"));
    assert!(mistakes("PK\x03\x04...")[0].contains("workbook"));
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("huge.csv");
    std::fs::File::create(&path).unwrap().set_len(csv::MAX_BYTES as u64 + 1).unwrap();
    let error = csv::read_file(&path, &parse("").settings(), |_| {}).unwrap_err();
    assert!(error.to_string().contains("limit"));
}

#[test]
fn a_code_page_is_assumed_aloud_or_not_at_all() {
    let file = |name: &[u8]| [b"number,name\n1,", name].concat();
    let notes = read(file(b"Zo\xeb")).unwrap().notes;
    assert!(notes[0].cause.contains("read as Windows-1252"));

    let cyrillic = encoding_rs::WINDOWS_1251.encode("Склад").0;
    for name in [&*cyrillic, b"Zo\xeb Caf\xc3\xa9"] {
        assert!(read(file(name)).unwrap_err().to_string().contains("line 2 is not UTF-8"));
    }
}

#[test]
fn progress_rises_to_the_total() {
    let rows: String = (1..3000).map(|number| format!("{number}\n")).collect();
    let mut seen = Vec::new();
    let text = format!("number\n{rows}");
    csv::read(text.clone().into(), &parse("").settings(), |at| seen.push(at.done)).unwrap();
    assert!(seen.len() > 2 && seen.is_sorted());
    assert_eq!(seen.last(), Some(&(text.len() as u64)));
}

#[test]
fn an_export_holds_nothing_that_a_spreadsheet_would_run_or_change() {
    for name in ["=1+1", "+49", "-x", "@a", " =1", "007", "123456789012", "1E5", "3/4", "May 5"] {
        let user = user_from_fields([("number", "0042"), ("name", name)]).unwrap();
        let text = export(&[user], Secrets::Omit);
        assert!(text.contains(&format!("\r\n\"'0042\",\"'{name}\",")), "{text}");
    }
}

#[test]
fn an_export_without_secrets_imports_without_losing_them() {
    let stored = read(SAMPLE).unwrap().users;
    let text = export(&stored, Secrets::Omit);
    assert!(!text.contains("change-me") && !text.contains("4711"));
    let Import { mut users, columns, .. } = read(text).unwrap();
    for (user, stored) in users.iter_mut().zip(&stored) {
        Import::keep_absent(&columns, user, stored);
    }
    assert_eq!(users, stored);
}

#[test]
fn a_new_password_drops_the_stored_digest() {
    let stored = user_from_fields([("number", "1"), ("ha1_md5", &"a".repeat(32))]).unwrap();
    let Import { mut users, columns, .. } = read("number,password\n1,new").unwrap();
    Import::keep_absent(&columns, &mut users[0], &stored);
    assert_eq!(users[0].ha1_md5, None);
}

#[test]
fn a_user_may_not_take_a_known_users_name() {
    let user = |number| user_from_fields([("number", number), ("auth_name", "desk")]).unwrap();
    let (known, settings) = (Users::new(vec![user("1")]), parse("").settings());
    assert_eq!(check_user(&user("1"), &known, &settings), []);
    let faults = check_user(&user("2"), &known, &settings);
    assert_eq!(faults[0].to_string(), "auth_name: `desk` is already used by user 1");
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn an_export_imports_back_unchanged(
        number in "[0-6][0-9]{0,19}",
        name in "[ -~é€\u{a0}]{0,12}",
        password in "[-='\" ,;0-9E+.#]{0,8}",
        mailboxes in "([0-9]{1,4} ){0,3}",
        watcher in "yes|no",
    ) {
        let fields = [("number", &number), ("name", &name), ("password", &password),
            ("mailboxes", &mailboxes), ("watcher", &watcher)];
        let users = vec![user_from_fields(fields.map(|(key, text)| (key, text.as_str()))).unwrap()];
        prop_assert_eq!(read(export(&users, Secrets::Include)).unwrap().users, users);
    }
}
