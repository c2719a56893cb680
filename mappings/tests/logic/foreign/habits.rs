//! The choices that the standards leave to an exchange, and the ways in which it is imperfect.

use fastrand::Rng;
use sipinx_codec::mcm::{MessageType, MsgCentreId};
use sipinx_codec::pum::ServiceOption;
use sipinx_codec::{BasicService, Operation};

/// The number that an exchange calls from, or calls.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Number {
    OfExchange,
    OfDesk,
    OfUser,
    Absent,
}

#[derive(Debug, Clone)]
pub struct Habits {
    pub lacks: Vec<Operation>,
    /// It clears with cause 69 where another would reject.
    pub clears_the_unknown: bool,
    /// The most milliseconds that it takes to act on an invoke, and then to answer it. Each invoke
    /// has its own delays, so they overtake each other.
    pub acts_within: u64,
    pub answers_within: u64,
    /// How many invokes in a hundred meet a passing failure.
    pub failures: u8,
    pub restart_clears_lamps: bool,

    // As visitor.
    pub calls_from: Number,
    pub option: ServiceOption,
    pub basic_service: BasicService,
    /// A desk that the user has left de-registers them, across the home's deletion.
    pub deregisters_late: bool,
    /// ECMA-282 6.11.24.2.
    pub hands_lamps_back: bool,

    // As home.
    /// It deletes the previous session even if the new one is at the same address (6.5.3.1).
    pub deletes_what_it_replaces: bool,
    /// ECMA-282 6.11.24.1, which is optional.
    pub lights_new_visits: bool,

    // As message centre.
    /// It picks one of each of these for every operation.
    pub voice_types: Vec<MessageType>,
    pub identities: Vec<Option<MsgCentreId>>,
    pub identity: MsgCentreId,
    pub indicates_to: Number,
    pub gives_counts: bool,
    pub takes_faxes: bool,
    pub sends_updates: bool,
    pub names_the_mailbox: bool,
    /// It says "no messages" with the error of plain MWI.
    pub says_not_activated: bool,
    /// It repeats an indication that got no answer. TS 102 255 6.5.1.2.2 leaves that open.
    pub repeats: bool,
}

impl Habits {
    pub fn draw(random: &mut Rng) -> Self {
        use MessageType::{AllServices, Audio3100Hz, Speech, Telephony};
        use Operation::*;

        let optional =
            [McmUpdateReq, McmUpdate, MidMailboxId, PumInterrog, LocInfoCheck, WtmiEnquiry];
        let mut lacks: Vec<_> = optional.into_iter().filter(|_| random.u8(..4) == 0).collect();
        // A home that can be asked in neither way leaves any gateway to guess where its user is.
        lacks.extend((!lacks.contains(&PumInterrog) && random.bool()).then_some(PumiEnquiry));
        let has = |operation| !lacks.contains(&operation);
        let identities = [
            MsgCentreId::Integer(1),
            MsgCentreId::PartyNumber("2900".into()),
            MsgCentreId::PartyNumber("2950".into()),
            MsgCentreId::NumericString("77".into()),
        ];
        let identity = random.choice(identities).unwrap();
        let voice_types = some_of(random, &[Speech, Telephony, Audio3100Hz, AllServices]);
        let services = [BasicService::AllServices, BasicService::Speech, BasicService::Telephony];
        Self {
            clears_the_unknown: random.bool(),
            acts_within: random.choice([0, 100, 3000]).unwrap(),
            answers_within: random.choice([0, 0, 100, 3000]).unwrap(),
            failures: random.choice([0, 5, 20]).unwrap(),
            restart_clears_lamps: random.bool(),
            calls_from: random
                .choice([Number::OfExchange, Number::OfDesk, Number::OfUser, Number::Absent])
                .unwrap(),
            option: random.choice([ServiceOption::InCall, ServiceOption::AllCall]).unwrap(),
            basic_service: random.choice(services).unwrap(),
            deregisters_late: random.bool(),
            hands_lamps_back: random.bool(),
            // Only by asking can a visitor tell that deletion from a real one.
            deletes_what_it_replaces: has(PumInterrog) && random.u8(..3) == 0,
            // A centre that can be neither asked nor relied on to tell leaves any gateway wrong.
            lights_new_visits: !has(McmUpdateReq) || random.u8(..4) > 0,
            repeats: !has(McmUpdateReq) || random.bool(),
            // To a centre that has faxes, allServices would mean those too.
            takes_faxes: !voice_types.contains(&AllServices) && random.bool(),
            voice_types,
            identities: some_of(random, &[None, Some(identity.clone())]),
            identity,
            indicates_to: random
                .choice([Number::OfExchange, Number::OfDesk, Number::OfUser])
                .unwrap(),
            gives_counts: random.u8(..4) > 0,
            sends_updates: has(McmUpdate) && random.bool(),
            names_the_mailbox: has(MidMailboxId) && random.u8(..4) == 0,
            says_not_activated: random.bool(),
            lacks,
        }
    }

    /// Whether a gateway has to ask, to keep its lamps right.
    pub fn must_be_asked(&self) -> bool {
        !(self.repeats && self.lights_new_visits)
    }
}

/// At least one of them.
fn some_of<T: Clone>(random: &mut Rng, all: &[T]) -> Vec<T> {
    let mut some = all.to_vec();
    random.shuffle(&mut some);
    some.truncate(random.usize(1..=all.len()));
    some
}
