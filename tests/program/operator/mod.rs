//! What an operator does: the configuration, the commands, the API and the console.

mod configuration;
