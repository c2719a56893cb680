//! What a REGISTER does to its user's bindings (RFC 3261, section 10.3, steps 7 and 8).

use super::binding::{self, Binding, Ending};
use super::binding_headers::Headers;
use super::phone::{self, Phone};
use super::told::{Grants, Told};
use super::{Answer, Contact, Contacts, Context, Register, State, moves, terms, unsolicited};
use crate::Time;

impl Register {
    pub(super) fn listed(&self) -> &[Contact] {
        match &self.contacts {
            Contacts::RemoveAll => &[],
            Contacts::These(contacts) => contacts,
        }
    }

    /// The contacts that it asks to have bound.
    pub(super) fn bound(&self) -> impl Iterator<Item = &Contact> {
        self.listed().iter().filter(|contact| contact.expires != Some(0))
    }

    pub(super) fn shows<'a>(&'a self, contact: &'a Contact) -> Phone<'a> {
        let (instance, call_id) = (contact.instance.as_ref(), Some(self.call_id.as_str()));
        Phone { instance, call_id, contact: &contact.uri, path: &self.path }
    }

    /// Whether it replaces or removes this binding.
    pub(super) fn names(&self, binding: &Binding) -> bool {
        matches!(self.contacts, Contacts::RemoveAll)
            || self.listed().iter().any(|contact| self.ends(contact, binding))
    }

    fn ends(&self, contact: &Contact, binding: &Binding) -> bool {
        let (new, old) = (self.shows(contact), binding.shows());
        // What this request has just bound ends only if it is named outright.
        let is_spared = || binding.is_from(self) && binding.uri() != contact.uri;
        match contact.expires {
            Some(0) => new.removes(old) && !is_spared(),
            _ => new.replaces(old) && (contact.instance.is_some() || !is_spared()),
        }
    }

    /// Whether its sender may be the phone of `old`, restarted on another port.
    fn may_succeed(&self, old: &Binding) -> bool {
        self.user_agent.as_deref().unwrap_or_default() == old.user_agent().unwrap_or_default()
            && self.bound().any(|contact| self.shows(contact).may_succeed(old.shows()))
    }
}

/// Whether there is room for what the request binds, once all has gone that may make way.
pub(super) fn has_room(bindings: &[Binding], request: &Register, limit: usize) -> bool {
    // A limit that was lowered does not stop refreshes.
    let room = limit.max(bindings.len());
    let wanted = request.bound().count();
    let stays = |it: &&Binding| !request.names(it) && !makes_way(it, bindings, request);
    bindings.len() + wanted <= room || bindings.iter().filter(stays).count() + wanted <= room
}

/// Whether `old` is dead, or its phone seems to have registered anew, now or before.
fn makes_way(old: &Binding, bindings: &[Binding], request: &Register) -> bool {
    let mut newer = bindings.iter().skip_while(|it| !it.is(old)).skip(1);
    old.dead
        || request.may_succeed(old)
        || newer
            .any(|new| new.user_agent() == old.user_agent() && new.shows().may_succeed(old.shows()))
}

/// Makes the changes that a checked REGISTER asks for, none lasting beyond `session_ends`.
pub(super) fn apply(
    state: &mut State,
    cx: &mut Context,
    request: Register,
    session_ends: Option<Time>,
) {
    let user = request.user;
    let wants_lamp = unsolicited::is_wanted(cx, user);
    let mut bindings = binding::take(state, user);
    let room = cx.settings.sip.max_bindings.max(bindings.len());
    // Those that go. A plain refresh leaves it empty.
    let mut ended = Vec::new();
    if matches!(request.contacts, Contacts::RemoveAll) {
        ended.append(&mut bindings);
    }
    for contact in request.listed() {
        if contact.expires == Some(0) {
            ended.extend(bindings.extract_if(.., |old| request.ends(contact, old)));
        } else {
            let mut new = bind(state, cx, &request, contact, &mut bindings, &mut ended);
            new.lamp_owed &= wants_lamp;
            if wants_lamp && !new.refreshed {
                new.told = Told::of(&unsolicited::summary(cx, user));
            }
            bindings.reserve_exact(1);
            bindings.push(new);
        }
    }
    let mut gone: Vec<_> = ended.iter().map(|old| old.uri().to_owned()).collect();
    gone.retain(|uri| bindings.iter().all(|binding| binding.uri() != uri));
    while bindings.len() > room {
        let others = bindings.iter().enumerate().filter(|(_, it)| !it.is_from(&request));
        let in_the_way = others.filter(|(_, it)| makes_way(it, &bindings, &request));
        let Some((at, _)) = in_the_way.min_by_key(|(_, it)| !it.dead) else { break };
        gone.push(bindings.remove(at).uri().into());
    }
    if let Some(end) = session_ends {
        bindings.iter_mut().for_each(|binding| binding.expires = binding.expires.min(end));
    }

    // The 200 goes before any NOTIFY that tells of it.
    let contacts = listing(&bindings, &request, cx.now);
    // A phone whose contact a NAT has rewritten does not find its own, and reads this instead.
    let granted = bindings.iter().filter(|binding| binding.is_from(&request));
    let expires = granted.clone().map(|it| terms::seconds_until(cx.now, it.expires)).min();
    let lamps: Vec<_> = granted.filter(|_| wants_lamp).map(|binding| binding.phone).collect();
    state.answer(Answer { contacts, expires, ..Answer::ok(request.id) });
    if bindings.is_empty() && gone.is_empty() {
        return;
    }
    binding::put(state, cx, user, bindings, &gone, Ending::Unregistered);

    // Whoever merely removes another phone's binding does not get its lamp.
    let is_senders = |old: &Binding| {
        let is_own = |contact: &Contact| match contact.expires {
            Some(0) => request.shows(contact).names_itself_as(old.shows()),
            _ => request.ends(contact, old) || old.dead && request.may_succeed(old),
        };
        old.call_id() == request.call_id || request.listed().iter().any(is_own)
    };
    ended.retain(is_senders);
    if !ended.is_empty() {
        moves::after_register(state, cx, &request, &ended);
    }
    moves::catch_up(state, cx, &request);
    lamps.into_iter().for_each(|phone| unsolicited::on_registered(state, cx, user, phone));
}

/// A binding for `contact`. Those that it replaces leave `bindings`, and if they led anywhere else,
/// join `ended`.
fn bind(
    state: &mut State,
    cx: &mut Context,
    request: &Register,
    contact: &Contact,
    bindings: &mut Vec<Binding>,
    ended: &mut Vec<Binding>,
) -> Binding {
    let mut phone = phone::with_instance(bindings, contact.instance.as_ref());
    let mut refreshed = None;
    let is_new = !bindings.iter().any(|old| request.ends(contact, old));
    let is_replaced = |old: &mut Binding| match is_new {
        true => old.dead && request.may_succeed(old),
        false => request.ends(contact, old),
    };
    for old in bindings.extract_if(.., is_replaced) {
        // Another flow of its instance may keep that phone.
        if old.instance.is_none() {
            phone = phone.or(Some(old.phone));
        }
        if old.call_id() == request.call_id {
            refreshed = Some((old.lamp_owed, old.told, old.grants));
        }
        if old.path != request.path || old.uri() != contact.uri {
            ended.push(old);
        }
    }
    let (lamp_owed, told, grants) = refreshed.unwrap_or((true, Told::default(), Grants::default()));
    let seconds = terms::grant(state, cx, contact.expires);
    Binding {
        headers: Headers::of(request, contact),
        instance: contact.instance.clone().map(Box::new),
        cseq: request.cseq,
        expires: terms::after(cx.now, seconds),
        path: request.path.clone(),
        refreshed: refreshed.is_some(),
        lamp_owed,
        told,
        grants,
        dead: false,
        phone: phone.unwrap_or_else(|| state.next_phone.take_next()),
    }
}

/// The Contacts of a 200. Some clients read only the first, so the sender's own lead: those of this
/// request in its order, then those of its Call-ID. The rest follow, newest first.
pub(super) fn listing(bindings: &[Binding], request: &Register, now: Time) -> Vec<Contact> {
    let own = bindings.iter().filter(|binding| binding.is_from(request));
    let others = bindings.iter().rev().filter(|binding| !binding.is_from(request));
    let is_senders = |it: &&Binding| it.call_id() == request.call_id || it.path == request.path;
    let earlier = others.clone().filter(is_senders).chain(others.filter(|it| !is_senders(it)));
    own.chain(earlier).map(|binding| binding.contact(now)).collect()
}
