//! Message centre monitoring and mailbox identification (ETSI TS 102 255).

mod configuration;
mod crossings;
mod delivery;
mod doubt;
mod identification;
mod identity;
mod lamps;
mod message_centre;
mod publish;
mod requests;
mod roaming;
mod subscribing;
mod updates;

use sipinx_codec::mcm::MessageType::{self, *};
use sipinx_codec::mcm::*;
use sipinx_codec::mid::{self, MailboxIdArg};
use sipinx_codec::q931::{self, CallReference, Cause, Element, Message, RestartClass};
use sipinx_codec::summary::{MessageClass, Summary};
use sipinx_codec::{Argument, ErrorCode, Response};
use sipinx_mappings::mailbox::{Delivery, Doubt, MailboxView, MessageSettings, VoicemailServer};
use sipinx_mappings::sip::{self, Answer, RequestId};
use sipinx_mappings::{Event, voicemail};

use crate::harness::*;
use crate::sip::Phone;

/// Our voicemail server's number.
const SERVER: &str = "7900";

/// A gateway with a voicemail server, and a willing PBX whose own voicemail is 2900. The PBX is the
/// home of 2001 and 2002, and has desks from 4000. The gateway is the home of 5001.
fn site() -> Pisn {
    site_with(|_| {})
}

fn site_with(edit: impl FnOnce(&mut MessageSettings)) -> Pisn {
    let mut gateway = settings("7000", "7100-7199", &["5"]);
    gateway.messages.servers = vec![VoicemailServer::new("vm", number(SERVER))];
    edit(&mut gateway.messages);
    let mut pisn = Pisn::new();
    pisn.add_node("gw", gateway, vec![user("2001"), user("2002"), user("5001")]);
    pisn.add_pbx("hq", "2900");
    pisn.script("hq", Reply::agree);
    pisn.link("gw", &["2", "4"], "hq", &[]);
    pisn.start();
    pisn
}

/// A site whose gateway knows of the PBX's voicemail.
fn site_with_centre() -> Pisn {
    let mut pisn = site_with(|messages| messages.message_centre = Some(number("2900")));
    pisn.script("hq", |_| Reply::Silence);
    pisn
}

/// A phone that has subscribed to its mailbox.
fn watching(pisn: &mut Pisn, user: &str) -> Phone {
    let mut phone = Phone::new(user);
    assert_eq!(pisn.phone("gw", &mut phone, Phone::subscribe), Some(200));
    phone
}

/// The latest body that the phone was sent, with `|` for a line end.
fn body(pisn: &mut Pisn, phone: &mut Phone) -> String {
    pisn.serve("gw", &mut [phone]);
    phone.lamp().expect("a NOTIFY").to_string().trim_end().replace("\r\n", "|")
}

/// The phone's lamp and voice counts, as in `yes 2/8 (1/0)`.
fn lamp(pisn: &mut Pisn, phone: &mut Phone) -> String {
    pisn.serve("gw", &mut [phone]);
    let summary = phone.lamp().expect("a NOTIFY");
    let voice = summary.counts(MessageClass::Voice).expect("a voice line");
    let waiting = if summary.waiting { "yes" } else { "no" };
    format!("{waiting} {}/{} ({}/{})", voice.new, voice.old, voice.new_urgent, voice.old_urgent)
}

fn view(pisn: &Pisn, user: &str) -> MailboxView {
    pisn.node("gw").mailbox(number(user)).expect("a mailbox")
}

/// A summary from what follows `Messages-Waiting: `, with `|` for a line end.
fn summary(text: &str) -> Summary {
    format!("Messages-Waiting: {text}").replace('|', "\r\n").parse().unwrap()
}

/// Our server's unsolicited NOTIFY. Without `text` it has no body.
pub fn notify(user: &str, text: &str) -> voicemail::Notify {
    voicemail::Notify {
        id: RequestId(1),
        server: number(SERVER),
        user: user.parse().ok(),
        mailbox: None,
        call_id: "unsolicited".into(),
        cseq: 1,
        from_tag: None,
        to_tag: None,
        contact: None,
        route: Vec::new(),
        state: None,
        summary: (!text.is_empty()).then(|| summary(text)),
    }
}

/// The server sends a request, and is answered.
fn request(pisn: &mut Pisn, event: voicemail::Event) -> Answer {
    pisn.handle("gw", Event::Sip(sip::Event::Voicemail(event)));
    let answer =
        |effect| if let sip::Effect::Answer(answer) = effect { Some(answer) } else { None };
    pisn.take_sip("gw").into_iter().find_map(answer).expect("an answer")
}

fn send_notify(pisn: &mut Pisn, notify: voicemail::Notify) -> Answer {
    request(pisn, voicemail::Event::Notify(Box::new(notify)))
}

/// The server pushes the state of one of a user's mailboxes.
fn push_to(pisn: &mut Pisn, user: &str, mailbox: Option<&str>, text: &str) {
    let (server, user, mailbox) = (number(SERVER), number(user), mailbox.map(String::from));
    let push = voicemail::Push { server, user, mailbox, summary: summary(text), full: None };
    pisn.act("gw", |node| node.push_summary(push)).unwrap();
}

fn push(pisn: &mut Pisn, user: &str, text: &str) {
    push_to(pisn, user, None, text);
}

/// The PBX invokes at the gateway's own number, and must get a result.
#[track_caller]
fn tell(pisn: &mut Pisn, argument: Argument) {
    let reply = pisn.ask("hq", "7000", argument);
    assert!(reply.is_result(), "{reply:?}");
}

/// What the PBX has been sent since the last call.
fn sent(pisn: &mut Pisn) -> Vec<Argument> {
    pisn.take_invokes("hq").into_iter().map(|invoked| invoked.argument).collect()
}

fn centre(digits: &str) -> MsgCentreId {
    MsgCentreId::PartyNumber(digits.into())
}

fn waiting(user: &str, count: u16) -> NewMsgArg {
    NewMsgArg { count: Some(count), ..NewMsgArg::new(user, Speech) }
}

fn on(user: &str, count: u16) -> Argument {
    Argument::McmNewMsg(waiting(user, count))
}

fn off(user: &str) -> Argument {
    Argument::McmNoNewMsg(MailboxArg::new(user, Speech))
}

fn on_at(id: MsgCentreId, user: &str, count: u16) -> Argument {
    Argument::McmNewMsg(NewMsgArg { centre: Some(id), ..waiting(user, count) })
}

fn off_at(id: MsgCentreId, user: &str) -> Argument {
    Argument::McmNoNewMsg(MailboxArg { centre: Some(id), ..MailboxArg::new(user, Speech) })
}

/// The indications of our own server.
fn our_on(user: &str, count: u16) -> Argument {
    on_at(centre(SERVER), user, count)
}

fn our_off(user: &str) -> Argument {
    off_at(centre(SERVER), user)
}

fn counted(count: u16) -> MessageInfo {
    MessageInfo::Compressed(CompressedInfo::new(count))
}

fn both(new: MessageInfo, retrieved: MessageInfo) -> UpdateInfo {
    UpdateInfo::All(AllMsgInfo { new, retrieved })
}

fn update(id: &str, user: &str, kind: MessageType, info: UpdateInfo) -> Argument {
    Argument::McmUpdate(UpdateArg::new(PartyInfo::new(user, centre(id)), kind, info))
}

fn update_req(user: &str, kind: MessageType) -> Argument {
    Argument::McmUpdateReq(MailboxArg::new(user, kind))
}

/// The result of `mCMUpdateReq` for speech.
fn holds(id: Option<&str>, count: u16) -> Reply {
    let (centre, count) = (id.map(centre), Some(count));
    let entry = UpdateReqEntry { centre, count, ..UpdateReqEntry::new(Speech) };
    Reply::Result(Response::McmUpdateReq(UpdateReqRes(vec![entry])))
}

fn on_of(message_type: MessageType, user: &str, count: u16) -> Argument {
    Argument::McmNewMsg(NewMsgArg { message_type, ..waiting(user, count) })
}

fn off_of(message_type: MessageType, user: &str) -> Argument {
    Argument::McmNoNewMsg(MailboxArg::new(user, message_type))
}

fn identify(user: &str, name: &str) -> Argument {
    Argument::MidMailboxId(MailboxIdArg::new(mid::PartyInfo::new(user, centre("2900")), name))
}

/// The PBX names one of a user's mailboxes, and then tells of it.
fn tell_of(pisn: &mut Pisn, name: &str, indication: Argument) {
    let named = pisn.invoke("hq", "7000", identify(&indication.subject().unwrap(), name));
    pisn.settle();
    let told = pisn.invoke_on("hq", named.connection, indication);
    pisn.settle();
    assert!(pisn.reply_to(named).is_result() && pisn.reply_to(told).is_result());
    pisn.release("hq", named.connection);
}

/// From now on the PBX gives this answer to `mCMUpdateReq`, and agrees to all else.
fn centre_answers(pisn: &mut Pisn, reply: Reply) {
    pisn.script("hq", move |argument| match argument {
        Argument::McmUpdateReq(_) => reply.clone(),
        other => Reply::agree(other),
    });
}

/// How many `mCMUpdateReq` are among what the PBX has been sent since the last call.
fn requests(pisn: &mut Pisn) -> usize {
    sent(pisn).iter().filter(|it| matches!(it, Argument::McmUpdateReq(_))).count()
}

fn bounce_link(pisn: &mut Pisn) {
    pisn.cut("gw", "hq");
    pisn.mend("gw", "hq");
}

fn restart_pbx(pisn: &mut Pisn) {
    let restart = Message::new(CallReference::GLOBAL, q931::MessageType::Restart);
    pisn.send("hq", &restart.with(Element::restart_indicator(RestartClass::AllInterfaces)));
}
