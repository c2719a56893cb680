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
            tls: files.map(|(certificate, key)| AdminTls { certificate, key }),
        };
        let token = admin.token.expose();
        if !token.bytes().all(|byte| byte.is_ascii_graphic()) {
            section.refuse("token", "travels in a header, so it takes ASCII with no spaces");
        }
        if !admin.listen.ip().is_loopback() {
            if admin.tls.is_none() {
                let fix = "set `certificate` and `key`";
                section.warn("listen", format!("the token crosses the network in clear; {fix}"));
            }
            if (1..SOUND_TOKEN).contains(&token.len()) {
                section.warn("token", format!("is shorter than {SOUND_TOKEN} characters"));
            }
        }
        admin
    }

    pub(crate) fn check(&self, check: &mut Check) {
        check.listens("listen", Protocol::Tcp, self.listen);
    }
}
