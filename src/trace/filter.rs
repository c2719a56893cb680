//! Picks out the messages about one number, or on one link.

use std::collections::{HashMap, HashSet, VecDeque};
use std::sync::Arc;

use sipinx_codec::q931::{CallReference, Message, MessageType};
use sipinx_codec::{Dialect, PartyNumber};
use sipinx_config::Config;
use sipinx_mappings::{LinkName, PisnNumber};

use super::legs::Legs;
use super::{Direction, Path, Record, sip};
use crate::call_log::Call;

/// Give it every message, in order: a result does not name its user, so it is known by its SETUP.
pub struct Filter {
    number: Option<PisnNumber>,
    link: Option<LinkName>,
    dialects: HashMap<LinkName, Dialect>,
    /// The open connections that are about the number, with call references as we write them.
    connections: HashSet<(LinkName, CallReference)>,
    legs: Legs,
}

impl Filter {
    /// With a link, no SIP is admitted. With neither, everything is.
    pub fn new(config: &Config, number: Option<PisnNumber>, link: Option<LinkName>) -> Self {
        let dialects = config.links.iter().map(|link| (link.name.clone(), link.dialect.clone()));
        let (connections, legs) = Default::default();
        Self { number, link, dialects: dialects.collect(), connections, legs }
    }

    /// Admits every leg of these calls too, whatever numbers it names. True if one of them is new.
    pub fn set_calls(&mut self, calls: &[Arc<Call>]) -> bool {
        let before = std::mem::replace(&mut self.legs, Legs::of(calls));
        self.legs.has_more_than(&before)
    }

    /// Takes out of messages that were passed over those that are admitted by now.
    pub fn reconsider(&mut self, passed: &mut VecDeque<Arc<Record>>) -> Vec<Arc<Record>> {
        // These may be of earlier connections, whose call references are in use again.
        let open = std::mem::take(&mut self.connections);
        let (admitted, rest): (Vec<_>, Vec<_>) = passed.drain(..).partition(|it| self.admits(it));
        self.connections.extend(open);
        *passed = rest.into();
        admitted
    }

    pub fn admits(&mut self, record: &Record) -> bool {
        match (&record.path, self.number) {
            (Path::Sip { .. }, _) if self.link.is_some() => false,
            (Path::Qsig { link }, _) if self.link.as_ref().is_some_and(|it| it != link) => false,
            (_, None) => true,
            (Path::Sip { .. }, Some(number)) => {
                sip::mentions(&record.octets, number.as_str()) || self.legs.has_dialog(record)
            }
            (Path::Qsig { link }, Some(number)) => Message::decode(&record.octets)
                .is_ok_and(|message| self.follows(link, record, &message, number)),
        }
    }

    fn follows(
        &mut self,
        link: &LinkName,
        &Record { direction, at, .. }: &Record,
        message: &Message,
        number: PisnNumber,
    ) -> bool {
        let reference = match direction {
            Direction::Sent => message.call_reference,
            Direction::Received => message.call_reference.reply(),
        };
        let connection = (link.clone(), reference);
        // A SETUP starts afresh, whatever the call reference was last used for.
        let was_open = self.connections.remove(&connection);
        let known = match message.message_type {
            MessageType::Setup => self.legs.has_connection(&connection, at),
            _ => was_open,
        };
        let admitted = known || self.mentions(link, direction, message, number);
        if admitted && message.message_type != MessageType::ReleaseComplete {
            self.connections.insert(connection);
        }
        admitted
    }

    /// Whether the number is anywhere in the message, as the link's peer writes it.
    fn mentions(
        &self,
        link: &LinkName,
        direction: Direction,
        message: &Message,
        number: PisnNumber,
    ) -> bool {
        let mut found: Vec<_> = message.called_number().into_iter().collect();
        found.extend(message.calling_number());
        for mut apdu in message.facilities().flatten().flat_map(|facility| facility.apdus) {
            apdu.for_each_number(|number| found.push(number.clone()));
        }
        let mut wanted = PartyNumber::new(number.as_str());
        match (self.dialects.get(link), direction) {
            (Some(dialect), Direction::Sent) => dialect.number_out(&mut wanted),
            (Some(dialect), Direction::Received) => {
                found.iter_mut().for_each(|number| dialect.number_in(number));
            }
            (None, _) => {}
        }
        found.iter().any(|number| number.digits == wanted.digits)
    }
}
