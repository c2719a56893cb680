//! Three real gateways in a line: visitor, transit and home.

mod configuration;
mod first_release;

use std::net::SocketAddr;

use serde_json::Value;

use crate::support::*;

/// The exchange `n000`, with the pool `n500` to `n599`.
fn exchange(n: u8, home: &str, rest: &str) -> String {
    format!(
        r#"
[node]
number = "{n}000"
data_dir = "data"
hosting_pool = "{n}500-{n}599"
home = [{home}]

[sip]
domain = "example.test"
listen = ["udp://{{sip}}"]
{rest}"#
    )
}

fn listening(name: &str, address: SocketAddr, routes: &str) -> String {
    link(name, &format!("listen = \"{address}\"\nallow = [\"127.0.0.1\"]"), routes)
}

fn connecting(name: &str, address: SocketAddr, routes: &str) -> String {
    link(name, &format!("connect = \"{address}\""), routes)
}

fn link(name: &str, end: &str, routes: &str) -> String {
    format!("\n[[link]]\nname = \"{name}\"\ntransport = \"tpkt\"\n{end}\nroutes = [\"{routes}\"]\n")
}

const USERS: &str = r#"
[[user]]
number = "5101"
password = "secret"
pin = "1234"

[[user]]
number = "5102"
password = "secret"
mobility = "wtm"

[[user]]
number = "5103"
password = "secret"
"#;

struct Line {
    visitor: Gateway,
    transit: Gateway,
    home: Gateway,
}

impl Line {
    fn start() -> Self {
        let (west, east) = (free_address(), free_address());
        let middle = listening("visitor", west, "7") + &listening("home", east, "5");
        let line = Self {
            transit: Gateway::start(&exchange(6, "", &middle)),
            visitor: Gateway::start(&exchange(7, "", &(connecting("transit", west, "5") + USERS))),
            home: Gateway::start(&exchange(
                5,
                "\"51\"",
                &(connecting("transit", east, "7") + USERS),
            )),
        };
        line.wait_for_links();
        line
    }

    fn wait_for_links(&self) {
        for gateway in [&self.transit, &self.visitor, &self.home] {
            wait_until("the links", || gateway.show("links").iter().all(|link| link["up"] == true));
        }
    }

    /// The address at which the HDB has a user.
    fn location(&self, user: &str) -> Option<String> {
        let entry = self.home.show("hdb").into_iter().find(|entry| entry["number"] == user)?;
        Some(entry["sessions"][0]["address"].as_str()?.into())
    }
}

fn is_registered(gateway: &Gateway, user: &str) -> bool {
    gateway.show("registrations").iter().any(|registration| registration["number"] == user)
}

/// Runs `sipinx mobility ...`, which must succeed.
#[track_caller]
fn mobility(gateway: &Gateway, arguments: &[&str]) -> Value {
    let output = gateway.command(&[&["mobility"], arguments, &["--json"]].concat());
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    serde_json::from_slice(&output.stdout).unwrap()
}

#[test]
fn a_user_moves_between_the_ends_of_a_line() {
    let line = Line::start();
    for (user, away) in [("5101", "7500"), ("5102", "7000")] {
        let mut at_home = line.home.phone(user);
        assert_eq!(at_home.register(600).unwrap().status(), 200);

        let mut visiting = line.visitor.phone(user);
        assert_eq!(visiting.register(600).unwrap().status(), 200);
        assert_eq!(line.location(user).as_deref(), Some(away));
        assert_eq!(at_home.register(600).unwrap().status(), 403);

        let mut restarted = line.home.phone(user);
        assert_eq!(restarted.register(600).unwrap().status(), 200);
        wait_until("the old visit to be deleted", || !is_registered(&line.visitor, user));
        assert_eq!(visiting.register(600).unwrap().status(), 403);
    }
    assert_eq!(line.transit.show("hdb").len() + line.transit.show("vdb").len(), 0);
}

#[test]
fn what_is_owed_across_a_dead_transit_is_delivered_after_everyone_restarts() {
    let mut line = Line::start();
    let (mut mover, mut leaver) = (line.visitor.phone("5101"), line.visitor.phone("5102"));
    assert_eq!(mover.register(600).unwrap().status(), 200);
    assert_eq!(leaver.register(600).unwrap().status(), 200);

    line.transit.kill();
    assert_eq!(line.home.phone("5101").register(600).unwrap().status(), 200);
    assert_eq!(leaver.register(0).unwrap().status(), 200);
    for gateway in [&mut line.home, &mut line.visitor] {
        gateway.kill();
        gateway.run();
        assert_eq!(gateway.show("owed").len(), 1);
    }

    line.transit.run();
    wait_until("the deletion", || !is_registered(&line.visitor, "5101"));
    wait_until("the de-registration", || line.location("5102").is_none());
    assert_eq!(line.location("5101").as_deref(), Some("5500"));
}

#[test]
fn an_operator_in_the_middle_registers_interrogates_and_de_registers_a_user() {
    let line = Line::start();
    assert_eq!(line.visitor.phone("5103").register(600).unwrap().status(), 200);

    let refused = line.transit.command(&["mobility", "register", "5101", "--at", "7500"]);
    assert!(!refused.status.success());
    assert!(String::from_utf8_lossy(&refused.stderr).contains("pumUserFailedAuthentication"));
    mobility(&line.transit, &["register", "5101", "--at", "7500", "--calls", "3", "--pin", "1234"]);

    let told = mobility(&line.transit, &["interrogate", "5101", "--complete"]);
    assert_eq!(told["sessions"][0]["hosting_address"], "7500");
    assert_eq!(told["sessions"][0]["calls_left"], 3);
    assert_eq!(
        mobility(&line.home, &["check", "5101"])["findings"][0],
        "at 7500: the visitor agrees"
    );

    mobility(&line.transit, &["deregister", "5101", "--pin", "1234"]);
    wait_until("the visit to be deleted", || line.visitor.show("vdb").len() == 1);
}
