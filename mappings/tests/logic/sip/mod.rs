//! What phones see of a node.

mod busy_office;
mod calls;
mod hot_desking;
mod lamps;
pub mod phone;
mod races;
mod reg_events;
mod registration;
mod site;
mod subscriptions;

pub use phone::Phone;
