//! A scripted PBX on one link. It keeps its connections by itself; the test gives the operations.
//!
//! Its signalling is that of the lab's PBX. This file lets it answer late, or never.

use std::collections::{BTreeMap, VecDeque};

use sipinx_codec::q931::{CallReference, Cause, Element, Message, MessageType};
use sipinx_codec::{
    Apdu, Argument, CodeForm, ErrorCode, Facility, InvokeId, InvokeProblem, Problem, Response,
};

use super::lab::{self, Behaviour, Reaction};
use super::{Name, Pisn, apdus};

/// How an invoke is answered, by a PBX or to one.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Reply {
    Result(Response),
    /// A result that holds the invoke id alone.
    Bare,
    Error(ErrorCode),
    Reject(Problem),
    /// The connection is cleared with no answer.
    Clear(Cause),
    Silence,
}

impl Reply {
    /// The reject of an exchange that does not know the operation.
    pub const UNKNOWN: Self = Self::Reject(Problem::Invoke(InvokeProblem::UnrecognizedOperation));

    /// A plain result where the operation has one, and otherwise a reject.
    pub fn agree(argument: &Argument) -> Self {
        match lab::accept(argument) {
            Behaviour::Result(response) => Self::Result(response),
            Behaviour::Error(error) => Self::Error(error),
            Behaviour::Reject => Self::UNKNOWN,
            Behaviour::Silence => Self::Silence,
        }
    }

    pub fn is_result(&self) -> bool {
        matches!(self, Self::Result(_) | Self::Bare)
    }
}

/// An invoke that a PBX has received.
#[derive(Debug, Clone)]
pub struct Invoked {
    pub argument: Argument,
    /// The numbers of the connection's SETUP.
    pub called: String,
    pub calling: String,
    /// As the PBX writes it.
    pub connection: CallReference,
    pub id: InvokeId,
    pbx: Name,
}

/// An invoke that a PBX has sent.
#[derive(Debug, Clone, Copy)]
pub struct Asked {
    pub connection: CallReference,
    pub id: InvokeId,
    pbx: Name,
}

type Script = Box<dyn FnMut(&Argument) -> Reply>;

#[derive(Default)]
pub(super) struct Pbx {
    number: Name,
    script: Option<Script>,
    mute: bool,
    inbox: VecDeque<Invoked>,
    connections: BTreeMap<CallReference, Connection>,
    /// The answers to its own invokes, whose ids are never reused.
    replies: BTreeMap<InvokeId, Reply>,
    last_id: u16,
}

#[derive(Default)]
struct Connection {
    called: String,
    calling: String,
    connected: bool,
    unanswered: Vec<InvokeId>,
}

impl Pbx {
    pub fn forget_connections(&mut self) {
        self.connections.clear();
    }
}

fn facility(apdu: Apdu) -> Element {
    Facility::new([apdu]).encode(CodeForm::Integer).unwrap()
}

fn reply_in(answer: Apdu) -> Option<(InvokeId, Reply)> {
    let id = answer.id()?;
    let reply = match answer {
        Apdu::Invoke(_) => return None,
        Apdu::ReturnResult(result) => result.response.map_or(Reply::Bare, Reply::Result),
        Apdu::ReturnError(error) => Reply::Error(error.error),
        Apdu::Reject(reject) => Reply::Reject(reject.problem),
    };
    Some((id, reply))
}

impl Pisn {
    /// A PBX that calls from `number`. Without a [`script`](Self::script), it leaves each invoke
    /// for the test to [`expect`](Self::expect) and [`reply`](Self::reply) to.
    pub fn add_pbx(&mut self, name: Name, number: Name) {
        self.pbxs.insert(name, Pbx { number, ..Pbx::default() });
    }

    /// From now on the PBX answers by itself, as with `Reply::agree`. Its inbox still fills.
    pub fn script(&mut self, pbx: Name, script: impl FnMut(&Argument) -> Reply + 'static) {
        self.pbx(pbx).script = Some(Box::new(script));
    }

    /// A mute PBX sends nothing of its own accord, not even CALL PROCEEDING.
    pub fn mute(&mut self, pbx: Name, mute: bool) {
        self.pbx(pbx).mute = mute;
    }

    /// The oldest invoke in the PBX's inbox.
    #[track_caller]
    pub fn expect(&mut self, pbx: Name) -> Invoked {
        let Some(invoked) = self.pbx(pbx).inbox.pop_front() else {
            panic!("{pbx} has received no invoke")
        };
        invoked
    }

    /// Empties the PBX's inbox.
    pub fn take_invokes(&mut self, pbx: Name) -> Vec<Invoked> {
        self.pbx(pbx).inbox.drain(..).collect()
    }

    pub fn reply(&mut self, to: &Invoked, reply: Reply) {
        self.pbx_replies(to, reply);
        self.settle();
    }

    /// Takes the oldest invoke and agrees to it.
    #[track_caller]
    pub fn agree(&mut self, pbx: Name) -> Invoked {
        let invoked = self.expect(pbx);
        self.reply(&invoked, Reply::agree(&invoked.argument));
        invoked
    }

    /// The PBX sets up a connection, invokes, takes what answer there is by now, and clears.
    pub fn ask(&mut self, pbx: Name, called: &str, argument: Argument) -> Reply {
        let calling = self.pbx(pbx).number;
        self.ask_from(pbx, calling, called, argument)
    }

    /// As [`ask`](Self::ask), from another number, or with `""` from none.
    pub fn ask_from(&mut self, pbx: Name, calling: &str, called: &str, arg: Argument) -> Reply {
        let asked = self.invoke_from(pbx, calling, called, arg);
        self.settle();
        let reply = self.reply_to(asked);
        self.release(pbx, asked.connection);
        reply
    }

    /// The PBX sets up a connection with this invoke, and leaves it open. Does not settle.
    pub fn invoke(&mut self, pbx: Name, called: &str, argument: Argument) -> Asked {
        let calling = self.pbx(pbx).number;
        self.invoke_from(pbx, calling, called, argument)
    }

    /// As [`invoke`](Self::invoke), from another number, or with `""` from none.
    pub fn invoke_from(&mut self, pbx: Name, calling: &str, called: &str, arg: Argument) -> Asked {
        let id = self.next_id(pbx);
        let connection = CallReference::new(self.pbx(pbx).last_id);
        let setup =
            lab::setup(connection, calling, called, facility(Apdu::invoke(id, arg))).unwrap();
        let (called, calling) = (called.into(), calling.into());
        let open = Connection { called, calling, connected: true, unanswered: vec![id] };
        self.pbx(pbx).connections.insert(connection, open);
        self.send(pbx, &setup);
        Asked { connection, id, pbx }
    }

    /// The PBX invokes on an open connection, whoever set it up. Does not settle.
    pub fn invoke_on(&mut self, pbx: Name, connection: CallReference, arg: Argument) -> Asked {
        let id = self.next_id(pbx);
        self.pbx(pbx).connections.get_mut(&connection).expect("it is open").unanswered.push(id);
        self.send_apdu(pbx, connection, Apdu::invoke(id, arg));
        Asked { connection, id, pbx }
    }

    /// The answer to a PBX's invoke so far.
    pub fn reply_to(&self, asked: Asked) -> Reply {
        self.pbxs[asked.pbx].replies.get(&asked.id).cloned().unwrap_or(Reply::Silence)
    }

    /// The PBX clears a connection, if it is still open.
    pub fn release(&mut self, pbx: Name, connection: CallReference) {
        self.clear(pbx, connection, Cause::NormalClearing);
        self.settle();
    }

    /// How many connections the PBX has open, whoever set them up.
    pub fn open_connections(&self, pbx: Name) -> usize {
        self.pbxs[pbx].connections.len()
    }

    pub fn is_open(&self, pbx: Name, connection: CallReference) -> bool {
        self.pbxs[pbx].connections.contains_key(&connection)
    }

    /// The PBX sends any message. Does not settle.
    pub fn send(&mut self, pbx: Name, message: &Message) {
        self.send_octets(pbx, message.encode());
    }

    /// The PBX sends any octets. Does not settle.
    pub fn send_octets(&mut self, pbx: Name, octets: Vec<u8>) {
        let (_, to) = *self.wires.keys().find(|(from, _)| *from == pbx).expect("it has a link");
        self.transmit(pbx, to, octets);
    }

    fn pbx(&mut self, name: Name) -> &mut Pbx {
        self.pbxs.get_mut(name).unwrap_or_else(|| panic!("no PBX is named {name}"))
    }

    fn next_id(&mut self, pbx: Name) -> InvokeId {
        let pbx = self.pbx(pbx);
        pbx.last_id += 1;
        InvokeId(pbx.last_id.into())
    }

    /// In CONNECT if that is still due. It is sent even if the connection has gone, as a late one.
    fn send_apdu(&mut self, pbx: Name, connection: CallReference, apdu: Apdu) {
        let open = self.pbx(pbx).connections.get_mut(&connection);
        let connected = open.is_none_or(|open| std::mem::replace(&mut open.connected, true));
        let carrier = if connected { MessageType::Facility } else { MessageType::Connect };
        self.send(pbx, &Message::new(connection, carrier).with(facility(apdu)));
    }

    /// As [`release`](Self::release), with any cause. Does not settle.
    pub fn clear(&mut self, pbx: Name, connection: CallReference, cause: Cause) {
        if self.pbx(pbx).connections.remove(&connection).is_some() {
            self.send(pbx, &lab::release(connection, cause));
        }
    }

    /// As [`reply`](Self::reply), but does not settle.
    pub fn pbx_replies(&mut self, to: &Invoked, reply: Reply) {
        let apdu = match reply {
            Reply::Result(response) => Apdu::result(to.id, response),
            Reply::Bare => {
                Apdu::ReturnResult(sipinx_codec::ReturnResult { id: to.id, response: None })
            }
            Reply::Error(error) => Apdu::error(to.id, error),
            Reply::Reject(problem) => Apdu::reject(Some(to.id), problem),
            Reply::Clear(cause) => return self.clear(to.pbx, to.connection, cause),
            Reply::Silence => return,
        };
        self.send_apdu(to.pbx, to.connection, apdu);
    }

    pub(super) fn pbx_receives(&mut self, name: Name, message: &Message) {
        let connection = message.call_reference.reply();
        if message.message_type == MessageType::Setup {
            let digits = |number: Option<sipinx_codec::PartyNumber>| number.map(|n| n.digits);
            let called = digits(message.called_number()).unwrap_or_default();
            let calling = digits(message.calling_number()).unwrap_or_default();
            let open = Connection { called, calling, ..Connection::default() };
            self.pbx(name).connections.insert(connection, open);
        }
        let Reaction { replies, answers } = lab::react(message, |_| Behaviour::Silence);
        // It is for a test to say what state a connection is in.
        if !self.pbxs[name].mute && message.message_type != MessageType::StatusEnquiry {
            replies.iter().for_each(|reply| self.send(name, reply));
        }
        self.pbx(name).replies.extend(answers.into_iter().filter_map(reply_in));
        for apdu in apdus(message) {
            if let Apdu::Invoke(invoke) = apdu {
                self.pbx_performs(name, connection, invoke);
            }
        }
        if matches!(message.message_type, MessageType::Release | MessageType::ReleaseComplete) {
            let pbx = self.pbx(name);
            let cause = message.cause().unwrap_or(Cause::NormalUnspecified);
            for id in pbx.connections.remove(&connection).unwrap_or_default().unanswered {
                pbx.replies.entry(id).or_insert(Reply::Clear(cause));
            }
        }
    }

    fn pbx_performs(&mut self, name: Name, connection: CallReference, inv: sipinx_codec::Invoke) {
        let pbx = self.pbx(name);
        let Some(open) = pbx.connections.get_mut(&connection) else { return };
        let (called, calling) = (open.called.clone(), open.calling.clone());
        let (argument, id) = (inv.argument, inv.id);
        let invoked = Invoked { argument, called, calling, connection, id, pbx: name };
        pbx.inbox.push_back(invoked.clone());
        if pbx.mute {
            return;
        }
        let reply = pbx.script.as_mut().map_or(Reply::Silence, |script| script(&invoked.argument));
        // With no result to wait for, the connection is accepted at once.
        let unanswered = !invoked.argument.operation().is_answered() && reply == Reply::Silence;
        if unanswered && !open.connected {
            open.connected = true;
            self.send(name, &Message::new(connection, MessageType::Connect));
        }
        self.pbx_replies(&invoked, reply);
    }
}
