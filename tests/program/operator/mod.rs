//! What an operator does: the configuration, the commands, the API and the console.

mod api;
mod browser;
mod calls;
mod commands;
mod configuration;
mod console;
mod faults;
mod going_back;
mod http;
mod imports;
mod listeners;
mod lists;
mod monitoring;
mod starting;
mod users;
mod viewer;

use std::fs;

use sipinx::lab::{Pbx, Phone};
use sipinx_codec::{Apdu, Argument, mcm};

use crate::support::*;

const TOKEN: &str = "a-token-for-the-tests";
const VIEWER_TOKEN: &str = "a-token-for-the-help-desk";

fn with_admin(config: String) -> String {
    let tokens = format!("token = \"{TOKEN}\"\nviewer_token = \"{VIEWER_TOKEN}\"");
    format!("{config}\n[admin]\nlisten = \"{{admin}}\"\n{tokens}\n# admin\n")
}

/// What a command that must succeed prints.
#[track_caller]
fn says(gateway: &Gateway, command: &str) -> String {
    let output = gateway.command(&command.split(' ').collect::<Vec<_>>());
    assert!(output.status.success(), "{command}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

/// The error of a command that must fail.
#[track_caller]
fn refuses(gateway: &Gateway, command: &str) -> String {
    let output = gateway.command(&command.split(' ').collect::<Vec<_>>());
    assert!(!output.status.success(), "{command}: {}", String::from_utf8_lossy(&output.stdout));
    String::from_utf8(output.stderr).unwrap()
}

#[track_caller]
fn assert_has(text: impl AsRef<str>, part: &str) {
    assert!(text.as_ref().contains(part), "no {part:?} in:\n{}", text.as_ref());
}

/// Writes a user file, and gives the command that imports it.
fn import_of(gateway: &Gateway, contents: impl AsRef<[u8]>) -> String {
    let path = gateway.folder().join("users.csv");
    fs::write(&path, contents).unwrap();
    format!("users import {}", path.display())
}

/// A user file of `count` people, numbered from 2000000.
fn crowd(count: usize) -> String {
    let row = |index| format!("{},Person {index},secret\n", 2_000_000 + index);
    std::iter::once("number,name,password\n".into()).chain((0..count).map(row)).collect()
}

/// A phone that is registered and subscribed, and has had its first NOTIFY.
fn watching(gateway: &Gateway, number: &str) -> Phone {
    let mut phone = gateway.phone(number);
    assert_eq!(phone.register(600).unwrap().status(), 200);
    assert_eq!(phone.subscribe(600).unwrap().status(), 200);
    phone.notify().unwrap();
    phone
}

fn leave_messages(pbx: &Pbx, user: &str, count: u16) {
    let indication = mcm::NewMsgArg::new(user, mcm::MessageType::Speech);
    let counted = Argument::McmNewMsg(mcm::NewMsgArg { count: Some(count), ..indication });
    assert!(matches!(pbx.invoke("7000", counted), Ok(Apdu::ReturnResult(_))));
}
