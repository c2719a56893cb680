//! Parties that act at random and out of step: messages are lost, offers cross, a CANCEL crosses a
//! 200, two forks answer, calls are transferred and links are cut. Once they fall quiet, each must
//! know where its other party is, and once they hang up, nothing may be left.

use std::collections::{BTreeMap, BTreeSet};

use sipinx_mappings::VoicemailOn;

use super::*;

const NUMBERS: [&str; 9] = ["5001", "5002", "5003", "5003", "5004", "2900", "2900", "3100", "0301"];

/// What the simulation is there to meet. It counts each, so that none can quietly drop out of it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Race {
    LostRequest,
    LostAck,
    LostQsig,
    GlareInDialog,
    GlareOnLink,
    NodesCancelCrosses200,
    CallersCancelCrosses200,
    BothForksAnswer,
    LinkCut,
}

const RACES: [Race; 9] = {
    use Race::*;
    [
        LostRequest,
        LostAck,
        LostQsig,
        GlareInDialog,
        GlareOnLink,
        NodesCancelCrosses200,
        CallersCancelCrosses200,
        BothForksAnswer,
        LinkCut,
    ]
};

#[derive(Default)]
struct World {
    site: Site,
    random: fastrand::Rng,
    /// What the node has sent, and its parties have yet to act on.
    requests: Vec<Sent>,
    messages: Vec<(LinkName, Message)>,
    offers: Vec<(LinkName, CallReference, Option<u16>)>,
    /// Requests that the node owes a final response, and 2xx responses that it owes an ACK.
    open: BTreeMap<RequestId, Party>,
    owed_acks: BTreeSet<OutgoingId>,
    /// The node's 2xx responses that await their ACK.
    accepted: Vec<(RequestId, Party)>,
    /// Each party has a port of its own, and sends to the port that it was last told.
    ports: BTreeMap<String, u16>,
    told: BTreeMap<String, u16>,
    /// The dialogs and the calls that the parties believe in. References are as they write them.
    dialogs: BTreeMap<String, Party>,
    references: BTreeSet<(LinkName, CallReference)>,
    began: u16,
    records: Vec<CallRecord>,
    /// The INVITEs that the node has cancelled.
    cancelled: BTreeSet<OutgoingId>,
    /// By Call-ID, the fork that rang together with each, and the forks that have answered.
    twins: BTreeMap<String, String>,
    answered: BTreeSet<String>,
    races: Vec<Race>,
}

fn on_link(link: &LinkName, call: CallReference) -> String {
    format!("{link} {} {:?}", call.value, call.sender)
}

impl Party {
    /// Whether its latest request is the INVITE that began its call.
    fn is_calling(&self) -> bool {
        self.cseq == 1 && self.from.ends_with("caller")
    }

    fn tag_of_node(&self) -> String {
        self.to.rsplit('=').next().unwrap().into()
    }
}

impl Default for Site {
    fn default() -> Self {
        Self::with(|it| {
            it.voicemail_on = vec![VoicemailOn::Busy, VoicemailOn::NoAnswer];
            it.ringback = Some("sip:ring@vm.test".into());
        })
    }
}

impl World {
    fn port(&mut self, party: &str) -> u16 {
        let next = 1000 + self.ports.len() as u16;
        *self.ports.entry(party.into()).or_insert(next)
    }

    fn tell(&mut self, party: &str, port: Option<u16>) {
        self.told.extend(port.map(|port| (party.into(), port)));
    }

    /// Checks that the parties of each call send to one another, and counts them.
    fn count_parties_in_conversation(&self, seed: u64) -> usize {
        let links = self.references.iter().map(|(link, call)| on_link(link, *call));
        let parties: BTreeSet<_> = self.dialogs.keys().cloned().chain(links).collect();
        let sends_to = |party: &String| {
            parties.iter().find(|it| {
                self.ports.get(*it).is_some_and(|port| self.told.get(party) == Some(port))
            })
        };
        let count = parties.iter().filter(|it| sends_to(it).and_then(sends_to) == Some(it)).count();
        let calls: Vec<_> = self.site.node.calls().collect();
        assert_eq!(
            count,
            2 * calls.len(),
            "seed {seed}: {calls:#?} {parties:?} {:?} {:?}",
            self.ports,
            self.told
        );
        let is_alone = |party: &&String| sends_to(party).and_then(sends_to) != Some(party);
        assert_eq!(self.dialogs.keys().find(is_alone), None, "seed {seed}: a party has had no BYE");
        count
    }

    fn note(&mut self, race: Race, has_happened: bool) {
        self.races.extend(has_happened.then_some(race));
    }

    fn note_twins(&mut self) {
        let forks = self.site.effects.iter().filter_map(|effect| match effect {
            Effect::Request { request, .. } if request.to().tag().is_none() => Some(request),
            _ => None,
        });
        for (one, other) in forks.clone().zip(forks.skip(1)) {
            if one.header("To") == other.header("To") {
                self.twins.insert(one.call_id().into(), other.call_id().into());
                self.twins.insert(other.call_id().into(), one.call_id().into());
            }
        }
    }

    fn absorb(&mut self) {
        self.note_twins();
        for effect in std::mem::take(&mut self.site.effects) {
            match effect {
                Effect::Respond { id, response } if response.is_final() => {
                    let party = self.open.remove(&id).expect("one final response");
                    if response.method() == Method::Invite && response.is_success() {
                        self.tell(&party.call_id, port_in(response.body()));
                        if party.is_calling() {
                            self.dialogs.insert(party.call_id.clone(), party.clone());
                        }
                        self.accepted.push((id, party));
                    }
                }
                Effect::Request { id, request, .. } => {
                    self.dialogs
                        .retain(|it, _| request.method() != Method::Bye || it != request.call_id());
                    self.requests.push(Sent(id, *request));
                }
                Effect::Acknowledge { id, ack } => {
                    assert!(self.owed_acks.remove(&id), "one ACK");
                    self.tell(ack.call_id(), port_in(ack.body()));
                }
                Effect::Qsig { link, message } => {
                    let message = Message::decode(&message).unwrap();
                    let call = (link.clone(), message.call_reference.reply());
                    match message.message_type {
                        Type::Setup => assert!(self.references.insert(call), "a free reference"),
                        Type::ReleaseComplete => _ = self.references.remove(&call),
                        _ => {}
                    }
                    self.messages.push((link, message));
                }
                Effect::Media { link, reference, media } => match media {
                    Media::Offer(_) => self.offers.push((link, reference.reply(), port_of(&media))),
                    _ => self.tell(&on_link(&link, reference.reply()), port_of(&media)),
                },
                Effect::Cancel { id, .. } => _ = self.cancelled.insert(id),
                Effect::Ended(record) => self.records.push(*record),
                _ => {}
            }
        }
    }

    fn one_in(&mut self, n: u8) -> bool {
        self.random.u8(..n) == 0
    }

    fn number(&mut self) -> &'static str {
        self.random.choice(NUMBERS).unwrap()
    }

    fn begin_call(&mut self) {
        self.began += 1;
        let to = self.number();
        if self.one_in(3) {
            let call = setup(self.began, to).with(Element::sending_complete());
            self.references.insert((hq(), call.call_reference));
            let port = self.port(&on_link(&hq(), call.call_reference));
            self.site.media("hq", call.call_reference, Media::Answer(described(port, "")));
            self.site.tunnel("hq", call);
        } else {
            let (from, is_late) =
                (self.random.choice(["5001", "5002", "trunk"]).unwrap(), self.one_in(4));
            let port = self.port(&format!("call{}", self.site.ids + 1));
            let offer = |it: Request| {
                if is_late { it } else { it.with_body("application/sdp", sdp(port, "")) }
            };
            let (id, party) = self.site.dial_with(from, to, offer);
            self.open.insert(id, party);
        }
    }

    fn answer_request(&mut self) {
        let Some(at) = self.random.choice(0..self.requests.len()) else { return };
        let sent = self.requests.swap_remove(at);
        let (is_invite, is_first) =
            (sent.1.method() == Method::Invite, sent.1.to().tag().is_none());
        let port = self.port(sent.1.call_id());
        match self.random.u8(..14) {
            5 => self.site.call_event(Event::Challenged { id: sent.0, request: Box::new(sent.1) }),
            6 if is_invite => {
                self.site.reply_with(&sent, sent.response(422, None).with("Min-SE", 2000))
            }
            0 => {
                self.races.push(Race::LostRequest);
                self.site.call_event(Event::Failed { id: sent.0, cause: "lost".into() });
            }
            1 => self.site.reply(&sent, if is_first { 486 } else { 491 }, None),
            2 if is_first => {
                let contact = format!("<sip:{}@a>", self.number());
                self.site.reply_with(
                    &sent,
                    Response::with_tag(&sent.1, 302, "t").with("Contact", contact),
                );
            }
            3 | 4 if is_first => {
                self.site.reply(&sent, 180, self.random.bool().then_some(port));
                self.requests.push(sent);
            }
            _ => {
                if is_first {
                    let twin = self.twins.get(sent.1.call_id());
                    self.note(
                        Race::BothForksAnswer,
                        twin.is_some_and(|it| self.answered.contains(it)),
                    );
                    self.note(Race::NodesCancelCrosses200, self.cancelled.contains(&sent.0));
                    self.answered.insert(sent.1.call_id().into());
                }
                self.owed_acks.extend(is_invite.then_some(sent.0));
                self.dialogs.extend(is_first.then(|| (sent.1.call_id().into(), sent.party())));
                self.tell(sent.1.call_id(), port_in(sent.1.body()));
                self.site.reply(&sent, 200, is_invite.then_some(port));
            }
        }
    }

    fn acknowledge(&mut self) {
        let Some((id, mut party)) = self.accepted.pop() else { return };
        let tag = party.tag_of_node();
        match self.random.u8(..12) {
            0 => {
                self.races.push(Race::LostAck);
                self.site.call_event(Event::Unacknowledged { id, tag });
            }
            // The transaction has answered the CANCEL with a 487 before the node's 200 reached it.
            1 if party.is_calling() => {
                self.races.push(Race::CallersCancelCrosses200);
                self.site.call_event(Event::Cancelled { id, tag });
            }
            _ => {
                let answer = sdp(self.port(&party.call_id), "");
                self.site.send(party.request(Method::Ack).with_body("application/sdp", answer));
            }
        }
    }

    fn act_in_dialog(&mut self) {
        let [one, other] = [0, 1].map(|_| self.random.choice(self.dialogs.values()).cloned());
        let (to, deed) = (self.number(), self.random.u8(..7));
        let Some((one, other)) = one.zip(other) else { return };
        let offer = sdp(self.port(&one.call_id), if deed == 4 { "" } else { SENDONLY });
        let party = self.dialogs.get_mut(&one.call_id).unwrap();
        let request = match deed {
            0 => party.request(Method::Bye),
            1 => party.request(Method::Refer).with("Refer-To", format!("<sip:{to}@a>")),
            2 => party
                .request(Method::Refer)
                .with("Refer-To", format!("<sip:a?Replaces={}>", other.replaces())),
            3 => party.request(Method::Invite),
            _ => party.request(Method::Invite).with_body("application/sdp", offer),
        };
        let party = party.clone();
        let is_offered =
            |Sent(_, it): &Sent| it.method() == Method::Invite && it.call_id() == party.call_id;
        self.note(
            Race::GlareInDialog,
            request.method() == Method::Invite && self.requests.iter().any(is_offered),
        );
        self.dialogs.retain(|it, _| deed != 0 || *it != party.call_id);
        self.open.insert(self.site.send(request), party);
    }

    fn cancel(&mut self) {
        let Some((&id, party)) = self.open.iter().find(|(_, it)| it.is_calling()) else { return };
        let tag = party.tag_of_node();
        self.open.remove(&id);
        self.site.call_event(Event::Cancelled { id, tag });
    }

    fn tunnel(&mut self, link: LinkName, call: CallReference, kind: Type) {
        if self.references.contains(&(link.clone(), call)) {
            self.references
                .retain(|it| kind != Type::ReleaseComplete || *it != (link.clone(), call));
            self.site.tunnel(link.as_str(), clearing(call, kind, 16));
        }
    }

    fn answer_message(&mut self) {
        if self.messages.is_empty() {
            return;
        }
        let (link, message) = self.messages.remove(0);
        let call = message.call_reference.reply();
        if self.one_in(12) {
            return self.races.push(Race::LostQsig);
        }
        let answers: &[Type] = match message.message_type {
            Type::Setup => &[Type::Alerting, Type::Connect],
            Type::Disconnect => &[Type::Release],
            Type::Release => &[Type::ReleaseComplete],
            _ => &[],
        };
        answers.iter().for_each(|kind| self.tunnel(link.clone(), call, *kind));
        // Its RELEASE has crossed the node's, or is answered.
        self.references.retain(|it| answers != [Type::Release] || *it != (link.clone(), call));
    }

    fn answer_offer(&mut self) {
        if let Some((link, call, offered)) = self.offers.pop() {
            let party = on_link(&link, call);
            let media = if self.one_in(6) {
                Media::Refusal(491.into())
            } else {
                self.tell(&party, offered);
                Media::Answer(described(self.port(&party), ""))
            };
            self.site.media(link.as_str(), call, media);
        }
    }

    fn act_on_link(&mut self) {
        let Some((link, call)) = self.random.choice(&self.references).cloned() else { return };
        match self.random.u8(..12) {
            0 => {
                self.races.push(Race::LinkCut);
                self.references.retain(|it| it.0 != link);
                self.messages.retain(|it| it.0 != link);
                self.offers.retain(|it| it.0 != link);
                self.site.handle(sipinx_mappings::Event::LinkDown(link.clone()));
                self.absorb();
                self.site.handle(sipinx_mappings::Event::LinkUp(link));
            }
            1..=3 => self.tunnel(link, call, Type::Disconnect),
            4 => self.tunnel(link, call, Type::Connect),
            deed => {
                self.note(
                    Race::GlareOnLink,
                    self.offers.iter().any(|it| (&it.0, it.1) == (&link, call)),
                );
                let offer = described(
                    self.port(&on_link(&link, call)),
                    if deed < 8 { "" } else { SENDONLY },
                );
                self.site.media(link.as_str(), call, Media::Offer(offer));
            }
        }
    }

    fn step(&mut self, may_begin: bool) {
        match self.random.u8(..24) {
            0 | 1 if may_begin => self.begin_call(),
            2..=4 if may_begin => self.act_in_dialog(),
            5 if may_begin => self.act_on_link(),
            6 => self.cancel(),
            7 => self.site.advance(Duration::from_millis(self.random.u64(..5000))),
            8..=10 => self.acknowledge(),
            11..=13 => self.answer_offer(),
            14..=17 => self.answer_message(),
            _ => self.answer_request(),
        }
        self.absorb();
    }
}

#[test]
fn no_race_leaves_a_dialog_a_call_reference_or_a_timer() {
    let (mut records, mut races, mut in_conversation) = (Vec::new(), Vec::new(), 0);
    let seeds = crate::harness::seeds(0..150);
    for seed in seeds.clone() {
        let mut world = World { random: fastrand::Rng::with_seed(seed), ..World::default() };
        (0..500).for_each(|_| world.step(true));
        for _ in 0..6 {
            (0..200).for_each(|_| world.step(false));
            world.site.advance(seconds(5));
            world.absorb();
        }
        in_conversation += world.count_parties_in_conversation(seed);

        // Everyone hangs up. The node is told of nothing else.
        for _ in 0..8 {
            for mut party in std::mem::take(&mut world.dialogs).into_values() {
                let id = world.site.send(party.request(Method::Bye));
                world.open.insert(id, party);
            }
            world.absorb();
            world
                .references
                .clone()
                .into_iter()
                .for_each(|(link, call)| world.tunnel(link, call, Type::Disconnect));
            (0..300).for_each(|_| world.step(false));
            world.site.advance(seconds(40));
            world.absorb();
        }
        let left: Vec<_> = world.site.node.calls().collect();
        assert!(world.site.node.calls_are_idle(), "seed {seed}: {left:#?}");
        assert!(world.open.is_empty(), "seed {seed}: a request has no final response");
        assert!(world.owed_acks.is_empty(), "seed {seed}: a 2xx has no ACK");
        assert!(world.references.is_empty(), "seed {seed}: {:?}", world.references);
        assert_eq!(world.records.len(), usize::from(world.began), "seed {seed}: one record a call");
        records.append(&mut world.records);
        races.append(&mut world.races);
    }
    if seeds.count() < 150 {
        return;
    }
    for race in RACES {
        let times = races.iter().filter(|it| **it == race).count();
        assert!(times >= 20, "{race:?} happened {times} times");
    }
    assert!(in_conversation > 200, "{in_conversation}");
    let count = |is: fn(&CallRecord) -> bool| records.iter().filter(|it| is(it)).count();
    assert!(count(|it| it.call.answered.is_some()) > 1000);
    assert!(
        count(|it| it.call.transfers > 0) > 100
            && count(|it| !it.call.diverted_by.is_empty()) > 100
    );
}
