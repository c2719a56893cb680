//! `[[user]]`, and the one validation that the file, a CSV import and the API share.

mod fields;
mod section;
mod validate;

pub(crate) use fields::{FIELDS, Kind};
pub use fields::{differing_keys, user_from_fields};
pub(crate) use section::ConfiguredUsers;
pub use validate::{UserFault, check_user, validate_user};
pub(crate) use validate::{clashes, reserved};
