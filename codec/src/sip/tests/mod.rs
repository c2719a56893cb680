//! What is read from a message, and what is written.

mod bad_input;
mod building;
mod habits;
mod messages;
mod torture;

use super::{Parsed, Request, Response, parse};
