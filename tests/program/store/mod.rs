//! The store: what it keeps, through restarts, crashes, damage and a full disk.

mod backup;
mod calls;
pub mod driver;
mod faults;
mod format;
pub mod hangs;
pub mod load;
mod rot;
mod sled;
mod suite;

use std::io::{Read, Write};
use std::net::TcpStream;

use crate::support::Gateway;

pub const ADMIN: &str = "[admin]\nlisten = '{admin}'\ntoken = 'secret'\n";

/// How often to repeat a fault: `usual`, or as `SIPINX_ROUNDS` says.
pub fn rounds(usual: usize) -> usize {
    std::env::var("SIPINX_ROUNDS").map_or(usual, |rounds| rounds.parse().unwrap())
}

/// What a command prints when it succeeds, as it must.
#[track_caller]
pub fn success(gateway: &Gateway, command: &[&str]) -> String {
    let output = gateway.command(command);
    assert!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

/// What a command says when it fails, as it must.
#[track_caller]
pub fn refusal(gateway: &Gateway, command: &[&str]) -> String {
    let output = gateway.command(command);
    assert_eq!(output.status.code(), Some(1), "{command:?}: {output:?}");
    String::from_utf8(output.stderr).unwrap()
}

/// `sipinx status --json`, whether the node serves or not.
pub fn status(gateway: &Gateway) -> serde_json::Value {
    serde_json::from_slice(&gateway.command(&["status", "--json"]).stdout).unwrap()
}

/// The status of `/healthz`, as a load balancer gets it.
pub fn health(gateway: &Gateway) -> Option<u16> {
    let mut stream = TcpStream::connect(gateway.admin).ok()?;
    stream.write_all(b"GET /healthz HTTP/1.0\r\n\r\n").ok()?;
    let mut answer = String::new();
    stream.read_to_string(&mut answer).ok()?;
    answer.split(' ').nth(1)?.parse().ok()
}
