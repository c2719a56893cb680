//! A PBX that agrees to everything, as cheaply as it can or as slowly as it is told to.

use std::collections::HashSet;
use std::io::{BufReader, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use sipinx::lab::{accept, react, read_message};
use sipinx_codec::q931::{CallReference, Element, Message, MessageType};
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

    fn serve(&self, link: TcpStream, slow: Option<&mpsc::Sender<Vec<u8>>>) {
        link.set_nodelay(true).unwrap();
        *self.link.lock().unwrap() = link.try_clone().ok();
        let mut reader = BufReader::with_capacity(1 << 16, link);
        let (mut unwritten, mut open) = (Vec::new(), HashSet::new());
        while let Ok(octets) = read_message(Envelope::Tpkt, &mut reader) {
            let message = Message::decode(&octets).unwrap();
            let reference = message.call_reference;
            match message.message_type {
                MessageType::Setup => _ = open.insert(reference),
                MessageType::Release => _ = open.remove(&reference),
                _ => {}
            }
            self.most_open.fetch_max(open.len(), Relaxed);
            let replies = match message.message_type {
                // Our own invoke has its answer.
                MessageType::Connect => vec![Message::new(reference.reply(), MessageType::Release)],
                _ => react(&message, accept).replies,
            };
            for reply in replies {
                match slow.filter(|_| reply.message_type == MessageType::Connect) {
                    Some(queue) => queue.send(packet(&reply)).unwrap(),
                    None => unwritten.extend(packet(&reply)),
                }
            }
            // One write answers all that one read brought.
            if reader.buffer().is_empty() {
                self.write(&std::mem::take(&mut unwritten));
            }
        }
        *self.link.lock().unwrap() = None;
    }
}

fn packet(message: &Message) -> Vec<u8> {
    Envelope::Tpkt.encode(&message.encode()).unwrap()
}
