//! Lists as other products export them, and the operator's word on their columns.

use std::ops::ControlFlow;

use sipinx_config::csv::{self, Choices, List, MappingError};
use sipinx_config::user_from_fields;
use sipinx_mappings::User;

use crate::{parse, savings};

/// Each list holds one user, who has these fields and no others.
pub const SHAPES: [(&str, &str); 13] = [
    ("Extension,Display Name,Secret\n2011,Zoë Ames,pw", "number=2011,name=Zoë Ames,password=pw"),
    ("Number,Name,SIP Password\n2011,Zoë,pw", "number=2011,name=Zoë,password=pw"),
    (
        "extension,password,name,voicemail,tech,description,mailbox,md5_cred,secret\n\
         2011,,Zoë,default,pjsip,Desk,2011@device,,pw",
        "number=2011,name=Zoë,password=pw",
    ),
    (
        "action,extension,name,password,tech,devinfo_secret\nadd,2011,Zoë,1234,sip,pw",
        "number=2011,name=Zoë,password=pw",
    ),
    (
        "Number,FirstName,LastName,MobileNumber,AuthID,AuthPassword,PIN,DeskphoneWebPass\n\
         2011,Zoë,Ames,5550100,x7Kq,pw,4711,web",
        "number=2011,name=Zoë Ames,auth_name=x7Kq,password=pw",
    ),
    (
        "FIRST NAME,LAST NAME,USER ID,PASSWORD,PIN,PRIMARY EXTENSION,DIGEST CREDENTIALS\n\
         Zoë,Ames,zames,web,1234,2021 in PT_Internal,pw\nNo,Phone,nphone,web,1234,,",
        "number=2021,name=Zoë Ames,password=pw",
    ),
    (
        "LAST NAME,USER ID,PASSWORD,PASSWORD MUST CHANGE,PRIMARY EXTENSION\nAmes,za,web,f,2021",
        "number=2021,name=Ames",
    ),
    ("Extension,Type,Port,Name,Security Code\n203-2,9611,S00012,Zoë,1234", "number=2032,name=Zoë"),
    (
        "Extension,First Name,Last Name,Voicemail Password,SIP/IAX Password,AuthID,User Password\n\
         2011,Zoë,,4711,pw,zoe,web",
        "number=2011,name=Zoë,auth_name=zoe,password=pw",
    ),
    (
        "type,username,registerpassword,fullname,registername,loginpassword\nSIP,2011,pw,Zoë,z,web",
        "number=2011,name=Zoë,auth_name=z,password=pw",
    ),
    (
        "ext,fname,lname,password,voicemail_password,phone_password\n2011,Zoë,Ames,web,4711,pw",
        "number=2011,name=Zoë Ames,password=pw",
    ),
    (
        "Display Name,User Extension,Direct DID,Secret,Voicemail Password\nZoë,2011,5550100,pw,4711",
        "number=2011,name=Zoë,password=pw",
    ),
    (
        "Ext. #,Name (required),Password,Mailbox,Mobility\n2011,Zoë,pw,2011@default,wtm",
        "number=2011,name=Zoë,password=pw,mobility=wtm",
    ),
];

pub fn user(fields: &str) -> User {
    user_from_fields(fields.split(',').map(|field| field.split_once('=').unwrap())).unwrap()
}

pub fn mapped(map: &[&str]) -> Choices {
    let mut choices = Choices::default();
    choices.map = map.iter().map(|mapping| mapping.parse().unwrap()).collect();
    choices
}

/// The users and the warnings, or the refusal and what it proposes.
pub fn read(bytes: impl Into<Vec<u8>>, choices: &Choices) -> Result<(Vec<User>, String), String> {
    let list = List::open(bytes.into(), choices).map_err(|error| {
        let proposal: Vec<_> = error.proposal.iter().map(ToString::to_string).collect();
        format!("{error}\n{proposal:?}")
    })?;
    let mut users = Vec::new();
    let take = |_, user| {
        users.push(user);
        ControlFlow::Continue(())
    };
    let warnings = list.read(&parse("").settings(), |_| {}, take).map_err(|it| it.to_string())?;
    Ok((users, warnings.iter().map(|warning| format!("{warning}\n")).collect()))
}

#[track_caller]
fn loads(text: &str, map: &[&str], fields: &str) -> String {
    let (users, warnings) = read(text, &mapped(map)).unwrap();
    assert_eq!(users, [user(fields)], "{text}");
    warnings
}

#[track_caller]
pub fn refused(bytes: impl Into<Vec<u8>>, map: &[&str], cause: &str) -> String {
    let refusal = read(bytes, &mapped(map)).unwrap_err();
    assert!(refusal.contains(cause), "no {cause:?} in {refusal}");
    refusal
}

#[test]
fn every_shape_loads_however_it_was_saved() {
    for (text, fields) in SHAPES {
        let (header, rows) = text.split_once('\n').unwrap();
        for text in [
            text.replace(',', ";"),
            text.replace(',', "\t"),
            format!("Extension\nPrinted 2026-03-01,Page 1\n\n{text}\n,,\n"),
            format!("{}\n{rows}", header.to_uppercase()),
            format!("{}\n---,---\n{rows}\n", header.to_lowercase().replace(' ', "_")),
            format!("\"{}\"\n{rows}", header.replace(',', "\",\"").replace(' ', "\n")),
            format!("{text}\n{header}\n"),
        ] {
            loads(&text, &[], fields);
        }
        for bytes in savings(text) {
            assert_eq!(read(bytes, &mapped(&[])).unwrap().0, [user(fields)], "{text}");
        }
    }
}

#[test]
fn unknown_names_are_listed_and_a_map_is_proposed() {
    let text = "Teilnehmer\nNummer;Name;Passwort\n2011;Zoë;geheim";
    let refusal = refused(text, &[], "the columns are `Nummer`, `Name`, `Passwort`");
    assert!(refusal.ends_with(r#"["Nummer=number", "Passwort=password"]"#), "{refusal}");
    refused(text, &["Nummer=number"], "`Passwort` may be the phone's SIP password");
    loads(text, &["nummer=Number", "C=password"], "number=2011,name=Zoë,password=geheim");
    loads(text, &["Nummer=number", "Passwort="], "number=2011,name=Zoë");
    refused("Luettelo\nAlanumero;Salasana\n2011;x", &[], "are `Alanumero`, `Salasana`");
    refused("Username,Password\n2011,x", &[], r#"["Username=number"]"#);
    let parts = ["Nr=number", "Vorname=first_name", "Nachname=last_name"];
    loads("Nachname;Vorname;Nr\nAmes;Zoë;2011", &parts, "number=2011,name=Zoë Ames");
}

#[test]
fn a_word_for_name_beside_one_part_of_it_is_proposed_as_the_other() {
    for (names, proposal) in [
        ("Prénom;Nom", r#""Prénom=first_name", "Nom=last_name"]"#),
        ("Nombre;Apellidos", r#""Nombre=first_name", "Apellidos=last_name"]"#),
        ("Nom;Service", r#"["Poste=number", "Nom=name"]"#),
    ] {
        refused(format!("Poste;{names}\n2011;Zoë;Ames"), &[], proposal);
    }
    let text = "Extension;Prénom;Nom\n2011;Zoë;Ames";
    let warnings = loads(text, &[], "number=2011");
    assert!(warnings.contains("`Prénom=first_name`") && warnings.contains("`Nom=last_name`"));
    let warnings = loads(text, &["Prénom=first_name"], "number=2011,name=Zoë");
    assert!(warnings.contains("`Nom=last_name`"), "{warnings}");
    for text in [text, &text.replace('é', "e\u{301}")] {
        for first in ["Prénom=first_name", "prenom=first_name"] {
            loads(text, &[first, "Nom=last_name"], "number=2011,name=Zoë Ames");
        }
    }
}

#[test]
fn avayas_punctuation_is_dropped_unless_a_spreadsheet_may_have_changed_it() {
    let list = |numbers: &str| {
        let rows: String = numbers.split(',').map(|it| format!("{it},9611,S1\n")).collect();
        format!("Extension,Type,Port\n{rows}")
    };
    let text = list("20.32,20.30,20.00,20.03.41,20 03 42,200-0343,200.0344,'21.0");
    let (users, _) = read(text, &mapped(&[])).unwrap();
    let numbers: Vec<_> = users.iter().map(|user| user.number.as_str()).collect();
    assert_eq!(numbers, ["2032", "2030", "2000", "200341", "200342", "2000343", "2000344", "210"]);

    for numbers in ["20.32,20.3", "200.0344,200.035", "20.3", "2032.0", "2032.00", "20.03.1941"] {
        let last = numbers.rsplit(',').next().unwrap();
        refused(list(numbers), &[], &format!("`{last}` is a formatted number or a date"));
    }
    refused("Extension,Name\n20.32,Zoë", &[], "is a formatted number");
}

#[test]
fn rival_columns_are_asked_about_unless_they_agree_or_one_is_empty() {
    refused("Number,Extension\n5550100,2011", &[], "either may be `number`");
    refused("Ext,Password,Secret\n2011,a,b", &[], "either may be `password`");
    refused("number,password,sip password\n2011,a,b\n2012,c,", &[], "either may be `password`");
    refused("number,User Password\n2011,a", &[], "may be the phone's SIP password");
    loads("Number,Extension\n5550100,2011", &["Extension=number"], "number=2011");
    loads("Ext,Password,Secret\n2011,a,b", &["Secret="], "number=2011,password=a");
    loads("Ext,Password,Secret\n2011,a,a", &[], "number=2011,password=a");
    loads("Ext,Password,Secret\n2011,,b", &[], "number=2011,password=b");
    loads("Number,Station,DN\n2011,Desk,cn=zoe", &[], "number=2011");
}

#[test]
fn a_column_that_may_hold_the_password_is_never_passed_over() {
    for name in ["SIP PW", "Auth Pwd", "auth_secret"] {
        loads(&format!("Extension,{name}\n2011,pw"), &[], "number=2011,password=pw");
    }
    let doubtful = "User Pass,UserPass,DEVICE_PW,UserPwd,Credential,SIP Login Password,SIP PIN,\
                    Telefonkennwort,Mot de passe SIP";
    for name in doubtful.split(',') {
        refused(format!("Extension,{name}\n2011,pw"), &[], "may be the phone's SIP password");
    }
    for name in ["Bypass", "Passenger", "VM Pwd", "Web Pass", "Login Password", "VM Password"] {
        loads(&format!("Extension,{name}\n2011,x"), &[], "number=2011");
    }
}

#[test]
fn what_is_proposed_could_be_right() {
    for (text, proposal) in [
        ("extension,device_password,vm_password\n2011,pw,4711", r#"["device_password=password"]"#),
        ("telephoneNumber,ipPhone\n030 5552011,2011", r#"["ipPhone=number"]"#),
        ("Call no.,SIP User ID\n2011,SIP-2011", r#"["Call no.=number"]"#),
        ("Phone,Username\nDesk,2011", r#"["Username=number"]"#),
        ("Username,Password\nzames,pw", "[]"),
    ] {
        let refusal = refused(text, &[], "");
        assert!(refusal.ends_with(proposal), "{refusal}");
    }
}

#[test]
fn a_databases_null_is_no_password() {
    for null in ["NULL", "null", "(null)", "\\N"] {
        let text = format!("extension,name,secret,authuser\n2011,NULL,{null},{null}");
        loads(&text, &[], "number=2011,name=NULL");
    }
    loads("extension,secret\n2011,'NULL", &[], "number=2011,password=NULL");
    loads("number,password\n2011,NULL", &[], "number=2011,password=NULL");
}

#[test]
fn an_ip_office_login_is_not_taken_for_the_sip_password() {
    let text = "Name,Full Name,Extension,Login Code,Password\nzames,Zoë Ames,2011,123456,web";
    refused(text, &[], r#"["Login Code=password"]"#);
    loads(text, &["Login Code=password"], "number=2011,name=Zoë Ames,password=123456");
}

#[test]
fn a_list_in_our_own_names_is_read_by_them_alone() {
    let text = "number,name,password,pin,extension,Display Name,Last Name,Web Password,Secretary\n\
                2011,Zoë,pw,0042,11,Other,Ames,web,Bo";
    let warnings = loads(text, &[], "number=2011,name=Zoë,password=pw,pin=0042");
    assert!(warnings.contains("`extension` is not read"), "{warnings}");
    loads("Number,First Name,PIN\n2011,Zoë,0042", &[], "number=2011,name=Zoë,pin=0042");
    loads("number,2025\n2011,x", &[], "number=2011");
}

#[test]
fn another_products_pin_is_read_only_if_asked_for() {
    let text = "Number,AuthID,AuthPassword,PIN\n2011,z,pw,0042";
    assert!(loads(text, &[], "number=2011,auth_name=z,password=pw").contains("`PIN=pin`"));
    assert_eq!(loads(text, &["PIN=pin"], "number=2011,auth_name=z,password=pw,pin=0042"), "");
}

#[test]
fn a_value_that_only_looks_right_is_refused() {
    refused("Extension,Name\n2001-2005,Sales", &[], "only the digits");
    refused("Extension,Security Code\n2032-02-01,1", &[], "only the digits");
    refused("Extension,Secret\n2011,********", &[], "a mask in place of the password");
}

#[test]
fn a_file_with_no_header_is_mapped_by_letters_and_never_quoted() {
    for text in
        ["2011,Zoë,hunter-two\n", "Phones\n2011,Zoë,hunter-two", "2011,Extension,hunter-two"]
    {
        assert!(!refused(text, &[], "A=number").contains("hunter-two"));
        loads(text, &["A=number", "C=password"], "number=2011,password=hunter-two");
    }
}

#[test]
fn a_wrong_map_names_its_mistake() {
    let text = "number,x,x,y\n2011,a,b,c";
    refused(text, &["Secret=password"], "no column is called `Secret`; the columns are `number`");
    refused(text, &["ZZ=password"], "no column is called `ZZ`");
    refused(text, &["x=password"], "several columns are called `x`");
    refused(text, &["B=password", "y=password"], "are both mapped to `password`");
    refused(text, &["y=password", "y=pin"], "`y` is mapped twice");
    assert_eq!("password".parse::<csv::Mapping>(), Err(MappingError::NotAPair));
    let slip = "y=pasword".parse::<csv::Mapping>().unwrap_err();
    assert_eq!(slip.to_string(), "`pasword` is no user key; did you mean `password`?");
}

#[test]
fn a_digest_name_may_not_be_another_users_number_whichever_comes_first() {
    refused("number,auth_name\n1,\n2,1", &[], "row 3, column B (auth_name): `1` is already used");
    refused("number,auth_name\n2,1\n1,", &[], "row 2, column B (auth_name): `1` is already used");
    assert!(read("number,auth_name\n2,1\n1,2", &mapped(&[])).is_ok());
}

#[test]
fn a_row_has_a_limit() {
    let row = |length: usize| format!("number,x\n\n1,{}\n2\n", "y".repeat(length - 2));
    assert_eq!(read(row(csv::MAX_ROW_BYTES), &mapped(&[])).unwrap().0.len(), 2);
    let too_long = "is longer than the limit of 65536 bytes";
    refused(row(csv::MAX_ROW_BYTES + 1), &[], &format!("row 3: {too_long}"));
    let (commas, far) = (",".repeat(1 << 20), "\n".repeat(100_000));
    refused(commas.clone(), &[], &format!("row 1: {too_long}"));
    refused(format!("number\n{far}{commas}"), &[], &format!("row 100002: {too_long}"));
    refused(format!("number,name\n1,\"open{far}"), &[], "row 2: a quote is opened and not closed");
}

#[test]
fn a_file_has_limits_on_its_users_and_on_what_they_hold() {
    let rows =
        |count, rest: &str| (1..=count).map(|n| format!("0{n},{rest}\n")).collect::<String>();
    let many = format!("number\n{}", "1\n".repeat(csv::MAX_USERS + 1));
    refused(many, &[], "row 1000002: a file holds at most 1000000 users");
    let granted = format!("number,mailboxes\n{}", rows(5001, &"1 ".repeat(100)));
    refused(granted, &[], "row 5002: a file holds at most 500000 digest names");
    let wordy = format!("number,name\n{}", rows(1100, &"y".repeat(65_000)));
    let wordy = csv::read(wordy.into(), &parse("").settings(), |_| {}).unwrap_err();
    assert!(wordy.problems.last().unwrap().cause.contains("hold at most 67108864 bytes"));
}
