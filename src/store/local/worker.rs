//! The store's thread: it commits, mends damage from memory, and reopens after a failure.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use sipinx_mappings::{BackOff, Change};
use tokio::sync::mpsc::UnboundedReceiver;

use super::disk::{self, Disk};
use super::draft::Draft;
use super::{Opened, open};
use crate::store::block::entries_of;
use crate::store::progress::Writing;
use crate::store::term::{Reporter, Request, Shared};
use crate::store::{AlertKind, Damage, Records, StoreError, files};

const RETRY_INTERVAL: Duration = Duration::from_secs(1);
/// Each repair keeps a copy of the store, and a disk that goes on rotting must not fill with them.
const REPAIRS: BackOff = BackOff::new(Duration::from_secs(1), Duration::from_secs(3600), 0.0);

pub(super) struct Worker {
    data_dir: PathBuf,
    shared: Shared,
    reporter: Reporter,
    requests: UnboundedReceiver<Request>,
    repairs: u32,
    /// Damage that stops no commit is left until then.
    next_repair: Instant,
}

impl Worker {
    pub fn new(
        data_dir: PathBuf,
        shared: Shared,
        reporter: Reporter,
        requests: UnboundedReceiver<Request>,
    ) -> Self {
        let next_repair = Instant::now();
        Self { data_dir, shared, reporter, requests, repairs: 0, next_repair }
    }

    pub fn run(mut self, mut opened: Opened) {
        let mut served = false;
        loop {
            served |= opened.is_ok();
            let Err(error) = opened.and_then(|(disk, records)| self.serve(disk, records)) else {
                return;
            };
            self.reporter.ended(error.to_string());
            if !self.refuse_for_a_while() {
                return;
            }
            let _writing = self.writing_all();
            let room =
                files::make_directory(&self.data_dir).and_then(|()| disk::probe(&self.data_dir));
            opened = room.and_then(|()| match served {
                true => self.reopen(),
                false => open(&self.data_dir, &self.shared),
            });
        }
    }

    /// One term. Ok means that the store is closing.
    fn serve(&mut self, mut disk: Disk, records: Records) -> Result<(), StoreError> {
        let term = self.reporter.began(records, None);
        loop {
            match self.requests.blocking_recv() {
                Some(Request::Commit(of, changes)) if of == term => {
                    disk = self.commit(disk, &changes)?;
                    self.reporter.committed();
                }
                Some(Request::Repair) if self.next_repair <= Instant::now() => {
                    let _writing = self.writing_all();
                    disk = self.repair_if_damaged(disk)?;
                }
                Some(Request::Commit(..) | Request::Repair) => {}
                Some(Request::Close) | None => break,
            }
        }
        // Memory is about to go, so this is the last chance to mend anything from it.
        let _writing = self.writing_all();
        disk.scrub();
        if let Err(error) = self.repair_if_damaged(disk) {
            tracing::error!(%error, "the store is left damaged");
        }
        Ok(())
    }

    fn commit(&mut self, mut disk: Disk, changes: &[Change]) -> Result<Disk, StoreError> {
        let writing = self.shared.progress.writing(entries_of(changes).count());
        let damage = match disk.commit(changes) {
            Err(StoreError::Damaged(damage)) => damage,
            outcome => return outcome.map(|()| disk),
        };
        drop(writing);
        let _writing = self.writing_all();
        let draft = self.draft(&damage)?;
        drop(disk);
        let (mut disk, _) = self.install(draft, &damage)?;
        disk.commit(changes).map(|()| disk)
    }

    /// If there is no room for a new store, the damaged one serves on for as long as it can.
    fn repair_if_damaged(&mut self, disk: Disk) -> Result<Disk, StoreError> {
        let Some(damage) = disk.damage() else { return Ok(disk) };
        let Ok(draft) = self.draft(&damage) else { return Ok(disk) };
        drop(disk);
        Ok(self.install(draft, &damage)?.0)
    }

    /// A store that has served and is gone or damaged is made again from memory, never empty.
    fn reopen(&mut self) -> Opened {
        let damage = match Disk::open(&self.data_dir, &self.shared) {
            Err(StoreError::Damaged(damage)) => damage,
            Err(error) if error.is_bad_sector() => Damage::new(error.to_string()),
            opened => return opened,
        };
        let draft = self.draft(&damage)?;
        self.install(draft, &damage)
    }

    fn draft(&mut self, damage: &Damage) -> Result<Draft, StoreError> {
        self.next_repair =
            Instant::now() + REPAIRS.pause(&mut self.repairs, &mut fastrand::Rng::new());
        Draft::of(&self.shared.memory.snapshot(), &self.data_dir).inspect_err(|error| {
            let message = format!(
                "{}, and the store cannot be written again ({error}). Only memory is whole: \
                 run `sipinx backup` before you stop the gateway",
                damage.cause
            );
            self.shared.alerts.raise(AlertKind::Damaged, message);
        })
    }

    fn install(&self, draft: Draft, damage: &Damage) -> Opened {
        let kept = draft.install(files::aside_in(&self.data_dir, "damaged"))?;
        let kept = kept.map(|kept| format!(". The damaged one is kept in {}", kept.display()));
        let message = format!(
            "{}. The store has been written again from memory, and nothing was lost{}",
            damage.cause,
            kept.unwrap_or_default()
        );
        self.shared.alerts.clear(AlertKind::Damaged);
        self.shared.alerts.raise(AlertKind::Repaired, message);
        Disk::open(&self.data_dir, &self.shared)
    }

    fn writing_all(&self) -> Writing {
        self.shared.progress.writing(self.shared.memory.lock().journal.estimated_records())
    }

    /// False if the store is closing.
    fn refuse_for_a_while(&mut self) -> bool {
        let started = Instant::now();
        while started.elapsed() < RETRY_INTERVAL {
            match self.requests.try_recv() {
                Ok(Request::Commit(..) | Request::Repair) => {}
                Ok(Request::Close) => return false,
                Err(_) => std::thread::sleep(RETRY_INTERVAL / 20),
            }
        }
        true
    }
}
