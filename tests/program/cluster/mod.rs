//! A cluster on real etcd members.

mod election;
pub mod etcd;
mod example;
mod floating;
mod security;
mod take_over;
