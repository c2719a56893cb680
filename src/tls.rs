//! TLS (rustls) from PEM files, for links, phones and the console alike.
//!
//! Everything is read and checked when a configuration is loaded, so that a bad file refuses the
//! reload rather than the next connection. A connection keeps the certificates that it began with.
//! A gateway [holds](hold) the files in memory, so that signalling never waits for their disk.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use anyhow::{Context, Result, bail};
use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName};
use rustls::server::{ParsedCertificate, WebPkiClientVerifier};
use rustls::{ClientConfig, CommonState, RootCertStore, ServerConfig};
use sipinx_config::Config;
use tokio_rustls::{TlsAcceptor, TlsConnector};

/// The contents of PEM files, by their paths.
#[derive(Clone)]
pub struct Files(BTreeMap<PathBuf, Vec<u8>>);

impl Files {
    fn held() -> MutexGuard<'static, Self> {
        static HELD: Mutex<Files> = Mutex::new(Files(BTreeMap::new()));
        HELD.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Undoes the [`hold`] that returned these.
    pub fn put_back(self) {
        *Self::held() = self;
    }
}

/// Reads the files that `config` names, to be used in place of the disk from now on. Returns those
/// that were held before. One that cannot be read is not held, so its use fails with the cause.
pub fn hold(config: &Config) -> Files {
    let sip = &config.sip.tls;
    let links = config.links.iter().filter_map(|link| link.tunnel.tls.as_ref());
    let admin = config.admin.iter().filter_map(|admin| admin.tls.as_ref());
    let paths = [&sip.certificate, &sip.key, &sip.ca, &sip.client_ca]
        .into_iter()
        .chain(links.flat_map(|tls| [&tls.certificate, &tls.key, &tls.ca]))
        .flatten()
        .chain(admin.flat_map(|tls| [&tls.certificate, &tls.key]));
    let mut files = Files::held().clone();
    for path in paths {
        match std::fs::read(path) {
            Ok(bytes) => files.0.insert(path.clone(), bytes),
            Err(_) => files.0.remove(path),
        };
    }
    std::mem::replace(&mut *Files::held(), files)
}

/// Who we are: a certificate chain, ours first, and its private key.
#[derive(Debug, Clone, Copy)]
pub struct Identity<'a> {
    pub certificate: &'a Path,
    pub key: &'a Path,
}

/// The server's side. With `client_ca`, each client must show a certificate that it signed.
pub fn acceptor(identity: Identity, client_ca: Option<&Path>) -> Result<TlsAcceptor> {
    let builder =
        ServerConfig::builder_with_provider(provider()).with_safe_default_protocol_versions()?;
    let builder = match client_ca {
        Some(ca) => builder.with_client_cert_verifier(
            WebPkiClientVerifier::builder_with_provider(roots(ca)?.into(), provider()).build()?,
        ),
        None => builder.with_no_client_auth(),
    };
    let config = builder
        .with_single_cert(certificates(identity.certificate)?, private_key(identity.key)?)
        .with_context(|| identity.mismatch())?;
    Ok(Arc::new(config).into())
}

/// The client's side: trusts servers that `ca` signed, and shows `identity` to one that asks.
pub fn connector(ca: &Path, identity: Option<Identity>) -> Result<TlsConnector> {
    let builder = ClientConfig::builder_with_provider(provider())
        .with_safe_default_protocol_versions()?
        .with_root_certificates(roots(ca)?);
    let config = match identity {
        Some(identity) => builder
            .with_client_auth_cert(certificates(identity.certificate)?, private_key(identity.key)?)
            .with_context(|| identity.mismatch())?,
        None => builder.with_no_client_auth(),
    };
    Ok(Arc::new(config).into())
}

/// A host name or an address, as a certificate would carry it.
pub fn server_name(host: &str) -> Result<ServerName<'static>> {
    ServerName::try_from(host.trim_matches(['[', ']']).to_owned())
        .with_context(|| format!("\"{host}\" is neither a host name nor an address"))
}

/// Checks that the peer's certificate is for `name`. rustls does this for servers only.
pub fn check_peer_name(connection: &CommonState, name: &ServerName) -> Result<()> {
    let certificate = connection
        .peer_certificates()
        .and_then(<[_]>::first)
        .context("the peer showed no certificate")?;
    Ok(rustls::client::verify_server_name(&ParsedCertificate::try_from(certificate)?, name)?)
}

impl Identity<'_> {
    fn mismatch(&self) -> String {
        let (key, certificate) = (self.key.display(), self.certificate.display());
        format!("cannot use the key in {key} with the certificate in {certificate}")
    }
}

#[expect(
    deprecated,
    reason = "ring lacks post-quantum key exchange, but aws-lc takes minutes to build"
)]
fn provider() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::ring::default_provider())
}

fn read(path: &Path) -> Result<Vec<u8>> {
    let held = Files::held().0.get(path).cloned();
    held.map_or_else(|| std::fs::read(path), Ok)
        .with_context(|| format!("cannot read {}", path.display()))
}

fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>> {
    let chain = CertificateDer::pem_slice_iter(&read(path)?)
        .collect::<Result<Vec<_>, _>>()
        .with_context(|| format!("{} is not valid PEM", path.display()))?;
    if chain.is_empty() {
        bail!("{} holds no PEM certificate (\"BEGIN CERTIFICATE\")", path.display());
    }
    Ok(chain)
}

fn private_key(path: &Path) -> Result<PrivateKeyDer<'static>> {
    // The parser's own error may quote a line of the key.
    PrivateKeyDer::from_pem_slice(&read(path)?)
        .ok()
        .with_context(|| format!("{} holds no unencrypted PEM private key", path.display()))
}

fn roots(path: &Path) -> Result<RootCertStore> {
    let mut roots = RootCertStore::empty();
    for certificate in certificates(path)? {
        roots
            .add(certificate)
            .with_context(|| format!("{} holds a damaged certificate", path.display()))?;
    }
    Ok(roots)
}
