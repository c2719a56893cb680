//! What is read from a message, and what is written.

mod bad_input;
mod building;
mod habits;
mod torture;
