//! The legs of a number's calls. A leg need not name the number: the PBX calls a hosting address,
//! a restricted caller is anonymous, and a call may be forwarded.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use chrono::{DateTime, TimeDelta, Utc};
use sipinx_codec::q931::CallReference;
use sipinx_mappings::LinkName;
use sipinx_mappings::calls::CallId;

use super::{Record, sip};
use crate::call_log::Call;

/// How long before its call began a SETUP may have been traced, and how far the two clocks differ.
const LEAD: TimeDelta = TimeDelta::milliseconds(250);
const ROUNDING: TimeDelta = TimeDelta::milliseconds(5);

/// A link, and a call reference as we write it.
type Connection = (LinkName, CallReference);

#[derive(Default)]
pub(super) struct Legs {
    call_ids: HashSet<String>,
    /// A call reference is used again, so it is a call's only while that lasts.
    connections: HashMap<Connection, HashMap<CallId, Arc<Call>>>,
}

impl Legs {
    pub fn of(calls: &[Arc<Call>]) -> Self {
        let mut legs = Self::default();
        for call in calls {
            legs.call_ids.extend(call.view.sip_call_ids.iter().cloned());
            for connection in &call.view.references {
                let calls = legs.connections.entry(connection.clone()).or_default();
                calls.insert(call.view.id, call.clone());
            }
        }
        legs
    }

    pub fn has_more_than(&self, other: &Self) -> bool {
        let is_known = |it, id| other.connections.get(it).is_some_and(|it| it.contains_key(id));
        !self.call_ids.is_subset(&other.call_ids)
            || self.connections.iter().any(|(it, calls)| calls.keys().any(|id| !is_known(it, id)))
    }

    pub fn has_dialog(&self, message: &Record) -> bool {
        !self.call_ids.is_empty()
            && sip::call_id(&String::from_utf8_lossy(&message.octets))
                .is_some_and(|id| self.call_ids.contains(id))
    }

    /// Whether a SETUP that crossed at this time opened one of the legs.
    pub fn has_connection(&self, connection: &Connection, at: DateTime<Utc>) -> bool {
        self.connections.get(connection).into_iter().flat_map(HashMap::values).any(|call| {
            call.started() - LEAD <= at && call.ended_at().is_none_or(|end| at <= end + ROUNDING)
        })
    }
}
