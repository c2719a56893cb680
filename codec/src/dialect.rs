//! The choices that the standards leave open, on which exchanges differ.
//!
//! Every dialect is read. A [`Dialect`] says what is sent, and how numbers change on the way.

use crate::ber::{Reader, Tlvs};
use crate::facility::EXTENSION;
use crate::q931::{CallReferenceLength, Element, ElementId, Message};
use crate::{
    Apdu, Argument, CodeForm, DecodeError, EncodeError, Facility, Interpretation, InvokeId,
    NetworkFacilityExtension, NumberingPlan, PartyNumber, Profile,
};

/// How one link's peer wants to be spoken to.
///
/// The default sends integer operations, `unknownPartyNumber`, two-octet call references and no
/// interpretation APDU.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Dialect {
    /// How operations and errors are written.
    pub codes: CodeForm,
    /// The first octet of a Facility element.
    pub profile: Profile,
    /// The plan and type that every number goes out with.
    pub numbering: NumberingPlan,
    /// Applied to every number that is sent.
    pub outgoing: Rewrite,
    /// Applied to every number that arrives.
    pub incoming: Rewrite,
    /// The length of the call references that this side chooses.
    pub call_reference_length: CallReferenceLength,
    /// Whether an invoke spells out "reject if unknown", which is also what silence means.
    pub send_interpretation: bool,
}

/// Replaces the start of a number.
///
/// A number that starts with `strip` loses those digits and gains `add`. Any other number is left
/// alone, and so is one that would be left with no digits. An empty `strip` matches every number.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Rewrite {
    pub strip: String,
    pub add: String,
}

impl Rewrite {
    /// Rewrites `digits` in place.
    pub fn apply(&self, digits: &mut String) {
        let emptied = self.add.is_empty() && digits.len() == self.strip.len();
        if digits.starts_with(&self.strip) && !emptied {
            digits.replace_range(..self.strip.len(), &self.add);
        }
    }
}

impl Dialect {
    /// The ISO variant: local values, the networking extensions profile, and the interpretation
    /// APDU spelled out.
    pub fn iso() -> Self {
        Self { send_interpretation: true, ..Self::default() }
    }

    /// The early ECMA variant: object identifiers under the remote operations profile.
    pub fn ecma() -> Self {
        Self {
            codes: CodeForm::ObjectIdentifier,
            profile: Profile::RemoteOperations,
            ..Self::iso()
        }
    }

    /// Turns one of our numbers into the peer's.
    pub fn number_out(&self, number: &mut PartyNumber) {
        number.plan = self.numbering;
        self.outgoing.apply(&mut number.digits);
    }

    /// Turns one of the peer's numbers into ours.
    pub fn number_in(&self, number: &mut PartyNumber) {
        self.incoming.apply(&mut number.digits);
    }

    /// The Facility element that takes these APDUs to the far end of a connection.
    pub fn facility(&self, apdus: impl IntoIterator<Item = Apdu>) -> Result<Element, EncodeError> {
        let mut facility = Facility::new(apdus);
        for apdu in &facility.apdus {
            if let Apdu::Invoke(invoke) = apdu {
                if !invoke.argument.operation().is_answered() {
                    // ETSI TS 102 255 6.3.2 leaves no choice for mCMailboxFull.
                    facility.interpretation = Some(Interpretation::Discard);
                } else if self.send_interpretation {
                    facility.interpretation.get_or_insert(Interpretation::Reject);
                }
            }
        }
        self.write_facility(facility)
    }

    /// The element for a Facility that holds our numbers, in its addressing and in its APDUs. It is
    /// the reverse of [`Dialect::read_facilities`].
    pub fn write_facility(&self, mut facility: Facility) -> Result<Element, EncodeError> {
        facility.profile = self.profile;
        for_each_number(&mut facility, |number| self.number_out(number));
        facility.encode(self.codes)
    }

    /// Whether an invoke with this argument fits one Facility element, whatever its invoke id.
    pub fn fits(&self, argument: &Argument) -> bool {
        self.facility([Apdu::invoke(InvokeId(i16::MAX.into()), argument.clone())]).is_ok()
    }

    /// The calling party number element for one of our numbers.
    pub fn calling_number(&self, digits: &str) -> Result<Element, EncodeError> {
        Element::calling_number(&self.theirs(digits))
    }

    /// The called party number element for one of our numbers.
    pub fn called_number(&self, digits: &str) -> Result<Element, EncodeError> {
        Element::called_number(&self.theirs(digits))
    }

    /// The Facility elements of a message from the peer, with every number turned into ours.
    pub fn read_facilities(
        &self,
        message: &Message,
    ) -> impl Iterator<Item = Result<Facility, DecodeError>> {
        message.facilities().map(|facility| {
            let mut facility = facility?;
            for_each_number(&mut facility, |number| self.number_in(number));
            Ok(facility)
        })
    }

    /// The calling party of a message from the peer, as one of our numbers.
    pub fn read_calling_number(&self, message: &Message) -> Option<PartyNumber> {
        message.calling_number().map(|number| self.ours(number))
    }

    /// The called party of a message from the peer, as one of our numbers.
    pub fn read_called_number(&self, message: &Message) -> Option<PartyNumber> {
        message.called_number().map(|number| self.ours(number))
    }

    /// Prepares a message from this dialect's peer for the peer of `onward`, as a transit exchange.
    ///
    /// Between links that write alike and rewrite nothing, no octet changes. Otherwise the numbers
    /// and the known APDUs are written afresh, and all else stays as it came. The call reference is
    /// the caller's to change.
    pub fn relay(&self, onward: &Self, message: &mut Message) -> Result<(), EncodeError> {
        let form = |dialect: &Self| (dialect.codes, dialect.profile, dialect.numbering);
        let unchanged = Rewrite::default();
        if form(self) == form(onward) && self.incoming == unchanged && onward.outgoing == unchanged
        {
            return Ok(());
        }
        let translate = |number: &mut PartyNumber| {
            self.number_in(number);
            onward.number_out(number);
        };
        for element in &mut message.elements {
            if element.id() == ElementId::Facility && Profile::read(element.contents()).is_ok() {
                *element = onward.rewrite_facility(element.contents(), &translate)?;
            } else if element.is_number()
                && let Some(mut number) = element.read_number()
            {
                translate(&mut number);
                *element = element.with_number(&number)?;
            }
        }
        Ok(())
    }

    fn rewrite_facility(
        &self,
        old: &[u8],
        translate: &impl Fn(&mut PartyNumber),
    ) -> Result<Element, EncodeError> {
        let mut new = vec![self.profile as u8];
        let mut values = Tlvs::new(old, 1..old.len());
        let mut done = values.offset();
        while let Some(Ok(tlv)) = values.next() {
            done = tlv.span.end;
            if tlv.tag == EXTENSION
                && let Ok(mut extension) = Reader::new(&tlv).read()
            {
                addresses(&mut extension).for_each(translate);
                new.extend(rasn::ber::encode(&extension)?);
            } else if let Ok(mut apdu) = Apdu::decode(tlv.octets()) {
                apdu.for_each_number(translate);
                new.extend(apdu.encode(self.codes)?);
            } else {
                new.extend(tlv.octets());
            }
        }
        new.extend(old.get(done..).unwrap_or_default());
        Element::new(ElementId::Facility, new)
    }

    fn theirs(&self, digits: &str) -> PartyNumber {
        let mut number = PartyNumber::new(digits);
        self.number_out(&mut number);
        number
    }

    fn ours(&self, mut number: PartyNumber) -> PartyNumber {
        self.number_in(&mut number);
        number
    }
}

fn for_each_number(facility: &mut Facility, visit: impl Fn(&mut PartyNumber)) {
    facility.extension.iter_mut().flat_map(addresses).for_each(&visit);
    facility.apdus.iter_mut().for_each(|apdu| apdu.for_each_number(&visit));
}

fn addresses(extension: &mut NetworkFacilityExtension) -> impl Iterator<Item = &mut PartyNumber> {
    extension.source_address.iter_mut().chain(&mut extension.destination_address)
}
