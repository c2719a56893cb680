//! The key of the check values by which a changed password is noticed.
//!
//! It is in a file of its own, so that neither a backup nor etcd says anything about the passwords
//! of the configuration file.

use std::collections::BTreeMap;
use std::fs::{self, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use sipinx_config::Config;
use sipinx_mappings::{Options, Secret};

use super::Gateway;
use crate::sip::random_token;

const FILE: &str = "password-check.key";
/// Hexadecimal digits.
const LENGTH: usize = 32;

impl Gateway {
    /// Reads the key now, so that neither a take-over nor a reload waits for the disk.
    pub fn load_check_key(&self) {
        key_in(&self.control.config().node.data_dir);
    }
}

/// The configuration's options, with the key.
pub(super) fn options(config: &Config) -> Options {
    let mut options = config.options();
    options.password_check_key = Some(Secret::new(key_in(&config.node.data_dir)));
    options
}

/// The file is read once in a process's life.
fn key_in(data_dir: &Path) -> String {
    static KEYS: Mutex<BTreeMap<PathBuf, String>> = Mutex::new(BTreeMap::new());
    let mut keys = KEYS.lock().unwrap_or_else(PoisonError::into_inner);
    let key = keys.entry(data_dir.join(FILE)).or_insert_with_key(|path| {
        read_or_create(path).unwrap_or_else(|error| {
            let effect = "a password that changes while the gateway is stopped will not be noticed";
            tracing::warn!(path = %path.display(), %error, "cannot keep the key: {effect}");
            new_key()
        })
    });
    key.clone()
}

fn read_or_create(path: &Path) -> io::Result<String> {
    match fs::read(path) {
        Ok(key) if key.len() >= LENGTH => return Ok(String::from_utf8_lossy(&key).into()),
        Err(error) if error.kind() != io::ErrorKind::NotFound => return Err(error),
        // Absent, or cut short by a crash.
        _ => {}
    }
    let key = new_key();
    let mut file =
        OpenOptions::new().write(true).create(true).truncate(true).mode(0o600).open(path)?;
    file.write_all(key.as_bytes())?;
    Ok(key)
}

fn new_key() -> String {
    random_token() + &random_token()
}
