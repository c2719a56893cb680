//! `[[user]]`, and the one validation that the file, a CSV import and the API share.

mod fields;
mod section;
mod validate;

pub(crate) use fields::{FIELDS, Field, Kind};
pub use fields::{differing_keys, user_from_fields};
pub(crate) use section::ConfiguredUsers;
pub(crate) use validate::{Claims, reserved};
pub use validate::{UserFault, check_user, has_home, validate_user};
