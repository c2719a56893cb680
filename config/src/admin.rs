//! `[admin]`: the console, the API, `/metrics` and `/healthz`.

use std::net::SocketAddr;
use std::path::PathBuf;

use sipinx_mappings::Secret;

use crate::read::{Check, Protocol, Section};

/// A shorter token can be guessed by anyone who reaches the port.
const SOUND_TOKEN: usize = 16;

/// `[admin]`.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct AdminConfig {
    pub listen: SocketAddr,
    /// Expected in `Authorization: Bearer`.
    pub token: Secret,
    /// A second token, which reads all but secrets and changes nothing.
    pub viewer_token: Option<Secret>,
    /// Plain HTTP without it.
    pub tls: Option<AdminTls>,
}

/// The PEM files of the keys `certificate` and `key`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct AdminTls {
    pub certificate: PathBuf,
    pub key: PathBuf,
}

impl AdminConfig {
    pub(crate) fn read(section: &mut Section) -> Self {
        section.require("token");
        if section.has("certificate") || section.has("key") {
            section.require("certificate");
            section.require("key");
        }
        let files = section.file("certificate").zip(section.file("key"));
        let admin = Self {
            listen: section.required("listen"),
            token: section.secret("token").unwrap_or_else(|| Secret::new("")),
            viewer_token: section.secret("viewer_token"),
            tls: files.map(|(certificate, key)| AdminTls { certificate, key }),
        };
        let is_exposed = !admin.listen.ip().is_loopback();
        if is_exposed && admin.tls.is_none() {
            let fix = "set `certificate` and `key`";
            section.warn("listen", format!("the token crosses the network in clear; {fix}"));
        }
        let tokens = [("token", Some(&admin.token)), ("viewer_token", admin.viewer_token.as_ref())];
        for (key, token) in tokens {
            let token = token.map_or("", Secret::expose);
            if !token.bytes().all(|byte| byte.is_ascii_graphic()) {
                section.refuse(key, "travels in a header, so it takes ASCII with no spaces");
            }
            if is_exposed && (1..SOUND_TOKEN).contains(&token.len()) {
                section.warn(key, format!("is shorter than {SOUND_TOKEN} characters"));
            }
        }
        if admin.viewer_token.as_ref() == Some(&admin.token) {
            section.refuse("viewer_token", "is the same as `token`, and so would allow everything");
        }
        admin
    }

    pub(crate) fn check(&self, check: &mut Check) {
        check.listens("listen", Protocol::Tcp, self.listen);
    }
}
