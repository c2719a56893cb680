//! Who is in the cluster and who leads it: reading that, joining, campaigning and handing over.

use std::time::{Duration, Instant};

use chrono::{DateTime, SubsecRound, Utc};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::client::{Etcd, PATIENCE};
use super::lease::{Lease, LeaseId};
use super::refusal::Refusal;
use super::rpc::{Compare, KeyValue, LeaseGrant, Operation, Range, Txn};
use crate::store::{FORMAT, StoreError};

/// After this the successor loses its precedence, and any node may lead again.
const HAND_OVER_TIME: Duration = Duration::from_secs(10);

/// A cluster as etcd sees it.
#[derive(Debug, Clone, Serialize)]
pub struct ClusterStatus {
    pub name: String,
    /// The name of the active member.
    pub leader: Option<String>,
    pub members: Vec<Member>,
    /// While there is one, no node leads.
    pub refusals: Vec<Refusal>,
}

/// A gateway that is active, or up to date and ready to be.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Member {
    pub name: String,
    /// Its release of sipinx.
    pub version: String,
    /// When it became active, or a standby.
    pub since: DateTime<Utc>,
    pub active: bool,
}

impl Member {
    fn record(etcd: &Etcd, active: bool) -> Vec<u8> {
        let name = etcd.member_name();
        let (version, since) = (env!("CARGO_PKG_VERSION").into(), Utc::now().trunc_subsecs(0));
        serde_json::to_vec(&Self { name, version, since, active }).unwrap_or_default()
    }
}

#[derive(Default)]
pub(super) struct Roster {
    pub leader: Option<(LeaseId, Member)>,
    pub standbys: Vec<(LeaseId, Member)>,
    pub successor: Option<String>,
    /// Each with its key.
    pub refusals: Vec<(String, Refusal)>,
}

impl Roster {
    /// Refuses a cluster that a newer release has written to.
    pub async fn read(etcd: &Etcd) -> Result<Self, StoreError> {
        let (keys, mut roster) = (&etcd.keys, Self::default());
        for pair in &etcd.ask(PATIENCE, Range::prefix(keys.cluster())).await?.pairs {
            let (key, text) = (&pair.key, String::from_utf8_lossy(&pair.value));
            if key == keys.format().as_bytes() {
                match text.parse() {
                    Ok(format) if format > FORMAT => return Err(StoreError::Newer(format)),
                    Ok(_) => {}
                    Err(_) => return Err(garbled(pair)),
                }
            } else if key == keys.successor().as_bytes() {
                roster.successor = Some(text.into());
            } else if key == keys.leader().as_bytes() {
                roster.leader = Some(member_in(pair)?);
            } else if key == keys.member(LeaseId(pair.lease)).as_bytes() {
                roster.standbys.push(member_in(pair)?);
            } else if key.starts_with(keys.refusals().as_bytes()) {
                roster.refusals.push((String::from_utf8_lossy(key).into(), json_in(pair)?));
            }
        }
        let leader = roster.leader.as_ref().map(|(lease, _)| *lease);
        roster.standbys.retain(|(lease, _)| Some(*lease) != leader);
        Ok(roster)
    }

    pub fn is_led_by(&self, lease: LeaseId) -> bool {
        self.leader.as_ref().is_some_and(|(leader, _)| *leader == lease)
    }

    pub fn lists(&self, lease: LeaseId) -> bool {
        self.is_led_by(lease) || self.standbys.iter().any(|(standby, _)| *standby == lease)
    }

    /// Why no node may lead, if one has refused the journal.
    pub fn veto(&self) -> Option<String> {
        self.refusals.first().map(|(_, refusal)| refusal.to_string())
    }

    /// Whether an operator has asked that some other node lead.
    pub fn prefers_another_to(&self, lease: LeaseId) -> bool {
        self.successor.as_ref().is_some_and(|successor| *successor != lease.to_string())
    }
}

fn member_in(pair: &KeyValue) -> Result<(LeaseId, Member), StoreError> {
    Ok((LeaseId(pair.lease), json_in(pair)?))
}

pub(super) fn json_in<T: DeserializeOwned>(pair: &KeyValue) -> Result<T, StoreError> {
    serde_json::from_slice(&pair.value).map_err(|_| garbled(pair))
}

fn garbled(pair: &KeyValue) -> StoreError {
    let key = String::from_utf8_lossy(&pair.key);
    StoreError::Refused(format!(
        "etcd's key {key} holds something that sipinx did not write. It is no part of the \
         records: remove it with `etcdctl del`"
    ))
}

impl Etcd {
    pub(super) fn member_name(&self) -> String {
        let host = || rustix::system::uname().nodename().to_string_lossy().into_owned();
        self.config.member.clone().unwrap_or_else(host)
    }

    pub async fn status(&self) -> Result<ClusterStatus, StoreError> {
        let roster = Roster::read(self).await?;
        let leader = roster.leader.as_ref().map(|(_, leader)| leader.name.clone());
        let members = roster.leader.into_iter().chain(roster.standbys).map(|(_, member)| member);
        let refusals = roster.refusals.into_iter().map(|(_, refusal)| refusal).collect();
        Ok(ClusterStatus {
            name: self.config.name.clone(),
            leader,
            members: members.collect(),
            refusals,
        })
    }

    pub(super) async fn join(&self, lease: &Lease) -> Result<(), StoreError> {
        let put = put(self.keys.member(lease.id), Member::record(self, false), lease.id);
        self.apply(vec![put]).await
    }

    pub(super) async fn leave(&self, lease: &Lease) -> Result<(), StoreError> {
        self.apply(vec![Operation::delete(Range::key(self.keys.member(lease.id)))]).await
    }

    /// Takes the lead if nobody has it. The roster tells who won.
    pub(super) async fn campaign(&self, lease: &Lease) -> Result<Roster, StoreError> {
        let then = vec![
            put(self.keys.leader(), Member::record(self, true), lease.id),
            Operation::put(self.keys.format(), FORMAT.to_string()),
            Operation::delete(Range::key(self.keys.successor())),
        ];
        let claim = Txn { when: vec![Compare::is_absent(self.keys.leader())], then };
        self.transact(PATIENCE, claim).await?;
        Roster::read(self).await
    }

    /// Has the active node give way to the standby named `to`, or to any, and waits for that.
    pub async fn hand_over(&self, to: Option<&str>) -> Result<Member, StoreError> {
        let refuse = |cause| Err(StoreError::Refused(cause));
        let roster = Roster::read(self).await?;
        if let Some(veto) = roster.veto() {
            return refuse(veto);
        }
        let is_meant = |member: &Member| to.is_none_or(|name| member.name == name);
        let Some((successor, standby)) = roster.standbys.iter().find(|(_, m)| is_meant(m)) else {
            return match (to, roster.leader) {
                (Some(_), Some((_, leader))) if is_meant(&leader) => Ok(leader),
                (Some(name), _) => refuse(format!("no standby named {name:?} is ready")),
                (None, _) => refuse("no standby is ready to take over".into()),
            };
        };

        let seconds = HAND_OVER_TIME.as_secs() as i64;
        let lease = LeaseId(self.ask(PATIENCE, LeaseGrant { seconds }).await?.id);
        let request = put(self.keys.successor(), successor.to_string().into(), lease);
        self.apply(vec![request]).await?;

        let asked = Instant::now();
        while asked.elapsed() < HAND_OVER_TIME {
            tokio::time::sleep(Duration::from_millis(50)).await;
            if let Some((lease, leader)) = Roster::read(self).await?.leader
                && lease == *successor
            {
                return Ok(leader);
            }
        }
        refuse(format!("{} has not taken over within {seconds} s: see its log", standby.name))
    }

    pub(super) async fn apply(&self, then: Vec<Operation>) -> Result<(), StoreError> {
        self.transact(PATIENCE, Txn { when: Vec::new(), then }).await.map(drop)
    }

    /// Whether the transaction's conditions held.
    pub(super) async fn transact(&self, patience: Duration, txn: Txn) -> Result<bool, StoreError> {
        Ok(self.ask(patience, txn).await?.succeeded)
    }
}

fn put(key: String, value: Vec<u8>, lease: LeaseId) -> Operation {
    Operation::put_leased(key, value, lease.0)
}
