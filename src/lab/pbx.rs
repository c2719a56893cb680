//! A simulated PBX at the far end of a `tpkt` or `ecma336` link.
//!
//! It keeps no databases. It answers each invoke as it is told to, and remembers what it was asked.

use std::collections::VecDeque;
use std::io::{self, BufReader, ErrorKind, Read, Write};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::thread;

use sipinx_codec::q931::{CallReference, Cause, Element, Message, MessageType};
pub use sipinx_codec::tunnel::Envelope as Framing;
use sipinx_codec::{Apdu, Argument, Dialect, InvokeId, Operation};

use super::PATIENCE;
use super::calls::{CallEvent, Calls};
use super::exchange::{Behaviour, Reaction, accept, react, release, setup};

/// The calling number of the PBX's own connections: its voicemail.
const CALLING: &str = "2900";

/// An invoke that the gateway sent.
#[derive(Debug, Clone)]
pub struct Invoked {
    pub argument: Argument,
    /// The numbers of the SETUP that carried it; empty if a later message did.
    pub called: String,
    pub calling: String,
}

/// The PBX. Dropping it closes its link.
pub struct Pbx {
    address: SocketAddr,
    shared: Arc<Shared>,
}

struct Shared {
    state: Mutex<State>,
    changed: Condvar,
    framing: Framing,
}

struct State {
    link: Option<TcpStream>,
    stopped: bool,
    behaviour: Box<dyn FnMut(&Argument) -> Behaviour + Send>,
    invoked: VecDeque<Invoked>,
    answers: Vec<(u16, Apdu)>,
    received: Vec<Vec<u8>>,
    calls: Calls,
    last_reference: u16,
}

impl Pbx {
    /// Takes one link at a time, for as long as it lives.
    pub fn listen(address: SocketAddr, framing: Framing) -> io::Result<Self> {
        let listener = TcpListener::bind(address)?;
        let pbx = Self::new(listener.local_addr()?, framing);
        let shared = pbx.shared.clone();
        thread::spawn(move || {
            for stream in listener.incoming().flatten().take_while(|_| !shared.lock().stopped) {
                shared.serve(stream);
            }
        });
        Ok(pbx)
    }

    /// Connects once, to a link that listens.
    pub fn connect(address: SocketAddr, framing: Framing) -> io::Result<Self> {
        let stream = TcpStream::connect(address)?;
        let pbx = Self::new(stream.local_addr()?, framing);
        let shared = pbx.shared.clone();
        thread::spawn(move || shared.serve(stream));
        Ok(pbx)
    }

    fn new(address: SocketAddr, framing: Framing) -> Self {
        let state = Mutex::new(State {
            link: None,
            stopped: false,
            behaviour: Box::new(accept),
            invoked: VecDeque::new(),
            answers: Vec::new(),
            received: Vec::new(),
            calls: Calls::default(),
            last_reference: 0,
        });
        Self { address, shared: Arc::new(Shared { state, changed: Condvar::new(), framing }) }
    }

    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// From now on, treats invokes so. At first it behaves as [`accept`].
    pub fn behave(&self, behaviour: impl FnMut(&Argument) -> Behaviour + Send + 'static) {
        self.shared.lock().behaviour = Box::new(behaviour);
    }

    /// Waits until the gateway answers on the link, which shows that it counts the link as up.
    pub fn wait_for_link(&self) -> io::Result<()> {
        loop {
            let heard =
                self.shared.wait("a link", |s| s.link.as_ref().map(|_| s.received.len()))?;
            let enquiry = Message::new(CallReference::GLOBAL, MessageType::StatusEnquiry);
            let outcome = |state: &mut State| match state.link {
                Some(_) => (state.received.len() > heard).then_some(true),
                None => Some(false),
            };
            if self.send(&enquiry.encode()).is_ok() && self.shared.wait("STATUS", outcome)? {
                return Ok(());
            }
        }
    }

    /// Closes the link. A listening PBX takes the next.
    pub fn cut_link(&self) {
        if let Some(link) = self.shared.lock().link.take() {
            link.shutdown(Shutdown::Both).ok();
        }
    }

    /// The gateway's next invoke of this operation, already answered. Others stay for later.
    pub fn expect(&self, operation: Operation) -> io::Result<Invoked> {
        self.shared.wait(operation.name(), |state| {
            let is_wanted = |invoked: &Invoked| invoked.argument.operation() == operation;
            state.invoked.remove(state.invoked.iter().position(is_wanted)?)
        })
    }

    /// Every invoke that has not been taken yet.
    pub fn take_invokes(&self) -> Vec<Invoked> {
        self.shared.lock().invoked.drain(..).collect()
    }

    /// Every Q.931 message from the gateway so far.
    pub fn received(&self) -> Vec<Vec<u8>> {
        self.shared.lock().received.clone()
    }

    /// Invokes on a new connection to `called`, and returns the result, error or reject.
    pub fn invoke(&self, called: &str, argument: Argument) -> io::Result<Apdu> {
        let facility = Dialect::default().facility([Apdu::invoke(InvokeId(1), argument)]);
        self.ask(called, facility.map_err(io::Error::other)?)
    }

    /// As [`Self::invoke`], with any Facility element.
    pub fn ask(&self, called: &str, facility: Element) -> io::Result<Apdu> {
        let reference = self.shared.lock().next_reference();
        let connection = CallReference::new(reference);
        let setup = setup(connection, CALLING, called, facility).map_err(io::Error::other)?;
        self.send(&setup.encode())?;
        let answer = self.shared.wait("an answer", |state| {
            match state.answers.iter().position(|(on, _)| *on == reference) {
                Some(at) => Some(Ok(state.answers.remove(at).1)),
                None => state.link.is_none().then(|| Err(io::Error::from(ErrorKind::NotConnected))),
            }
        })??;
        self.send(&release(connection, Cause::NormalClearing).encode()).ok();
        Ok(answer)
    }

    /// Sends a speech SETUP. [`Self::call_event`] tells what comes of it.
    pub fn call(&self, called: &str) -> io::Result<()> {
        let mut state = self.shared.lock();
        state.link.as_ref().ok_or(ErrorKind::NotConnected)?;
        let reference = CallReference::new(state.next_reference());
        let setup = state.calls.setup(reference, called).map_err(io::Error::other)?;
        drop(state);
        self.send(&setup.encode())
    }

    /// Clears every call, and says how many there were.
    pub fn hang_up(&self, cause: Cause) -> io::Result<usize> {
        let disconnects = self.shared.lock().calls.hang_up(cause);
        disconnects.iter().try_for_each(|message| self.send(&message.encode()))?;
        Ok(disconnects.len())
    }

    /// From now on, clears each call that arrives with this cause. At first it answers.
    pub fn refuse_calls(&self, cause: Option<Cause>) {
        self.shared.lock().calls.refusal = cause;
    }

    pub fn call_event(&self) -> io::Result<CallEvent> {
        self.shared.wait("a call", |state| state.calls.events.pop_front())
    }

    pub fn take_call_events(&self) -> Vec<CallEvent> {
        self.shared.lock().calls.events.drain(..).collect()
    }

    /// Sends one Q.931 message, sound or not.
    pub fn send(&self, message: &[u8]) -> io::Result<()> {
        self.send_unframed(&self.shared.framing.encode(message).map_err(io::Error::other)?)
    }

    pub fn send_unframed(&self, octets: &[u8]) -> io::Result<()> {
        self.shared.lock().link.as_mut().ok_or(ErrorKind::NotConnected)?.write_all(octets)
    }
}

impl Drop for Pbx {
    fn drop(&mut self) {
        self.shared.lock().stopped = true;
        self.cut_link();
        // Wakes a listener's thread, so that it sees the flag and frees the port.
        TcpStream::connect(self.address).ok();
    }
}

impl Shared {
    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn wait<T>(&self, what: &str, mut find: impl FnMut(&mut State) -> Option<T>) -> io::Result<T> {
        let mut found = None;
        drop(self.changed.wait_timeout_while(self.lock(), PATIENCE, |state| {
            found = find(state);
            found.is_none()
        }));
        found.ok_or_else(|| {
            io::Error::new(ErrorKind::TimedOut, format!("the PBX waited for {what}"))
        })
    }

    fn serve(&self, stream: TcpStream) {
        stream.set_nodelay(true).ok();
        self.lock().link = stream.try_clone().ok();
        self.changed.notify_all();
        let mut reader = BufReader::new(&stream);
        while let Ok(octets) = read_message(self.framing, &mut reader) {
            let mut state = self.lock();
            let replies = Message::decode(&octets).map(|m| state.react(&m)).unwrap_or_default();
            state.received.push(octets);
            let packets = replies.iter().flat_map(|reply| self.framing.encode(&reply.encode()));
            (&stream).write_all(&packets.flatten().collect::<Vec<u8>>()).ok();
            self.changed.notify_all();
        }
        let mut state = self.lock();
        state.link = None;
        state.calls.on_link_down();
        self.changed.notify_all();
    }
}

impl State {
    fn next_reference(&mut self) -> u16 {
        self.last_reference = self.last_reference % 0x7FFF + 1;
        self.last_reference
    }

    fn react(&mut self, message: &Message) -> Vec<Message> {
        if let Some(replies) = self.calls.react(message) {
            return replies;
        }
        let Reaction { replies, answers } = react(message, |argument| {
            self.invoked.push_back(Invoked {
                argument: argument.clone(),
                called: message.called_number().map(|number| number.digits).unwrap_or_default(),
                calling: message.calling_number().map(|number| number.digits).unwrap_or_default(),
            });
            (self.behaviour)(argument)
        });
        self.answers.extend(answers.into_iter().map(|apdu| (message.call_reference.value, apdu)));
        replies
    }
}

/// The next Q.931 message on a stream. Packets that hold none are passed over.
pub fn read_message(framing: Framing, reader: &mut impl Read) -> io::Result<Vec<u8>> {
    loop {
        let mut packet = vec![0; 4];
        reader.read_exact(&mut packet)?;
        let length = framing.length(&packet).map_err(io::Error::other)?.unwrap_or(4);
        packet.resize(length, 0);
        reader.read_exact(packet.get_mut(4..).unwrap_or_default())?;
        if let Ok(Some(message)) = framing.decode(&packet) {
            return Ok(message.to_vec());
        }
    }
}
