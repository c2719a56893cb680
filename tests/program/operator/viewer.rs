//! `viewer_token`: everything but secrets can be read, and nothing changed.

use super::http::{DESCRIPTION, bearing, connect, exchange};
use super::*;

fn as_viewer(gateway: &Gateway, request: &str) -> super::http::Answer {
    exchange(connect(gateway.admin), request, &bearing(VIEWER_TOKEN), "{}")
}

#[test]
fn the_viewer_reads_every_route_and_is_refused_every_change() {
    let secrets = "pin = '918273'\nmailbox_password = 'open-sesame'";
    let (gateway, _pbx) = site_with(|config| with_admin(with(&config, "2001", secrets)));
    let _phone = watching(&gateway, "2001");
    let mut read = String::new();
    for (path, operations) in DESCRIPTION["paths"].as_object().unwrap() {
        for method in operations.as_object().unwrap().keys() {
            let request = format!("{} {}", method.to_uppercase(), path.replace("{number}", "2001"));
            let answer = as_viewer(&gateway, &request);
            assert_eq!(answer.status, if method == "get" { 200 } else { 403 }, "{request}");
            read.extend((!path.ends_with("openapi.json")).then_some(answer.body));
        }
    }
    assert_has(&read, r#""role":"viewer""#);
    assert_has(&read, "sipinx_serving 1");
    for secret in ["\"secret\"", ",secret", "\"918273", "open-sesame", TOKEN] {
        assert!(!read.contains(secret), "{secret}");
    }
    assert_eq!(gateway.show("registrations").len(), 1);
}

#[test]
fn no_spelling_of_the_export_gives_the_viewer_a_password() {
    let gateway = Gateway::start(&with_admin(SITE.into()));
    for query in
        ["secrets=true", "%73ecrets=%74rue", "secrets=false&secrets=true", "&secrets=true&"]
    {
        let answer = as_viewer(&gateway, &format!("GET /api/v1/users.csv?{query}"));
        assert_eq!(answer.status, 403, "{query}");
        assert_has(answer.body, "viewer_token");
    }
    assert_eq!(as_viewer(&gateway, "GET /api/v1/users.csv?secrets=false").status, 200);
}

#[test]
fn a_reload_withdraws_the_viewer_token_and_it_may_not_equal_the_other() {
    let config = with_admin(SITE.into());
    let gateway = Gateway::start(&config);
    assert!(gateway.reload(&config.replace("viewer_token", "# viewer_token")));
    assert_eq!(as_viewer(&gateway, "GET /metrics").status, 401);
    gateway.configure(&config.replace(VIEWER_TOKEN, TOKEN));
    assert_has(refuses(&gateway, "check"), "admin.viewer_token: is the same as `token`");
}
