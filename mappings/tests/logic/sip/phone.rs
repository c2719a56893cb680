//! A SIP phone without a wire: it makes the events that the program would, and reads the effects.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::sync::atomic::{AtomicU32, Ordering};

use sipinx_codec::summary::Summary;
use sipinx_mappings::sip::{self, *};
use sipinx_mappings::{PisnNumber, Secret};

use crate::harness::{Name, Pisn};

static PHONES: AtomicU32 = AtomicU32::new(1);

/// Give what its methods return to a node, and every SIP effect of that node to `receive`.
pub struct Phone {
    pub number: PisnNumber,
    /// The Contact's URI.
    pub uri: String,
    pub instance: Option<Instance>,
    pub path: ReturnPath,
    /// What it asks for in REGISTER and SUBSCRIBE.
    pub expires: Option<u32>,
    /// The status with which it answers a NOTIFY. With none, it is silent.
    pub answers_with: Option<u16>,
    /// Every answer to it, oldest first.
    pub answers: Vec<Answer>,
    /// Every NOTIFY to it, oldest first.
    pub notifies: Vec<Request>,
    serial: u32,
    boots: u32,
    cseq: u32,
    /// Our tags, by the Call-ID of each subscription that was accepted.
    dialogs: HashMap<String, String>,
    subscribing: HashMap<RequestId, String>,
}

impl Phone {
    pub fn new(number: &str) -> Self {
        let serial = PHONES.fetch_add(1, Ordering::Relaxed);
        let remote = SocketAddr::from(((0x0a00_0000 + serial).to_be_bytes(), 5060));
        let flow = Flow { transport: Transport::Udp, local: ([192, 0, 2, 1], 5060).into(), remote };
        Self {
            number: number.parse().unwrap(),
            uri: format!("sip:{number}@{remote}"),
            instance: None,
            path: ReturnPath::over(flow),
            expires: Some(3600),
            answers_with: Some(200),
            answers: Vec::new(),
            notifies: Vec::new(),
            serial,
            boots: 0,
            cseq: 0,
            dialogs: HashMap::new(),
            subscribing: HashMap::new(),
        }
    }

    /// Starts afresh, with a new Call-ID and no subscriptions, and registers.
    pub fn register(&mut self) -> sipinx_mappings::Event {
        self.boots += 1;
        self.dialogs.clear();
        self.refresh()
    }

    /// Registers under the Call-ID that it has.
    pub fn refresh(&mut self) -> sipinx_mappings::Event {
        self.register_with(Contacts::These(vec![self.contact(self.expires)]))
    }

    pub fn unregister(&mut self) -> sipinx_mappings::Event {
        self.register_with(Contacts::These(vec![self.contact(Some(0))]))
    }

    pub fn contact(&self, expires: Option<u32>) -> Contact {
        Contact {
            uri: self.uri.clone(),
            expires,
            instance: self.instance.clone(),
            ..Contact::default()
        }
    }

    pub fn register_with(&mut self, contacts: Contacts) -> sipinx_mappings::Event {
        sipinx_mappings::Event::Sip(Event::Register(Register {
            id: self.next_id(),
            user: self.number,
            call_id: format!("{}/{}", self.serial, self.boots),
            cseq: self.cseq,
            contacts,
            path: self.path.clone(),
            user_agent: Some("test phone".into()),
        }))
    }

    /// Subscribes to its own mailbox, or refreshes that subscription.
    pub fn subscribe(&mut self) -> sipinx_mappings::Event {
        self.subscribe_to(Package::MessageSummary, &self.number.to_string())
    }

    /// Subscribes, or refreshes the subscription that it holds.
    pub fn subscribe_to(&mut self, package: Package, resource: &str) -> sipinx_mappings::Event {
        let id = self.next_id();
        let call_id = format!("{}/{}/{}/{resource}", self.serial, self.boots, package.as_str());
        self.subscribing.insert(id, call_id.clone());
        sipinx_mappings::Event::Sip(Event::Subscribe(Subscribe {
            id,
            user: self.number,
            resource: resource.parse().ok(),
            package,
            event_id: None,
            cseq: self.cseq,
            from: Party { uri: format!("sip:{}@example.test", self.number), tag: Some("a".into()) },
            to: Party {
                uri: format!("sip:{resource}@example.test"),
                tag: self.dialogs.get(&call_id).cloned(),
            },
            call_id,
            contact: Some(self.uri.clone()),
            expires: self.expires,
            path: self.path.clone(),
        }))
    }

    /// Calls a number or a feature code.
    pub fn dial(&mut self, digits: &str) -> sipinx_mappings::Event {
        let other = |_| Dialled::Other(Secret::new(digits));
        sipinx_mappings::Event::Sip(Event::Invite(Invite {
            id: self.next_id(),
            caller: Caller::Phone(self.number),
            dialled: digits.parse().map_or_else(other, Dialled::Number),
        }))
    }

    fn next_id(&mut self) -> RequestId {
        self.cseq += 1;
        self.last_id()
    }

    pub fn last_id(&self) -> RequestId {
        RequestId(u64::from(self.serial) << 32 | u64::from(self.cseq))
    }

    /// Takes note of an effect that is meant for it, and returns its answer to a NOTIFY.
    pub fn receive(&mut self, effect: &sip::Effect) -> Option<sipinx_mappings::Event> {
        match effect {
            Effect::Answer(answer) if answer.id.0 >> 32 == u64::from(self.serial) => {
                if let Some(call_id) = self.subscribing.remove(&answer.id) {
                    match &answer.to_tag {
                        Some(tag) => self.dialogs.insert(call_id, tag.clone()),
                        None => self.dialogs.remove(&call_id),
                    };
                }
                self.answers.push(answer.clone());
                None
            }
            Effect::Request(notify) if notify.target == self.uri => {
                self.notifies.push(Request::clone(notify));
                let reply = Reply { status: self.answers_with?, ..Reply::default() };
                Some(self.end_notify(Outcome::Answered(reply)))
            }
            _ => None,
        }
    }

    /// Ends the transaction of the last NOTIFY.
    pub fn end_notify(&self, outcome: Outcome) -> sipinx_mappings::Event {
        let id = self.notifies.last().expect("no NOTIFY has come").id;
        sipinx_mappings::Event::Sip(Event::Outcome { id, outcome })
    }

    /// The answer to its latest request, once it has come.
    pub fn answer(&self) -> Option<&Answer> {
        self.answers.iter().rfind(|answer| answer.id == self.last_id())
    }

    /// The status of [`Self::answer`].
    pub fn status(&self) -> Option<u16> {
        self.answer().map(|answer| answer.status)
    }

    /// The latest message summary that it was sent.
    pub fn lamp(&self) -> Option<&Summary> {
        self.notifies.iter().rev().find_map(|notify| match &notify.method {
            Method::Notify { body: Body::Summary(summary), .. } => Some(summary),
            _ => None,
        })
    }
}

impl Pisn {
    /// The phone does something, as in `pisn.phone("gw", &mut desk, Phone::register)`, and then
    /// is [served](Self::serve) alone. Returns the status of the answer, if that has come.
    pub fn phone(
        &mut self,
        node: Name,
        phone: &mut Phone,
        action: impl FnOnce(&mut Phone) -> sipinx_mappings::Event,
    ) -> Option<u16> {
        self.handle(node, action(phone));
        self.serve(node, &mut [phone]);
        phone.status()
    }

    /// Gives these phones what the node has sent, and the node their answers, until all is quiet.
    /// What was meant for any other phone is lost.
    pub fn serve(&mut self, node: Name, phones: &mut [&mut Phone]) {
        loop {
            let effects = self.take_sip(node);
            if effects.is_empty() {
                return;
            }
            for effect in &effects {
                let answers = phones.iter_mut().filter_map(|phone| phone.receive(effect));
                answers.for_each(|answer| self.handle(node, answer));
            }
        }
    }
}
