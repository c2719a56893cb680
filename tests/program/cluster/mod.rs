//! A cluster on real etcd members.

mod election;
pub mod etcd;
mod security;
