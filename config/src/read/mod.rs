//! The reading mechanism that every section shares.
//!
//! A section asks a [`Section`] for each of its keys, by type. A mistake is noted with its line
//! and reading goes on, so one pass finds them all; a key that nobody asked for is a mistake too.
//! A new key is a field and one line:
//!
//! ```text
//! window: section.within("window", 1..=1024).unwrap_or(32),
//! ```
//!
//! A new type implements [`Value`], or uses [`choice!`] if it is one of a few words. What can be
//! judged only against other sections goes in the section's `check`, which gets a [`Check`].

mod check;
mod document;
mod section;
mod value;

pub(crate) use check::{Check, Protocol};
pub(crate) use document::Document;
pub(crate) use section::Section;
pub use value::HostPort;
pub(crate) use value::{StandIn, Value, choice, choose, quoted};
