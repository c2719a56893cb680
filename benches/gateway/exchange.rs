//! A PBX that agrees to everything, as cheaply as it can or as slowly as it is told to.

use std::collections::HashSet;
use std::io::{Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use sipinx::lab::{Behaviour, accept};
use sipinx_codec::q931::{CallReference, Element, Header, Message, MessageType, Side};
use sipinx_codec::tunnel::Envelope;
use sipinx_codec::{Apdu, Argument, Dialect, InvokeId};

pub struct Exchange {
    pub address: SocketAddr,
    shared: Arc<Shared>,
}

#[derive(Default)]
struct Shared {
    link: Mutex<Option<TcpStream>>,
    most_open: AtomicUsize,
}

impl Exchange {
    /// `pace` is the time that it takes over each transaction, one after another.
    pub fn start(pace: Option<Duration>) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let (address, shared) = (listener.local_addr().unwrap(), Arc::<Shared>::default());
        let slow = pace.map(|pace| shared.clone().answer_slowly(pace));
        let serving = shared.clone();
        thread::spawn(move || {
            listener.incoming().flatten().for_each(|link| serving.serve(link, slow.as_ref()));
        });
        Self { address, shared }
    }

    pub fn wait_for_link(&self) {
        let began = Instant::now();
        while self.shared.link.lock().unwrap().is_none() {
            assert!(began.elapsed().as_secs() < 120, "the gateway never connected");
            thread::sleep(Duration::from_millis(10));
        }
    }

    /// The most connections that the gateway has had open at once.
    pub fn most_open(&self) -> usize {
        self.shared.most_open.load(Relaxed)
    }

    pub fn invoke(&self, reference: u16, called: &str, argument: Argument) {
        let setup = Message::signalling_setup(CallReference::new(reference))
            .with(Dialect::default().facility([Apdu::invoke(InvokeId(1), argument)]).unwrap())
            .with(Element::called_number(&called.into()).unwrap());
        self.shared.write(&packet(&setup));
    }
}

impl Shared {
    fn write(&self, packets: &[u8]) {
        if let Some(link) = self.link.lock().unwrap().as_mut() {
            link.write_all(packets).ok();
        }
    }

    fn answer_slowly(self: Arc<Self>, pace: Duration) -> mpsc::Sender<Vec<u8>> {
        let (queue, answers) = mpsc::channel::<Vec<u8>>();
        thread::spawn(move || {
            for answer in answers {
                thread::sleep(pace);
                self.write(&answer);
            }
        });
        queue
    }

    fn serve(&self, mut link: TcpStream, slow: Option<&mpsc::Sender<Vec<u8>>>) {
        link.set_nodelay(true).unwrap();
        *self.link.lock().unwrap() = link.try_clone().ok();
        let (mut buffer, mut unread, mut open) = (vec![0; 1 << 16], Vec::new(), HashSet::new());
        while let Ok(count @ 1..) = link.read(&mut buffer) {
            unread.extend_from_slice(&buffer[..count]);
            let (mut rest, mut replies) = (&unread[..], Vec::new());
            while let Some(length) = Envelope::Tpkt.length(rest).unwrap()
                && let Some((frame, later)) = rest.split_at_checked(length)
            {
                rest = later;
                let Some(octets) = Envelope::Tpkt.decode(frame).unwrap() else { continue };
                let Header { call_reference, message_type } = Header::decode(octets).unwrap();
                let reply = |kind| Message::new(call_reference.reply(), kind);
                match message_type {
                    MessageType::Setup => {
                        open.insert(call_reference.value);
                        self.most_open.fetch_max(open.len(), Relaxed);
                        replies.extend(packet(&reply(MessageType::CallProceeding)));
                        let answer = packet(&reply(MessageType::Connect).with(result(octets)));
                        match slow {
                            Some(queue) => queue.send(answer).unwrap(),
                            None => replies.extend(answer),
                        }
                    }
                    MessageType::Connect => replies.extend(packet(&reply(MessageType::Release))),
                    MessageType::Release if call_reference.sender == Side::Originator => {
                        open.remove(&call_reference.value);
                        replies.extend(packet(&reply(MessageType::ReleaseComplete)));
                    }
                    _ => {}
                }
            }
            unread = rest.to_vec();
            self.write(&replies);
        }
        *self.link.lock().unwrap() = None;
    }
}

fn result(setup: &[u8]) -> Element {
    let facility = Message::decode(setup).unwrap().facilities().next().unwrap().unwrap();
    let Apdu::Invoke(invoke) = &facility.apdus[0] else { panic!("{facility:?}") };
    let Behaviour::Result(response) = accept(&invoke.argument) else { panic!("{invoke:?}") };
    Dialect::default().facility([Apdu::result(invoke.id, response)]).unwrap()
}

fn packet(message: &Message) -> Vec<u8> {
    Envelope::Tpkt.encode(&message.encode()).unwrap()
}
