//! Picks out the messages about one number, or on one link.

use std::collections::{HashMap, HashSet};

use sipinx_codec::q931::{CallReference, Message, MessageType};
use sipinx_codec::{Dialect, PartyNumber};
use sipinx_config::Config;
use sipinx_mappings::{LinkName, PisnNumber};

use super::{Direction, Path, Record, sip};

/// Give it every message, in order: a result does not name its user, so it is known by its SETUP.
pub struct Filter {
    number: Option<PisnNumber>,
    link: Option<LinkName>,
    dialects: HashMap<LinkName, Dialect>,
    /// The open connections that are about the number, with call references as we write them.
    connections: HashSet<(LinkName, CallReference)>,
}

impl Filter {
    /// With a link, no SIP is admitted. With neither, everything is.
    pub fn new(config: &Config, number: Option<PisnNumber>, link: Option<LinkName>) -> Self {
        let dialects = config.links.iter().map(|link| (link.name.clone(), link.dialect.clone()));
        Self { number, link, dialects: dialects.collect(), connections: HashSet::new() }
    }

    pub fn admits(&mut self, record: &Record) -> bool {
        match (&record.path, self.number) {
            (Path::Sip { .. }, _) if self.link.is_some() => false,
            (Path::Qsig { link }, _) if self.link.as_ref().is_some_and(|it| it != link) => false,
            (_, None) => true,
            (Path::Sip { .. }, Some(number)) => sip::mentions(&record.octets, number.as_str()),
            (Path::Qsig { link }, Some(number)) => Message::decode(&record.octets)
                .is_ok_and(|message| self.follows(link, record.direction, &message, number)),
        }
    }

    fn follows(
        &mut self,
        link: &LinkName,
        direction: Direction,
        message: &Message,
        number: PisnNumber,
    ) -> bool {
        let reference = match direction {
            Direction::Sent => message.call_reference,
            Direction::Received => message.call_reference.reply(),
        };
        let connection = (link.clone(), reference);
        // A SETUP starts afresh, whatever the call reference was last used for.
        let known =
            self.connections.remove(&connection) && message.message_type != MessageType::Setup;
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
