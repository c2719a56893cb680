//! The configuration of sipinx: typed, validated, and read with every mistake reported at once.
//!
//! [`Config::load`] is the way in. Each section of the file has a module with the same three
//! parts: `read` takes its keys, `check` compares it with the other sections, and `apply` passes
//! it on to the protocol logic. They share one reading mechanism, in `read`. Users may
//! also come from a spreadsheet: see [`csv`].

mod admin;
mod calls;
mod cluster;
mod config;
pub mod csv;
mod link;
mod log;
mod messages;
mod mobility;
mod node;
mod phones;
mod problem;
mod read;
mod sip;
mod text;
mod user;
mod voicemail;

// Whatever a section makes `pub` is part of this crate's surface.
pub use self::{
    admin::*, calls::*, cluster::*, link::*, log::*, messages::*, mobility::*, node::*, phones::*,
    sip::*, voicemail::*,
};
pub use config::Config;
pub use problem::{ConfigError, Problem, Severity};
pub use read::HostPort;
pub use user::{UserFault, check_user, differing_keys, has_home, user_from_fields, validate_user};
