//! What crossed the links, and its telling in the notation of the standards' figures.

use std::collections::BTreeMap;

use sipinx_codec::q931::{CallReference, Message};
use sipinx_codec::{Apdu, InvokeId, Operation};
use sipinx_mappings::Time;

use super::{Name, Pisn};

/// One message, as it was sent.
#[derive(Debug, Clone)]
pub struct Crossing {
    pub at: Time,
    pub from: Name,
    pub to: Name,
    pub octets: Vec<u8>,
}

impl Crossing {
    pub fn message(&self) -> Message {
        Message::decode(&self.octets).unwrap()
    }
}

/// The readable APDUs of a message, in order.
pub fn apdus(message: &Message) -> Vec<Apdu> {
    message.facilities().flatten().flat_map(|facility| facility.apdus).collect()
}

#[derive(Default)]
pub(super) struct Record {
    crossings: Vec<Crossing>,
    /// An error or a reject does not name its operation: its invoke, from and to, did.
    invokes: BTreeMap<(Name, Name, CallReference, InvokeId), Operation>,
}

impl Record {
    pub fn add(&mut self, at: Time, from: Name, to: Name, octets: &[u8]) {
        self.crossings.push(Crossing { at, from, to, octets: octets.to_vec() });
    }

    fn tell(&mut self, crossing: &Crossing, message: &Message) -> Vec<String> {
        let (from, to, reference) = (crossing.from, crossing.to, message.call_reference);
        let tell = |apdu: Apdu| {
            let invoke =
                apdu.id().and_then(|id| self.invokes.get(&(to, from, reference.reply(), id)));
            let operation = invoke.map_or("unknown", |operation| operation.name());
            match apdu {
                Apdu::Invoke(invoke) => {
                    let operation = invoke.argument.operation();
                    self.invokes.insert((from, to, reference, invoke.id), operation);
                    format!("{operation}.inv")
                }
                Apdu::ReturnResult(_) => format!("{operation}.res"),
                Apdu::ReturnError(error) => format!("{operation}.err({})", error.error),
                Apdu::Reject(_) => format!("{operation}.rej"),
            }
        };
        apdus(message).into_iter().map(tell).collect()
    }
}

/// Each of these gives what has crossed since the last call of any of them.
impl Pisn {
    pub fn take_crossings(&mut self) -> Vec<Crossing> {
        std::mem::take(&mut self.record.crossings)
    }

    /// A line for each APDU: `gw -> hq: pumRegistr.inv`, then `.res`, `.err(name)` or `.rej`.
    pub fn sequence(&mut self) -> Vec<String> {
        let mut lines = Vec::new();
        for crossing in self.take_crossings() {
            let Ok(message) = Message::decode(&crossing.octets) else { continue };
            for apdu in self.record.tell(&crossing, &message) {
                lines.push(format!("{} -> {}: {apdu}", crossing.from, crossing.to));
            }
        }
        lines
    }

    /// A line for each message: `gw -> hq: SETUP pumRegistr.inv`, `hq -> gw: CALL PROCEEDING`.
    pub fn ladder(&mut self) -> Vec<String> {
        let crossings = self.take_crossings();
        let line = |crossing: Crossing| {
            let mut words = vec![format!("{} -> {}:", crossing.from, crossing.to)];
            match Message::decode(&crossing.octets) {
                Ok(message) => {
                    words.push(message.message_type.to_string());
                    words.extend(self.record.tell(&crossing, &message));
                }
                Err(_) => words.push("malformed".into()),
            }
            words.join(" ")
        };
        crossings.into_iter().map(line).collect()
    }
}
