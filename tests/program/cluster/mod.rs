//! A cluster on real etcd members.

mod ancestry;
mod calls;
mod election;
pub mod etcd;
mod example;
mod floating;
mod journal;
mod security;
mod stalls;
mod take_over;
mod upgrade;
