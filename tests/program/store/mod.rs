//! The store: what it keeps, through restarts, crashes, damage and a full disk.

pub mod driver;
mod sled;
mod suite;

/// How often to repeat a fault: `usual`, or as `SIPINX_ROUNDS` says.
pub fn rounds(usual: usize) -> usize {
    std::env::var("SIPINX_ROUNDS").map_or(usual, |rounds| rounds.parse().unwrap())
}
