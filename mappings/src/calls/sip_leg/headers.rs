//! The headers that say who calls (clause 9; RFC 3325), who diverted (RFC 5806), and why it ended.

use sipinx_codec::call::DiversionReason as Reason;
use sipinx_codec::q931::Cause;
use sipinx_codec::sip::{Message, NameAddr, Request, Tagged, Uri, quoted, sip_uri};

use crate::calls::identity::Diversion;
use crate::calls::{Identity, NON_SELECTED_USER};

const ANONYMOUS: &str = "sip:anonymous@anonymous.invalid";
const ASSERTED: &str = "P-Asserted-Identity";
const Q_850: &str = "Q.850";
const MOST_DIVERSIONS: usize = 15;
/// Each reason, its name in a Diversion header, and its `cause` in a URI (RFC 4458).
const REASONS: [(Reason, &str, &str); 4] = [
    (Reason::Unknown, "unknown", "404"),
    (Reason::Unconditional, "unconditional", "302"),
    (Reason::Busy, "user-busy", "486"),
    (Reason::NoReply, "no-answer", "408"),
];

/// The dialog that a Replaces header names (RFC 3891).
pub(in crate::calls) struct Replaces {
    pub call_id: String,
    /// Ours.
    pub to_tag: String,
    pub from_tag: String,
}

impl Replaces {
    pub fn of(invite: &Request) -> Option<Self> {
        Self::parse(invite.header("Replaces")?)
    }

    pub fn parse(text: &str) -> Option<Self> {
        let Tagged { value, params, .. } = Tagged::parse(text);
        let (to_tag, from_tag) = (params.get("to-tag")?.into(), params.get("from-tag")?.into());
        Some(Self { call_id: value.into(), to_tag, from_tag })
    }
}

pub(in crate::calls) fn hops_left(request: &Request) -> u8 {
    let hops = request.header("Max-Forwards").and_then(|hops| hops.parse::<u8>().ok());
    hops.map_or(70, |hops| hops.min(70))
}

pub(in crate::calls) fn asks_privacy(invite: &Request) -> bool {
    let is_anonymous = |user: &str| user.eq_ignore_ascii_case("anonymous");
    has_privacy(invite) || invite.from().uri.user().is_some_and(|user| is_anonymous(&user))
}

pub(super) fn has_privacy(message: &Message) -> bool {
    let mut wishes = message.headers("Privacy").flat_map(|line| line.split([';', ',']));
    wishes
        .any(|it| ["id", "user", "header"].iter().any(|wish| it.trim().eq_ignore_ascii_case(wish)))
}

/// The caller of an INVITE from a trusted peer (9.2.2).
pub(in crate::calls) fn claimed_identity(request: &Request) -> Identity {
    let from = identity_of(&request.from());
    match asserted_identity(request) {
        // A carrier often asserts only the number.
        Some(party) if party.number == from.number && party.name.is_none() => {
            from.restricted_if(party.is_restricted)
        }
        party => party.unwrap_or(from),
    }
}

pub(super) fn asserted_identity(message: &Message) -> Option<Identity> {
    let party =
        message.addresses(ASSERTED).map(|it| identity_of(&it)).find(|it| it.number.is_some());
    party.map(|party| party.restricted_if(has_privacy(message)))
}

fn identity_of(address: &NameAddr) -> Identity {
    Identity::claimed(address.uri.user().as_deref(), address.display_name().as_deref())
}

/// 9.1.2. A caller with no number is the gateway itself.
pub(super) fn from_uri(caller: &Identity, domain: &str) -> String {
    match caller.is_restricted {
        true => ANONYMOUS.into(),
        false => sip_uri(caller.number.as_deref().unwrap_or_default(), domain),
    }
}

/// Puts the caller's name in From.
pub(super) fn name_caller(invite: &mut Request, caller: &Identity) {
    let name = if caller.is_restricted { Some("Anonymous") } else { caller.name.as_deref() };
    if let Some(from) =
        name.zip(invite.header("From")).map(|(name, it)| format!("{} {it}", quoted(name)))
    {
        invite.remove("From");
        invite.add("From", from);
    }
}

/// A peer that is not trusted never learns an identity that is restricted (9.1.2.3, 9.1.3).
pub(super) fn assert_identity(
    message: &mut Message,
    party: &Identity,
    is_trusted: bool,
    domain: &str,
) {
    if party.number.is_some() && (is_trusted || !party.is_restricted) {
        message.add(ASSERTED, name_addr(party, domain));
    }
    if party.is_restricted {
        message.add("Privacy", "id");
    }
}

/// After a transfer, a phone would otherwise go on showing the party before.
pub(super) fn name_anonymous(request: &mut Request, party: &Identity, is_trusted: bool) {
    if party.is_restricted && !is_trusted {
        request.add(ASSERTED, format_args!("\"Anonymous\" <{ANONYMOUS}>"));
    }
}

fn name_addr(party: &Identity, domain: &str) -> String {
    let uri = sip_uri(party.number.as_deref().unwrap_or_default(), domain);
    party
        .name
        .as_ref()
        .map_or_else(|| format!("<{uri}>"), |name| format!("{} <{uri}>", quoted(name)))
}

/// Oldest first, from Diversion, or else from History-Info (RFC 7544, section 6).
pub(in crate::calls) fn diversions(message: &Message) -> Vec<Diversion> {
    let read = |it: NameAddr| {
        let name = it.params.get("reason").unwrap_or_default();
        let reason = REASONS.iter().find(|(_, known, _)| name.eq_ignore_ascii_case(known));
        let is_restricted =
            it.params.get("privacy").is_some_and(|it| !it.eq_ignore_ascii_case("off"));
        let count = it.params.get("counter").and_then(|it| it.parse().ok()).unwrap_or(1).max(1);
        let from = identity_of(&it).restricted_if(is_restricted);
        Diversion { from, reason: reason.map_or(Reason::Unknown, |it| it.0), count }
    };
    let mut all: Vec<_> = message.addresses("Diversion").take(MOST_DIVERSIONS).map(read).collect();
    all.reverse();
    if all.is_empty() { history(message) } else { all }
}

/// An entry with a `cause` was diverted by the entry that its `mp` names, or else by the one before.
fn history(message: &Message) -> Vec<Diversion> {
    let entries: Vec<_> = message.addresses("History-Info").take(4 * MOST_DIVERSIONS).collect();
    let diversions = entries.iter().zip(entries.iter().skip(1)).filter_map(|(before, to)| {
        let reason = reason_for(to.uri.params.get("cause")?);
        let parent = to
            .params
            .get("mp")
            .and_then(|mp| entries.iter().find(|it| it.params.get("index") == Some(mp)));
        let from = parent.unwrap_or(before);
        let is_private = |wish: &str| !wish.eq_ignore_ascii_case("none");
        let is_restricted = from.uri.header("Privacy").is_some_and(|it| is_private(&it))
            || message.has_token("Privacy", "history");
        Some(Diversion { from: identity_of(from).restricted_if(is_restricted), reason, count: 1 })
    });
    diversions.take(MOST_DIVERSIONS).collect()
}

fn reason_for(cause: &str) -> Reason {
    REASONS.iter().find(|it| it.2 == cause).map_or(Reason::Unknown, |it| it.0)
}

/// Whom the Request-URI's `target` names, and why (RFC 4458).
pub(in crate::calls) fn target(invite: &Request) -> Option<Diversion> {
    let params = invite.uri().params;
    let uri = params.get("target")?.replace("%40", "@").replace("%3A", ":").replace("%3a", ":");
    let from = Identity::claimed(Uri::parse(&uri)?.user().as_deref(), None);
    Some(Diversion { from, reason: reason_for(params.get("cause").unwrap_or_default()), count: 1 })
}

/// Why a 3xx forwards a call. A phone that does not say forwards them all.
pub(super) fn diversion_reason(response: &Message) -> Reason {
    let reason = diversions(response).pop().map(|it| it.reason);
    reason.filter(|it| *it != Reason::Unknown).unwrap_or(Reason::Unconditional)
}

pub(super) fn write_diversions(
    invite: &mut Request,
    all: &[Diversion],
    is_trusted: bool,
    domain: &str,
) {
    for Diversion { from, reason, count } in all.iter().rev() {
        let is_shown = from.number.is_some() && (is_trusted || !from.is_restricted);
        let address = if is_shown { name_addr(from, domain) } else { format!("<{ANONYMOUS}>") };
        let reason = REASONS.iter().find(|it| it.0 == *reason).map_or("unknown", |it| it.1);
        let privacy = if from.is_restricted { "full" } else { "off" };
        invite.add(
            "Diversion",
            format_args!("{address};reason={reason};counter={count};privacy={privacy}"),
        );
    }
}

/// The URI parameters that name the mailbox of whoever was called first (RFC 4458).
pub(super) fn mailbox(diversions: &[Diversion], domain: &str) -> String {
    let first =
        diversions.first().and_then(|first| Some((first.from.number.as_ref()?, first.reason)));
    first.map(|(number, reason)| target_params(number, reason, domain)).unwrap_or_default()
}

pub(in crate::calls) fn target_params(number: &str, reason: Reason, domain: &str) -> String {
    let cause = REASONS.iter().find(|it| it.0 == reason).map_or("404", |it| it.2);
    format!(";target=sip:{number}%40{domain};cause={cause}")
}

/// The Reason header of a refusal (RFC 6432).
pub(super) fn reason(cause: Cause) -> String {
    format!("{Q_850};cause={}", cause.code())
}

/// That of a CANCEL or a BYE. A phone lists a call as missed unless it is told that another has
/// answered (RFC 3326, 3.1).
pub(super) fn reason_to_end(cause: Cause) -> String {
    match cause {
        NON_SELECTED_USER => "SIP;cause=200;text=\"Call completed elsewhere\"".into(),
        _ => reason(cause),
    }
}

/// The cause that a Reason header gives.
pub(super) fn cause(message: &Message) -> Option<Cause> {
    let reason = message.values("Reason").map(Tagged::parse).find(|it| it.is(Q_850))?;
    let code = reason.params.get("cause")?.parse().ok();
    code.filter(|code| (1..=127).contains(code)).map(Cause::from_code)
}
