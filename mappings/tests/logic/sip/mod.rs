//! What phones see of a node.

pub mod phone;

pub use phone::Phone;
