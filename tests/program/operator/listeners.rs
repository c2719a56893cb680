//! The local socket and the `[admin]` listener: who gets in, TLS, and the limits.

use std::net::SocketAddr;
use std::os::unix::fs::PermissionsExt;
use std::sync::Arc;

use rustls::{ClientConfig, ClientConnection, StreamOwned};
use socket2::{Domain, Socket, Type};

use super::http::{ask, bearing, connect, exchange};
use super::*;

#[test]
fn the_socket_is_its_owners_alone_and_is_not_stolen_by_a_second_gateway() {
    let mut gateway = Gateway::start(SITE);
    let socket = gateway.folder().join("data/admin.sock");
    assert_eq!(fs::metadata(&socket).unwrap().permissions().mode() & 0o777, 0o600);
    assert_has(refuses(&gateway, "run"), "in use by another sipinx process");
    says(&gateway, "status");

    gateway.kill();
    assert!(socket.exists());
    gateway.run();
    says(&gateway, "status");
    gateway.stop();
    assert!(!socket.exists());
}

#[test]
fn a_data_directory_too_deep_for_a_socket_address_works() {
    let gateway = Gateway::start(&SITE.replace("\"data\"", &format!("\"{}\"", "deep/".repeat(40))));
    assert_has(says(&gateway, "status"), "serving");
}

#[test]
fn commands_find_the_gateway_after_a_refused_reload() {
    let gateway = Gateway::start(SITE);
    assert!(!gateway.reload(&SITE.replace("domain =", "domian")));
    assert_eq!(gateway.show("users").len(), 4);
}

#[test]
fn commands_on_a_stopped_gateway_take_turns_and_are_audited() {
    let gateway = Gateway::stopped(SITE);
    std::thread::scope(|scope| {
        for number in 5002..5005 {
            let gateway = &gateway;
            scope.spawn(move || says(gateway, &format!("users add {number}")));
        }
    });
    assert_eq!(gateway.show("users").len(), 7);
    let audit = fs::read_to_string(gateway.folder().join("data/audit.log")).unwrap();
    assert_eq!(audit.matches("user added").count(), 3);
}

/// Gives the gateway a new certificate, and returns a client that trusts it alone.
fn renew(gateway: &Gateway) -> Arc<ClientConfig> {
    let made = rcgen::generate_simple_self_signed(["localhost".into()]).unwrap();
    let certificate = gateway.folder().join("admin.pem");
    fs::write(&certificate, made.cert.pem()).unwrap();
    fs::write(gateway.folder().join("admin.key"), made.signing_key.serialize_pem()).unwrap();
    sipinx::tls::connector(&certificate, None).unwrap().config().clone()
}

#[test]
fn a_reload_renews_the_certificate_and_the_token() {
    let files = "certificate = \"admin.pem\"\nkey = \"admin.key\"";
    let config = with(&with_admin(SITE.into()), "admin", files);
    let mut gateway = Gateway::stopped(&config);
    let first = renew(&gateway);
    gateway.run();
    let status = |trust: &Arc<ClientConfig>, token: &str| {
        let tls = ClientConnection::new(trust.clone(), "localhost".try_into().unwrap()).unwrap();
        let stream = StreamOwned::new(tls, connect(gateway.admin));
        exchange(stream, "GET /api/v1/status", &bearing(token), "").status
    };
    assert_eq!(status(&first, TOKEN), 200);
    assert_eq!(ask(&gateway, "GET /api/v1/status", "").status, 0, "no plain HTTP");

    let second = renew(&gateway);
    assert!(gateway.reload(&config.replace(TOKEN, "another-token")));
    assert_eq!(status(&second, "another-token"), 200);
    assert_eq!(status(&second, TOKEN), 401);

    fs::write(gateway.folder().join("admin.key"), "damaged").unwrap();
    assert_has(refuses(&gateway, "check"), "admin.key");
    assert!(!gateway.reload(&config));
    assert_eq!(status(&second, "another-token"), 200);
}

#[test]
fn a_head_or_a_body_past_its_limit_is_refused() {
    let gateway = Gateway::start(&with_admin(SITE.into()));
    let status = |request, headers: &str, body: &str| {
        exchange(connect(gateway.admin), request, &(bearing(TOKEN) + headers), body).status
    };
    assert_eq!(status("GET /healthz", &format!("Padding: {}\r\n", "x".repeat(70_000)), ""), 431);
    assert_eq!(status("POST /api/v1/users", "", &" ".repeat(70_000)), 413);
    assert_eq!(status("POST /api/v1/users.csv", "Content-Length: 300000000\r\n", ""), 413);
    assert_eq!(status("GET /healthz", "", ""), 200);
}

#[test]
fn idle_connections_are_bounded_and_never_shut_out_commands() {
    let gateway = Gateway::start(&with_admin(SITE.into()));
    let idle: Vec<_> = (0..32).map(|_| connect(gateway.admin)).collect();
    assert_eq!(ask(&gateway, "GET /healthz", "").status, 0);
    says(&gateway, "status");
    drop(idle);
    wait_until("room for a connection", || ask(&gateway, "GET /healthz", "").status == 200);
}

#[test]
fn connections_from_many_addresses_are_bounded_too() {
    let gateway = Gateway::start(&with_admin(SITE.into()));
    let connect_from = |host: u8| {
        let socket = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
        socket.bind(&SocketAddr::from(([127, 0, 0, host], 0)).into()).unwrap();
        socket.connect(&gateway.admin.into()).unwrap();
        socket
    };
    let mut idle: Vec<_> = (2..10).flat_map(|host| [host; 32]).map(connect_from).collect();
    assert_eq!(ask(&gateway, "GET /healthz", "").status, 0);
    idle.pop();
    wait_until("room for a connection", || ask(&gateway, "GET /healthz", "").status == 200);
}
