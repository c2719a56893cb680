//! What phones see of a node.

mod busy_office;
mod calls;
mod hot_desking;
mod lamps;
mod notifies;
mod passwords;
pub mod phone;
mod races;
mod reg_events;
mod registration;
mod restless_phones;
mod site;
mod subscriptions;

pub use phone::Phone;
