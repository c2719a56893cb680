//! The backup format: JSON Lines that owe nothing to sled or etcd (docs/storage.md).
//!
//! ```text
//! {"sipinx_backup":1,"created":"2026-03-01T02:00:00Z","version":"0.1.0"}
//! {"key":"table/key","value":{...}}          one line a record, in the order of the keys
//! {"records":1,"sha256":"..."}               the digest of all the lines before this one
//! ```

use std::borrow::Cow;
use std::path::Path;

use chrono::{DateTime, SubsecRound, Utc};
use ring::digest::{SHA256, digest};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::{FORMAT, Records, StoreError, files};

/// A backup that has been checked from end to end.
#[derive(Debug)]
pub struct Backup {
    pub created: DateTime<Utc>,
    pub records: Records,
}

#[derive(Debug, thiserror::Error)]
pub enum BackupError {
    #[error("this is not a sipinx backup")]
    Foreign,
    #[error("it has format {0}, from a newer release of sipinx; this one reads format {FORMAT}")]
    Newer(u32),
    #[error("it is cut short: its last line is missing")]
    Truncated,
    #[error("it is damaged: its contents do not match its checksum")]
    Altered,
    #[error("line {0} is not a record")]
    Malformed(usize),
    #[error("line {0} is out of order, or repeats a key")]
    Disordered(usize),
}

/// All that a header of any format is sure to have.
#[derive(Deserialize)]
struct Format {
    sipinx_backup: u32,
}

#[derive(Serialize, Deserialize)]
struct Header {
    sipinx_backup: u32,
    created: DateTime<Utc>,
    version: String,
}

#[derive(Serialize, Deserialize)]
struct Record<'a> {
    #[serde(borrow)]
    key: Cow<'a, str>,
    #[serde(borrow)]
    value: &'a RawValue,
}

#[derive(Serialize, Deserialize, PartialEq)]
struct Trailer {
    records: usize,
    sha256: String,
}

impl Trailer {
    fn after(lines: &[u8]) -> Self {
        let records = memchr::memchr_iter(b'\n', lines).count().saturating_sub(1);
        Self { records, sha256: hex::encode(digest(&SHA256, lines)) }
    }
}

pub(super) fn encode(records: &Records) -> Result<Vec<u8>, StoreError> {
    let mut sorted: Vec<_> = records.iter().collect();
    sorted.sort_unstable_by_key(|(key, _)| *key);
    let (created, version) = (Utc::now().trunc_subsecs(0), env!("CARGO_PKG_VERSION").into());

    let mut bytes = Vec::new();
    add_line(&mut bytes, &Header { sipinx_backup: FORMAT, created, version });
    for (key, value) in sorted {
        let value = serde_json::from_slice(value)
            .map_err(|_| StoreError::damaged(format!("the record {key:?} is not JSON")))?;
        add_line(&mut bytes, &Record { key: key.into(), value });
    }
    let trailer = Trailer::after(&bytes);
    add_line(&mut bytes, &trailer);
    Ok(bytes)
}

fn add_line(bytes: &mut Vec<u8>, line: &impl Serialize) {
    // Neither these types nor a vector can fail.
    let _ = serde_json::to_writer(&mut *bytes, line);
    bytes.push(b'\n');
}

/// Undoes what Windows does to a text in passing. The checksum then shows that nothing else changed.
fn as_written(bytes: &[u8]) -> Cow<'_, [u8]> {
    let bytes = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes);
    match std::str::from_utf8(bytes) {
        Ok(text) if text.contains("\r\n") => text.replace("\r\n", "\n").into_bytes().into(),
        _ => bytes.into(),
    }
}

impl Backup {
    pub fn decode(bytes: &[u8]) -> Result<Self, BackupError> {
        let bytes = &*as_written(bytes);
        let first = bytes.split(|byte| *byte == b'\n').next().unwrap_or_default();
        let format: Format = serde_json::from_slice(first).map_err(|_| BackupError::Foreign)?;
        if format.sipinx_backup > FORMAT {
            return Err(BackupError::Newer(format.sipinx_backup));
        }

        let end = memchr::memrchr(b'\n', bytes.trim_ascii_end()).ok_or(BackupError::Truncated)?;
        let (lines, last) = bytes.split_at(end + 1);
        let trailer: Trailer = serde_json::from_slice(last).map_err(|_| BackupError::Truncated)?;
        if trailer != Trailer::after(lines) {
            return Err(BackupError::Altered);
        }

        let header: Header = serde_json::from_slice(first).map_err(|_| BackupError::Foreign)?;
        let (mut records, mut previous) = (Records::default(), None);
        for (number, line) in (1..).zip(lines.split_inclusive(|byte| *byte == b'\n')).skip(1) {
            let Record { key, value } =
                serde_json::from_slice(line).map_err(|_| BackupError::Malformed(number))?;
            records.push(&key, value.get().as_bytes());
            if previous.is_some_and(|previous| previous >= key) {
                return Err(BackupError::Disordered(number));
            }
            previous = Some(key);
        }
        Ok(Self { created: header.created, records })
    }

    /// Puts a backup at `path` in one step, readable by its owner alone.
    pub fn save(bytes: &[u8], path: &Path) -> Result<(), StoreError> {
        files::replace(path, bytes)
    }
}
