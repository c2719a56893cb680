//! What an operator should know of the store, although service goes on.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use chrono::{DateTime, SubsecRound, Utc};
use serde::Serialize;

/// A repair is over at once, but whoever comes in the next morning should still see it.
const REPAIR_SHOWN_FOR: Duration = Duration::from_secs(24 * 3600);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum AlertKind {
    /// Damage was found, and mended.
    Repaired,
    /// Damage was found, and could not be mended yet.
    Damaged,
    /// etcd's history cannot be compacted.
    Compaction,
    /// A member of a cluster cannot write to its own disk.
    Disk,
}

impl AlertKind {
    pub const ALL: [Self; 4] = [Self::Repaired, Self::Damaged, Self::Compaction, Self::Disk];

    pub fn as_str(self) -> &'static str {
        match self {
            Self::Repaired => "repaired",
            Self::Damaged => "damaged",
            Self::Compaction => "compaction",
            Self::Disk => "disk",
        }
    }
}

impl Serialize for AlertKind {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.as_str())
    }
}

#[derive(Debug, Clone, Serialize)]
pub struct Alert {
    pub kind: AlertKind,
    pub since: DateTime<Utc>,
    pub message: String,
    #[serde(skip)]
    raised: Instant,
}

/// The latest alert of each kind. Clones share them.
#[derive(Clone, Default)]
pub(super) struct Alerts(Arc<Mutex<Vec<Alert>>>);

impl Alerts {
    /// Logs the message too, unless it stands already.
    pub fn raise(&self, kind: AlertKind, message: String) {
        let mut alerts = self.lock();
        if alerts.iter().all(|alert| alert.message != message) {
            tracing::error!(alert = kind.as_str(), "{message}");
            alerts.retain(|alert| alert.kind != kind);
            let since = Utc::now().trunc_subsecs(0);
            alerts.push(Alert { kind, since, message, raised: Instant::now() });
        }
    }

    pub fn clear(&self, kind: AlertKind) {
        self.lock().retain(|alert| alert.kind != kind);
    }

    pub fn has(&self, kind: AlertKind) -> bool {
        self.lock().iter().any(|alert| alert.kind == kind)
    }

    pub fn all(&self) -> Vec<Alert> {
        let mut alerts = self.lock();
        alerts
            .retain(|it| it.kind != AlertKind::Repaired || it.raised.elapsed() < REPAIR_SHOWN_FOR);
        alerts.clone()
    }

    fn lock(&self) -> MutexGuard<'_, Vec<Alert>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
