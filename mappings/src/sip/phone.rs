//! Which phone is this? Bindings, subscriptions and unsolicited lamps all ask here.
//!
//! A phone is one device of one user. It has a binding for each of its flows, and they share a
//! [`PhoneId`]. Anything else is a phone's own if one of those bindings is its [`owner`].

use sipinx_codec::sip::{Uri, equivalent_uris};

use super::binding::Binding;
use super::{Instance, ReturnPath};

/// Tells one user's phones apart, through every move and restart of theirs. It is not stored.
#[derive(Debug, Default, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct PhoneId(pub u32);

impl PhoneId {
    /// Those below are given by [`identify`].
    pub(super) const FIRST_NEW: Self = Self(1 << 16);

    pub(super) fn take_next(&mut self) -> Self {
        std::mem::replace(self, Self(self.0.wrapping_add(1)))
    }
}

/// What a request, a binding or a subscription shows of its phone.
#[derive(Clone, Copy)]
pub(super) struct Phone<'a> {
    pub instance: Option<&'a Instance>,
    /// Of its REGISTERs, which it keeps until it restarts (RFC 3261, section 10.2).
    pub call_id: Option<&'a str>,
    pub contact: &'a str,
    pub path: &'a ReturnPath,
}

/// The evidence that two are one phone, weakest first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Likeness {
    /// Several phones may share a flow, if it is a session border controller's.
    Flow,
    Contact,
    FlowAndAddress,
    FlowAndContact,
    CallId,
    Instance,
}

impl Phone<'_> {
    fn likeness(self, other: Phone) -> Option<Likeness> {
        if let Some((ours, theirs)) = self.instance.zip(other.instance) {
            return (ours.urn == theirs.urn).then_some(Likeness::Instance);
        }
        if self.has_call_id_of(other) {
            return Some(Likeness::CallId);
        }
        let on_one_flow = self.path.flow == other.path.flow;
        match (self.has_contact_of(other), on_one_flow) {
            (true, true) => Some(Likeness::FlowAndContact),
            (true, false) => Some(Likeness::Contact),
            (false, true) if !self.path.is_direct() || !other.path.is_direct() => None,
            (false, true) if address(self.contact) == address(other.contact) => {
                Some(Likeness::FlowAndAddress)
            }
            (false, true) => Some(Likeness::Flow),
            (false, false) => None,
        }
    }

    /// Whether the two are one phone. Where both are registered, their `bindings` know best.
    pub fn is(self, other: Phone, bindings: &[Binding]) -> bool {
        let is_alike = self.likeness(other) > Some(Likeness::Flow);
        match owner(bindings, self).zip(owner(bindings, other)) {
            Some((ours, theirs)) => ours.phone == theirs.phone,
            None => is_alike,
        }
    }

    /// Whether a binding of this contact takes the place of `old` (RFC 3261, section 10.3;
    /// RFC 5626, section 6). A Call-ID that comes another way is a phone that has moved.
    pub fn replaces(self, old: Phone) -> bool {
        match self.instance.zip(old.instance) {
            Some((new, old)) => {
                new.urn == old.urn && new.reg_id.zip(old.reg_id).is_none_or(|(new, old)| new == old)
            }
            None => self.has_contact_of(old) || self.has_call_id_of(old) && self.has_left(old),
        }
    }

    /// Whether this contact with `expires=0` means `old`. Without a reg-id only the URI can say:
    /// a phone that has a new contact takes back its old one under the same instance.
    pub fn removes(self, old: Phone) -> bool {
        match self.instance.zip(old.instance) {
            Some((new, old)) if new.urn != old.urn => false,
            Some((new, old)) if new.reg_id.is_some() && old.reg_id.is_some() => new == old,
            Some(_) => equivalent_uris(self.contact, old.contact),
            None => self.has_contact_of(old),
        }
    }

    /// Whether it says who it is, as `other` did, however it has moved.
    pub fn names_itself_as(self, other: Phone) -> bool {
        self.likeness(other) >= Some(Likeness::CallId)
    }

    /// Whether this may be `old` after a restart: nothing names either, and only the port differs.
    /// So may a second softphone on that host, so it counts only when `old` is dead or in the way.
    pub fn may_succeed(self, old: Phone) -> bool {
        let host = |phone: Phone<'_>| address(phone.contact).map(|(host, _)| host.to_owned());
        (self.instance.is_none() && old.instance.is_none())
            && self.path.flow.remote.ip() == old.path.flow.remote.ip()
            && self.has_left(old)
            && host(self) == host(old)
    }

    fn has_call_id_of(self, other: Phone) -> bool {
        self.call_id.is_some() && self.call_id == other.call_id
    }

    /// A private address names a phone only behind its own NAT.
    fn has_contact_of(self, other: Phone) -> bool {
        let are_behind_two_nats = || {
            self.path.flow.remote.ip() != other.path.flow.remote.ip()
                && self.is_behind_nat()
                && other.is_behind_nat()
        };
        equivalent_uris(self.contact, other.contact)
            && (self.has_call_id_of(other) || !are_behind_two_nats())
    }

    fn is_behind_nat(self) -> bool {
        let claimed = Uri::parse(self.contact).and_then(|uri| uri.ip());
        self.path.is_direct() && claimed != Some(self.path.flow.remote.ip().to_canonical())
    }

    /// Behind a proxy the flow is the proxy's, and only the contact shows a new port.
    fn has_left(self, old: Phone) -> bool {
        let has_new_port = || {
            let both = address(self.contact).zip(address(old.contact));
            both.is_some_and(|(new, old)| new.0 == old.0 && new.1 != old.1)
        };
        self.path != old.path || !self.path.is_direct() && has_new_port()
    }
}

/// The binding that is most like `phone`; of equals, the last.
pub(super) fn owner<'a>(
    bindings: impl IntoIterator<Item = &'a Binding>,
    phone: Phone,
) -> Option<&'a Binding> {
    let alike = bindings.into_iter().filter_map(|it| Some((phone.likeness(it.shows())?, it)));
    alike.max_by_key(|(likeness, _)| *likeness).map(|(_, binding)| binding)
}

/// The phone that has this instance, on whichever flow.
pub(super) fn with_instance(bindings: &[Binding], instance: Option<&Instance>) -> Option<PhoneId> {
    let urn = &instance?.urn;
    let has_it = |binding: &&Binding| binding.instance.as_ref().is_some_and(|it| it.urn == *urn);
    bindings.iter().find(has_it).map(|binding| binding.phone)
}

/// Gives stored bindings their phones.
pub(super) fn identify(bindings: &mut [Binding]) {
    for (index, id) in (0..bindings.len()).zip(0..) {
        if let Some((earlier, [binding, ..])) = bindings.split_at_mut_checked(index) {
            binding.phone =
                with_instance(earlier, binding.instance.as_deref()).unwrap_or(PhoneId(id));
        }
    }
}

/// What `uri` becomes when its phone's contact changes from `old` to `new`. A phone may subscribe
/// under another URI than it registers, and then only the host and the port change.
pub(super) fn readdressed(uri: &str, old: &str, new: &str) -> Option<String> {
    if equivalent_uris(uri, old) {
        return Some(new.into());
    }
    let is_at_old = address(uri)? == address(old)?;
    let (uri, new) = (Uri::parse(uri)?, Uri::parse(new)?);
    (is_at_old && uri.is_sip() && new.is_sip()).then(|| uri.with_address_of(&new))
}

fn address(contact: &str) -> Option<(&str, Option<u16>)> {
    Uri::parse(contact).map(|uri| (uri.host, uri.port))
}
