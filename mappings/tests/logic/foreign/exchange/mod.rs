//! An exchange of another make, written from ECMA-282, ECMA-302 and ETSI TS 102 255.
//!
//! It uses the codec, and none of the gateway's logic. This file has its signalling: when it acts
//! on an invoke, when it answers, and what becomes of its own invokes.

mod centre;
mod home;
mod lamps;
mod visitor;

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use fastrand::Rng;
use sipinx_codec::pum::SessionParams;
use sipinx_codec::q931::{CallReference, Cause, Element, Message, MessageType, RestartClass};
use sipinx_codec::{Argument, ErrorCode, Operation, Response, UserId};
use sipinx_mappings::Time;

pub use self::centre::{CENTRE, Mailbox};
pub use self::visitor::{SIDE_DESKS, WIRELESS_AREA};
use super::habits::Habits;
use super::{PBX, Story};
use crate::harness::*;

/// The exchange's own number. Its desks begin with 4, and the gateway's numbers with 7.
const NUMBER: &str = "2000";
/// T1 to T6, in seconds.
const TIMER: u64 = 15;

pub struct Exchange {
    pub habits: Habits,
    /// The users whose home it is, and where each is registered.
    pub hdb: BTreeMap<String, Option<home::Session>>,
    /// Its users' sessions for faxes or for outgoing calls, each with its address.
    pub side_sessions: BTreeSet<(String, String)>,
    /// What it grants as a user's home. It leaves the visitor to end the session (6.5.1.1).
    pub limits: BTreeMap<String, SessionParams>,
    /// Each visitor, with the desk.
    pub vdb: BTreeSet<(String, String)>,
    pub mailboxes: BTreeMap<String, Mailbox>,
    /// Whether each visitor's request has succeeded, for the visitor to collect.
    pub outcomes: Vec<(String, bool)>,
    /// The users whom the gateway has just registered, with no means to know of a move before that.
    pub crossed: Vec<String>,
    /// When the gateway last had it from us that each user was at none of our desks.
    known_absent: BTreeMap<String, Time>,
    /// When each user's entry in the HDB was made.
    located: BTreeMap<String, Time>,
    lamps: lamps::Lamps,
    deletions: Vec<home::Deletion>,
    /// The users with an indication to send: when, and whether for voice and for fax.
    untold: BTreeMap<String, (Time, [bool; 2])>,
    tasks: Vec<(Time, Task)>,
    connections: Vec<Connection>,
    is_linked: bool,
    restarts_until: Time,
    now: Time,
    random: Rng,
    story: Story,
}

enum Task {
    Perform(Invoked),
    Answer(Invoked, Reply),
    Release(CallReference),
}

/// One that this exchange has set up, to invoke some operations in turn.
struct Connection {
    purpose: Purpose,
    asked: Option<Asked>,
    calling: String,
    called: String,
    operations: VecDeque<Argument>,
    expires: Time,
}

#[derive(Debug, Clone, PartialEq)]
enum Purpose {
    Registration { user: String, desk: String },
    Deregistration { user: String },
    Deletion { user: String, session: home::Session },
    Indication { user: String, classes: [bool; 2] },
    Nothing,
}

impl Exchange {
    pub fn new(habits: Habits, random: Rng, story: Story) -> Self {
        Self {
            habits,
            hdb: BTreeMap::new(),
            vdb: BTreeSet::new(),
            mailboxes: BTreeMap::new(),
            outcomes: Vec::new(),
            crossed: Vec::new(),
            side_sessions: BTreeSet::new(),
            limits: BTreeMap::new(),
            known_absent: BTreeMap::new(),
            located: BTreeMap::new(),
            lamps: Default::default(),
            deletions: Vec::new(),
            untold: BTreeMap::new(),
            tasks: Vec::new(),
            connections: Vec::new(),
            is_linked: true,
            restarts_until: Time::default(),
            now: Time::default(),
            random,
            story,
        }
    }

    /// Every connection goes with the link, and so does the work that came by them.
    pub fn set_linked(&mut self, is_linked: bool) {
        self.is_linked = is_linked;
        if !is_linked {
            self.tasks.clear();
            for connection in std::mem::take(&mut self.connections) {
                self.conclude(connection.purpose, &Reply::Silence);
            }
        }
    }

    /// Call it when the link has just come back.
    pub fn announce_restart(&mut self, pisn: &mut Pisn) {
        if self.habits.restart_clears_lamps {
            self.lamps.clear();
        }
        self.restarts_until = pisn.now() + millis(500);
        let restart = Message::new(CallReference::GLOBAL, MessageType::Restart);
        pisn.send(PBX, &restart.with(Element::restart_indicator(RestartClass::AllInterfaces)));
    }

    pub fn next_wake(&self) -> Option<Time> {
        let tasks = self.tasks.iter().map(|(at, _)| *at);
        let timers = self.connections.iter().map(|connection| connection.expires);
        let deletions = self.deletions.iter().map(|deletion| deletion.due);
        let indications = self.untold.values().map(|(at, _)| *at);
        tasks.chain(timers).chain(deletions).chain(indications).filter(|at| *at > self.now).min()
    }

    /// Does all that is due, and returns how many invokes have come.
    pub fn run(&mut self, pisn: &mut Pisn) -> usize {
        self.now = pisn.now();
        let invokes = pisn.take_invokes(PBX);
        let count = invokes.len();
        self.follow_connections(pisn);
        // Its RESTART clears the connections that cross it.
        let is_restarting = self.now < self.restarts_until;
        for invoked in invokes.into_iter().filter(|_| !is_restarting) {
            self.story.tell(self.now, || format!("to {}: {:?}", invoked.called, invoked.argument));
            self.deregister_late(&invoked.argument);
            // One connection's invokes keep their order.
            let earlier = self.tasks.iter().filter_map(|(at, task)| match task {
                Task::Perform(other) if other.connection == invoked.connection => Some(*at),
                _ => None,
            });
            let earliest = earlier.max().unwrap_or(self.now);
            let at = earliest.max(self.within(self.habits.acts_within));
            self.tasks.push((at, Task::Perform(invoked)));
        }
        while let Some(index) = self.tasks.iter().position(|(at, _)| *at <= self.now) {
            match self.tasks.remove(index).1 {
                Task::Perform(invoked) => self.take_up(pisn, invoked),
                Task::Answer(invoked, reply) if pisn.is_open(PBX, invoked.connection) => {
                    self.story.tell(self.now, || format!("{reply:?} to {:?}", invoked.argument));
                    pisn.pbx_replies(&invoked, reply);
                }
                Task::Answer(..) => {}
                Task::Release(connection) => pisn.clear(PBX, connection, Cause::NormalClearing),
            }
        }
        self.send_deletions();
        self.send_indications();
        self.follow_connections(pisn);
        count
    }

    fn within(&mut self, most: u64) -> Time {
        self.now + millis(self.random.u64(..=most))
    }

    fn take_up(&mut self, pisn: &mut Pisn, invoked: Invoked) {
        let operation = invoked.argument.operation();
        let reply = if self.habits.lacks.contains(&operation) {
            if self.habits.clears_the_unknown {
                Reply::Clear(Cause::FacilityNotImplemented)
            } else {
                Reply::UNKNOWN
            }
        } else if self.random.u8(..100) >= self.habits.failures {
            self.perform(pisn, &invoked)
        } else {
            match self.random.u8(..4) {
                0 => Reply::Error(passing_error(operation)),
                1 => Reply::Clear(Cause::TemporaryFailure),
                2 => Reply::Silence,
                _ => {
                    self.perform(pisn, &invoked);
                    Reply::Silence
                }
            }
        };
        let at = self.within(self.habits.answers_within);
        self.tasks.push((at, Task::Answer(invoked, reply)));
    }

    fn perform(&mut self, pisn: &mut Pisn, invoked: &Invoked) -> Reply {
        match &invoked.argument {
            Argument::McmUpdateReq(request) => self.answer_update_request(request),
            Argument::McmNewMsg(_) | Argument::McmNoNewMsg(_) | Argument::McmUpdate(_) => {
                self.take_indication(invoked)
            }
            Argument::PumDelReg(_) | Argument::LocDelete(_) => self.as_visitor(pisn, invoked),
            _ if invoked.called.starts_with('4') => self.as_visitor(pisn, invoked),
            argument => self.as_home(argument),
        }
    }

    fn connect(&mut self, purpose: Purpose, calling: &str, called: &str, all: Vec<Argument>) {
        let (calling, called, expires) = (calling.into(), called.into(), self.now);
        let operations = all.into();
        self.connections.push(Connection {
            purpose,
            asked: None,
            calling,
            called,
            operations,
            expires,
        });
    }

    fn follow_connections(&mut self, pisn: &mut Pisn) {
        let mut index = 0;
        while index < self.connections.len() {
            let Some(reply) = self.proceed(pisn, index) else {
                index += 1;
                continue;
            };
            let Connection { purpose, asked, .. } = self.connections.remove(index);
            self.story.tell(self.now, || format!("{purpose:?} ends with {reply:?}"));
            let at = self.now + millis(500);
            self.tasks.extend(asked.map(|asked| (at, Task::Release(asked.connection))));
            self.conclude(purpose, &reply);
        }
    }

    /// Sends a connection's next invoke if it may. Gives the reply that ends the connection.
    fn proceed(&mut self, pisn: &mut Pisn, index: usize) -> Option<Reply> {
        let it = &mut self.connections[index];
        if !self.is_linked {
            return Some(Reply::Silence);
        }
        if let Some(asked) = it.asked {
            match pisn.reply_to(asked) {
                Reply::Silence if self.now < it.expires => return None,
                reply if !reply.is_result() || it.operations.is_empty() => return Some(reply),
                _ if !pisn.is_open(PBX, asked.connection) => return Some(Reply::Silence),
                _ => {}
            }
        }
        let argument = it.operations.pop_front().unwrap();
        self.story.tell(self.now, || format!("{} calls {}: {argument:?}", it.calling, it.called));
        it.expires = self.now + seconds(TIMER);
        it.asked = Some(match it.asked {
            Some(asked) => pisn.invoke_on(PBX, asked.connection, argument),
            None => pisn.invoke_from(PBX, &it.calling, &it.called, argument),
        });
        None
    }

    fn conclude(&mut self, purpose: Purpose, reply: &Reply) {
        let may_pass = match reply {
            Reply::Clear(cause) => *cause != Cause::UnallocatedNumber,
            reply => {
                matches!(reply, Reply::Silence | Reply::Error(ErrorCode::TemporarilyUnavailable))
            }
        };
        let later = self.now + seconds(10);
        match purpose {
            Purpose::Registration { user, desk } => self.registered(user, desk, reply.is_result()),
            Purpose::Deregistration { user } => self.outcomes.push((user, reply.is_result())),
            Purpose::Deletion { user, session } if may_pass => {
                self.deletions.push(home::Deletion {
                    user,
                    session,
                    due: later,
                    lapses: true,
                    was_lost: true,
                });
            }
            Purpose::Indication { user, classes } if may_pass && self.habits.repeats => {
                self.tell_at(later, &user, classes);
            }
            _ => {}
        }
    }
}

/// The message operations have no `temporarilyUnavailable`.
fn passing_error(operation: Operation) -> ErrorCode {
    match operation.code() {
        80..=82 | 115..=120 => ErrorCode::Unspecified,
        _ => ErrorCode::TemporarilyUnavailable,
    }
}

fn done(argument: &Argument) -> Reply {
    Reply::Result(Response::dummy(argument.operation()).unwrap())
}

fn digits(user: &UserId) -> &str {
    &user.number().expect("a PISN number").digits
}

fn is_at_gateway(address: &str) -> bool {
    address.starts_with('7')
}
