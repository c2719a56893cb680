//! What phones see of a node.

mod phone;

pub use phone::Phone;
