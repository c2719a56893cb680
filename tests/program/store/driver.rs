//! A store in this process, driven as the gateway drives it, but blocking.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::time::Duration;

use sipinx::store::{Backup, Records, Store, StoreError, StoreEvent};
use sipinx_config::Config;
use sipinx_mappings::{Change, Write};
use tempfile::TempDir;
use tokio::runtime::Runtime;

use crate::support::SITE;

pub type Contents = BTreeMap<String, String>;

/// A configuration, and the folder that holds its data directory.
pub struct Place {
    pub config: Config,
    _folder: TempDir,
}

impl Place {
    /// `sections` are added to the usual site's.
    pub fn new(sections: &str) -> Self {
        let folder = TempDir::new().unwrap();
        let text = SITE.replace("{sip}", "127.0.0.1:0") + sections;
        let config = Config::parse(&text, folder.path().join("sipinx.toml")).unwrap();
        Self { config, _folder: folder }
    }

    pub fn data_dir(&self) -> &Path {
        &self.config.node.data_dir
    }

    pub fn try_open(&self) -> Result<Driver, StoreError> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        Ok(Driver { store: Some(Store::open(&self.config)?), runtime })
    }

    pub fn open(&self) -> Driver {
        self.try_open().unwrap()
    }

    /// A store whose term has begun, and what it held.
    pub fn begin(&self) -> (Driver, Contents) {
        let mut driver = self.open();
        let contents = driver.began();
        (driver, contents)
    }
}

/// Dropping it closes the store.
pub struct Driver {
    store: Option<Store>,
    pub runtime: Runtime,
}

impl Driver {
    pub fn store(&self) -> &Store {
        self.store.as_ref().unwrap()
    }

    #[track_caller]
    pub fn next(&mut self) -> StoreEvent {
        let next = self.store.as_mut().unwrap().next();
        let next = async { tokio::time::timeout(Duration::from_secs(90), next).await };
        self.runtime.block_on(next).expect("the store says nothing")
    }

    /// Passes over the reasons why no term has begun, until one does.
    #[track_caller]
    pub fn began(&mut self) -> Contents {
        loop {
            match self.next() {
                StoreEvent::Began(records) => return contents_of(records),
                StoreEvent::Ended { cause } => eprintln!("no term yet: {cause}"),
                StoreEvent::Committed => panic!("a commit outside a term"),
            }
        }
    }

    /// Waits for the store to give a cause with these words in it, and to begin no term first.
    #[track_caller]
    pub fn ends(&mut self, words: &str) {
        loop {
            match self.next() {
                StoreEvent::Ended { cause } if cause.contains(words) => break,
                StoreEvent::Ended { cause } => eprintln!("another cause: {cause}"),
                event => panic!("{event:?} instead of {words:?}"),
            }
        }
    }

    #[track_caller]
    pub fn commit(&mut self, changes: impl Into<Vec<Change>>) {
        self.store().commit(changes.into());
        let event = self.next();
        assert!(matches!(event, StoreEvent::Committed), "{event:?}");
    }

    pub fn backup(&self) -> Backup {
        Backup::decode(&self.runtime.block_on(self.store().handle().backup()).unwrap()).unwrap()
    }
}

impl Drop for Driver {
    fn drop(&mut self) {
        self.runtime.block_on(self.store.take().unwrap().close());
    }
}

pub fn put(key: impl ToString, value: impl ToString) -> Write {
    Write { key: key.to_string(), value: Some(value.to_string().into()) }
}

pub fn delete(key: impl ToString) -> Write {
    Write { key: key.to_string(), value: None }
}

/// JSON of about `size` bytes that starts with `number`, and that compression cannot shrink.
pub fn padded(number: usize, size: usize) -> String {
    let mut letters = vec![0; size];
    fastrand::Rng::with_seed(number as u64).fill(&mut letters);
    letters.iter_mut().for_each(|letter| *letter = b'a' + *letter % 26);
    format!("[{number},\"{}\"]", str::from_utf8(&letters).unwrap())
}

pub fn contents<const N: usize>(records: [(&str, &str); N]) -> Contents {
    records.into_iter().map(|(key, value)| (key.into(), value.into())).collect()
}

pub fn contents_of(records: Records) -> Contents {
    records.into_iter().map(|(key, value)| (key, String::from_utf8(value).unwrap())).collect()
}

/// Every file below `folder`.
pub fn files_in(folder: &Path) -> Vec<PathBuf> {
    let paths = std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    paths.flat_map(|path| if path.is_dir() { files_in(&path) } else { vec![path] }).collect()
}
