//! Drives rasn's derived decoders over BER, and closes the gaps of rasn's own BER decoder.
//!
//! rasn reads every primitive value. This reader walks the constructed ones, because rasn
//!
//! - takes an absent OPTIONAL CHOICE for an error when another field follows it;
//! - refuses the unknown fields that may end an extensible SEQUENCE;
//! - says neither at which offset it failed nor what it had read by then.

use rasn::ber::de::{Decoder as Ber, DecoderOptions};
use rasn::de::Error as _;
use rasn::error::{DecodeError as RasnError, DecodeErrorKind};
use rasn::types::{self, Constraints, Constructed, Enumerated, Tag, TagTree};
use rasn::{Codec, Decode, Decoder};

use super::tlv::{MAX_DEPTH, too_deep};
use super::{Node, Tlv, Tlvs, show_octets, show_tag};
use crate::DecodeError;

type Result<T, E = RasnError> = std::result::Result<T, E>;

/// Whether a value only holds the place of an optional field, and so is read as absent. It is given
/// the field's tag and its type's. Either is [`Tag::EOC`] for an untagged CHOICE.
pub(crate) type IsPlaceholder = fn(field: Tag, of_type: Tag, value: &Tlv) -> bool;

pub(crate) struct Reader<'a> {
    /// The values still to read at this level.
    rest: Tlvs<'a>,
    depth: usize,
    /// Whether the outermost SEQUENCE has an extension marker. No inner one has, in QSIG.
    extensible: bool,
    is_placeholder: IsPlaceholder,
    /// Where the latest value started, which is where a fault is reported.
    latest: usize,
    /// What was read at this level, if an explanation was asked for.
    nodes: Option<Vec<Node>>,
}

impl<'a> Reader<'a> {
    pub fn new(tlv: &Tlv<'a>) -> Self {
        Self {
            rest: tlv.alone(),
            depth: 0,
            extensible: false,
            is_placeholder: |_, _, _| false,
            latest: tlv.span.start,
            nodes: None,
        }
    }

    pub fn extensible(self, extensible: bool) -> Self {
        Self { extensible, ..self }
    }

    pub fn with_placeholders(self, is_placeholder: IsPlaceholder) -> Self {
        Self { is_placeholder, ..self }
    }

    /// Keeps what is read, for [`Self::into_node`].
    pub fn recording(self) -> Self {
        Self { nodes: Some(Vec::new()), ..self }
    }

    /// The value that was read, or as much of it as came before the fault.
    pub fn into_node(self) -> Option<Node> {
        self.nodes?.pop()
    }

    pub fn read<T: Decode>(&mut self) -> Result<T, DecodeError> {
        T::decode(self).map_err(|error| DecodeError::new(self.latest, cause(&error)))
    }

    /// Reads a value whose own tag has been replaced by an implicit one.
    pub fn read_implicit<T: Decode>(&mut self, tag: Tag) -> Result<T, DecodeError> {
        T::decode_with_tag(self, tag).map_err(|error| DecodeError::new(self.latest, cause(&error)))
    }

    fn fail(&mut self, error: DecodeError) -> RasnError {
        self.latest = error.offset;
        RasnError::custom(error.cause, Codec::Ber)
    }

    fn fail_here(&mut self, cause: impl Into<String>) -> RasnError {
        self.fail(DecodeError::new(self.rest.offset(), cause))
    }

    fn peek_tag(&mut self) -> Result<Option<Tag>> {
        let next = self.rest.peek().transpose().map_err(|error| self.fail(error))?;
        Ok(next.map(|tlv| tlv.tag))
    }

    /// Takes the next value, which must bear `tag` unless that is [`Tag::EOC`].
    fn take(&mut self, tag: Tag) -> Result<Tlv<'a>> {
        self.latest = self.rest.offset();
        match self.rest.next() {
            Some(Ok(tlv)) if tlv.tag == tag || tag == Tag::EOC => Ok(tlv),
            Some(Ok(tlv)) => {
                let cause = format!("expected {}, found {}", show_tag(tag), show_tag(tlv.tag));
                Err(RasnError::custom(cause, Codec::Ber))
            }
            Some(Err(error)) => Err(self.fail(error)),
            None => Err(self.fail_here("a mandatory value is missing")),
        }
    }

    fn record(&mut self, tlv: &Tlv, value: impl FnOnce() -> Option<String>, children: Vec<Node>) {
        if let Some(nodes) = &mut self.nodes {
            let (tag, span) = (tlv.tag, tlv.span.clone());
            nodes.push(Node { tag, span, names: Vec::new(), value: value(), children });
        }
    }

    fn recorded(&self) -> usize {
        self.nodes.as_ref().map_or(0, Vec::len)
    }

    /// Runs `read`, then amends the node that it recorded, even if it failed half-way.
    fn amending<T>(
        &mut self,
        read: impl FnOnce(&mut Self) -> Result<T>,
        amend: impl FnOnce(&mut Node),
    ) -> Result<T> {
        let index = self.recorded();
        let result = read(self);
        if let Some(node) = self.nodes.as_mut().and_then(|nodes| nodes.get_mut(index)) {
            amend(node);
        }
        result
    }

    /// Has rasn read a string, which BER allows to come in segments.
    fn string<T>(
        &mut self,
        tag: Tag,
        read: impl FnOnce(&mut Ber<'a>) -> Result<T>,
        show: impl FnOnce(&T) -> String,
    ) -> Result<T> {
        let tlv = self.take(tag)?;
        let value = read(&mut Ber::new(tlv.octets(), DecoderOptions::ber()))?;
        self.record(&tlv, || Some(show(&value)), Vec::new());
        Ok(value)
    }

    /// Has rasn read a value that is never constructed.
    fn primitive<T>(
        &mut self,
        tag: Tag,
        read: impl FnOnce(&mut Ber<'a>) -> Result<T>,
        show: impl FnOnce(&T) -> String,
    ) -> Result<T> {
        let read = |ber: &mut Ber<'a>| match ber.remaining().first() {
            Some(identifier) if identifier & 0x20 == 0 => read(ber),
            _ => Err(RasnError::custom("the value must be primitive", Codec::Ber)),
        };
        self.string(tag, read, show)
    }

    fn constructed<T>(&mut self, tag: Tag, read: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let tlv = self.take(tag)?;
        if !tlv.constructed {
            return Err(RasnError::custom("the value must be constructed", Codec::Ber));
        }
        if self.depth >= MAX_DEPTH {
            return Err(self.fail(too_deep(tlv.span.start)));
        }
        let outer = std::mem::replace(&mut self.rest, tlv.children());
        let siblings = self.nodes.as_mut().map(std::mem::take);
        self.depth += 1;
        let result = read(self).and_then(|value| self.finish().map(|()| value));
        self.depth -= 1;
        self.rest = outer;
        let children = std::mem::replace(&mut self.nodes, siblings).unwrap_or_default();
        self.record(&tlv, || None, children);
        result
    }

    /// Deals with what follows the last known field.
    fn finish(&mut self) -> Result<()> {
        while let Some(tag) = self.peek_tag()? {
            if !(self.extensible && self.depth == 1) {
                return Err(self.fail_here(format!("{} does not belong here", show_tag(tag))));
            }
            self.decode_any(Tag::EOC)?;
        }
        Ok(())
    }

    /// Reads a value only if the next tag is `tag` or, for a CHOICE, one of `D`'s.
    fn optional<D: Decode>(
        &mut self,
        tag: Tag,
        read: impl FnOnce(&mut Self) -> Result<D>,
    ) -> Result<Option<D>> {
        if let Some(Ok(next)) = self.rest.peek()
            && (self.is_placeholder)(tag, D::TAG, &next)
        {
            let skip = |this: &mut Self| this.decode_any(Tag::EOC).map(|_| None);
            return self.amending(skip, |node| node.names.push("placeholder"));
        }
        let present = self.peek_tag()?.is_some_and(|next| {
            next == tag || (tag == Tag::EOC && TagTree::tag_contains(&next, &[D::TAG_TREE]))
        });
        present.then(|| read(self)).transpose()
    }

    fn unused<T>(&mut self) -> Result<T> {
        Err(self.fail_here("no QSIG operation has a value of this type"))
    }
}

/// The innermost cause, after the name of the innermost field.
fn cause(mut error: &RasnError) -> String {
    let mut field = None;
    while let DecodeErrorKind::FieldError { name, nested } = &*error.kind {
        field = name.rsplit('.').next().filter(|name| name.parse::<u8>().is_err()).or(field);
        error = nested;
    }
    let cause = match &*error.kind {
        DecodeErrorKind::Custom { msg } => msg.clone(),
        DecodeErrorKind::DiscriminantValueNotFound { discriminant } => {
            format!("{discriminant} is not one of its values")
        }
        DecodeErrorKind::ValueConstraintNotSatisfied { value, expected } => {
            format!("{value} is outside {expected}")
        }
        DecodeErrorKind::SizeConstraintNotSatisfied { size: Some(size), expected } => {
            format!("its size is {size}, outside {expected}")
        }
        other => other.to_string(),
    };
    field.map_or_else(|| cause.clone(), |field| format!("{}: {cause}", field.replace('_', " ")))
}

/// The methods of [`Decoder`] for types that these services do not have.
macro_rules! unused {
    ($($method:ident($($argument:ty),*) -> $type:ident;)*) => {
        $(fn $method(&mut self, $(_: $argument),*) -> Result<types::$type> {
            self.unused()
        })*
    };
}

impl<'a> Decoder for Reader<'a> {
    type Ok = ();
    type Error = RasnError;
    type AnyDecoder<const R: usize, const E: usize> = Self;

    fn codec(&self) -> Codec {
        Codec::Ber
    }

    /// An open type may be absent: an extension need not have an argument.
    fn decode_any(&mut self, _: Tag) -> Result<types::Any> {
        if self.rest.is_empty() {
            return Ok(types::Any::new(Vec::new()));
        }
        let tlv = self.take(Tag::EOC)?;
        self.record(&tlv, || Some(hex::encode(tlv.octets())), Vec::new());
        Ok(types::Any::new(tlv.octets().to_vec()))
    }

    fn decode_bool(&mut self, tag: Tag) -> Result<bool> {
        self.primitive(tag, |ber| ber.decode_bool(tag), bool::to_string)
    }

    fn decode_null(&mut self, tag: Tag) -> Result<()> {
        self.primitive(tag, |ber| ber.decode_null(tag), |()| "NULL".to_owned())
    }

    fn decode_integer<I: types::IntegerType>(&mut self, tag: Tag, c: &Constraints) -> Result<I> {
        self.primitive(tag, |ber| ber.decode_integer(tag, c), I::to_string)
    }

    fn decode_enumerated<E: Enumerated>(&mut self, tag: Tag) -> Result<E> {
        let show = |value: &E| format!("{} ({})", value.identifier(), value.discriminant());
        self.primitive(tag, |ber| ber.decode_enumerated(tag), show)
    }

    fn decode_object_identifier(&mut self, tag: Tag) -> Result<types::ObjectIdentifier> {
        self.primitive(tag, |ber| ber.decode_object_identifier(tag), |oid| oid.to_string())
    }

    fn decode_octet_string<'b, T>(&'b mut self, tag: Tag, c: &Constraints) -> Result<T>
    where
        T: From<&'b [u8]> + From<Vec<u8>>,
    {
        let read = |ber: &mut Ber<'a>| ber.decode_octet_string::<Vec<u8>>(tag, c);
        let show = |octets: &Vec<u8>| match crate::mid::from_bmp(octets) {
            Some(text) if tag == Tag::BMP_STRING => format!("{text:?}"),
            _ => show_octets(octets),
        };
        self.string(tag, read, show).map(T::from)
    }

    /// Digits are a `String` too, under an implicit tag, and have their own alphabet.
    fn decode_utf8_string(&mut self, tag: Tag, c: &Constraints) -> Result<String> {
        let read = |ber: &mut Ber<'a>| {
            let text = String::from_utf8(ber.decode_octet_string(tag, c)?).ok();
            let (text, cause) = match tag {
                Tag::UTF8_STRING => (text, "the text is not UTF-8"),
                _ => (text.filter(|text| crate::number::is_numeric(text)), "these are not digits"),
            };
            text.ok_or_else(|| RasnError::custom(cause, Codec::Ber))
        };
        self.string(tag, read, |text| format!("{text:?}"))
    }

    fn decode_sequence<const RC: usize, const EC: usize, D, DF, F>(
        &mut self,
        tag: Tag,
        _: Option<DF>,
        read: F,
    ) -> Result<D>
    where
        D: Constructed<RC, EC>,
        DF: FnOnce() -> D,
        F: FnOnce(&mut Self) -> Result<D>,
    {
        self.amending(|this| this.constructed(tag, read), |node| node.name_fields(&D::FIELDS))
    }

    fn decode_sequence_of<D: Decode>(&mut self, tag: Tag, c: &Constraints) -> Result<Vec<D>> {
        let start = self.rest.offset();
        let items = self.constructed(tag, |this| {
            std::iter::from_fn(|| (!this.rest.is_empty()).then(|| D::decode(this)))
                .collect::<Result<Vec<_>>>()
        })?;
        match c.size() {
            Some(size) if !size.constraint.contains(&items.len()) => {
                let cause = format!("{} items, not {}", items.len(), *size.constraint);
                Err(self.fail(DecodeError::new(start, cause)))
            }
            _ => Ok(items),
        }
    }

    fn decode_choice<D: types::DecodeChoice>(&mut self, _: &Constraints) -> Result<D> {
        let Some(tag) = self.peek_tag()? else {
            return Err(self.fail_here("a mandatory value is missing"));
        };
        let mut alternatives = D::VARIANTS.iter().zip(D::IDENTIFIERS);
        match alternatives.find(|(tags, _)| TagTree::tag_contains(&tag, &[**tags])) {
            Some((_, name)) => {
                self.amending(|this| D::from_tag(this, tag), |node| node.names.insert(0, name))
            }
            None => Err(self.fail_here(format!("{} does not belong here", show_tag(tag)))),
        }
    }

    fn decode_explicit_prefix<D: Decode>(&mut self, tag: Tag) -> Result<D> {
        self.amending(|this| this.constructed(tag, D::decode), Node::absorb_child)
    }

    fn decode_optional_with_explicit_prefix<D: Decode>(&mut self, tag: Tag) -> Result<Option<D>> {
        self.optional(tag, |this| this.decode_explicit_prefix(tag))
    }

    fn decode_optional<D: Decode>(&mut self) -> Result<Option<D>> {
        self.optional(D::TAG, D::decode)
    }

    fn decode_optional_with_tag<D: Decode>(&mut self, tag: Tag) -> Result<Option<D>> {
        self.optional(tag, |this| D::decode_with_tag(this, tag))
    }

    fn decode_optional_with_constraints<D: Decode>(
        &mut self,
        c: &Constraints,
    ) -> Result<Option<D>> {
        self.optional(D::TAG, |this| D::decode_with_constraints(this, c))
    }

    fn decode_optional_with_tag_and_constraints<D: Decode>(
        &mut self,
        tag: Tag,
        c: &Constraints,
    ) -> Result<Option<D>> {
        self.optional(tag, |this| D::decode_with_tag_and_constraints(this, tag, c))
    }

    unused! {
        decode_bit_string(Tag, &Constraints) -> BitString;
        decode_bmp_string(Tag, &Constraints) -> BmpString;
        decode_general_string(Tag, &Constraints) -> GeneralString;
        decode_graphic_string(Tag, &Constraints) -> GraphicString;
        decode_ia5_string(Tag, &Constraints) -> Ia5String;
        decode_numeric_string(Tag, &Constraints) -> NumericString;
        decode_printable_string(Tag, &Constraints) -> PrintableString;
        decode_teletex_string(Tag, &Constraints) -> TeletexString;
        decode_visible_string(Tag, &Constraints) -> VisibleString;
        decode_generalized_time(Tag) -> GeneralizedTime;
        decode_utc_time(Tag) -> UtcTime;
        decode_date(Tag) -> Date;
    }

    fn decode_real<R: types::RealType>(&mut self, _: Tag, _: &Constraints) -> Result<R> {
        self.unused()
    }

    fn decode_set_of<D>(&mut self, _: Tag, _: &Constraints) -> Result<types::SetOf<D>> {
        self.unused()
    }

    fn decode_set<const RL: usize, const EL: usize, FIELDS, SET, D, F>(
        &mut self,
        _: Tag,
        _: D,
        _: F,
    ) -> Result<SET> {
        self.unused()
    }

    fn decode_extension_addition_with_explicit_tag_and_constraints<D>(
        &mut self,
        _: Tag,
        _: &Constraints,
    ) -> Result<Option<D>> {
        self.unused()
    }

    fn decode_extension_addition_with_tag_and_constraints<D>(
        &mut self,
        _: Tag,
        _: &Constraints,
    ) -> Result<Option<D>> {
        self.unused()
    }

    fn decode_extension_addition_group<const RL: usize, const EL: usize, D>(
        &mut self,
    ) -> Result<Option<D>> {
        self.unused()
    }
}
