//! What a [`Reader`](super::Reader) saw, under the names that the ASN.1 gives it.

use std::ops::Range;

use rasn::types::{Tag, TagTree, fields::Field};

/// One decoded value.
#[derive(Clone, Debug)]
pub(crate) struct Node {
    pub tag: Tag,
    pub span: Range<usize>,
    /// The field's name, then the alternative taken in each CHOICE that it is made of.
    pub names: Vec<&'static str>,
    pub value: Option<String>,
    pub children: Vec<Node>,
}

impl Node {
    /// Names each child after the next field of its SEQUENCE that can bear its tag.
    pub(super) fn name_fields(&mut self, fields: &[Field]) {
        let mut fields = fields.iter();
        for child in &mut self.children {
            let bears = |field: &&Field| {
                let is_open = field.tag_tree == TagTree::empty();
                is_open || TagTree::tag_contains(&child.tag, &[field.tag_tree])
            };
            match fields.find(bears) {
                Some(field) => child.names.insert(0, field.name),
                None if child.names.is_empty() => child.names.push("unknownField"),
                None => {}
            }
        }
    }

    /// Folds an explicit tag and the one value inside it into one node.
    pub(super) fn absorb_child(&mut self) {
        if let Some(inner) = self.children.pop() {
            (self.names, self.value, self.children) = (inner.names, inner.value, inner.children);
        }
    }
}

/// Printable octets as quoted text, and any others in hexadecimal.
pub(crate) fn show_octets(octets: &[u8]) -> String {
    match std::str::from_utf8(octets) {
        Ok(text) if !text.contains(char::is_control) => format!("{text:?}"),
        _ => hex::encode(octets),
    }
}
