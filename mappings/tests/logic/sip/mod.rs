//! The registrar, notifier and redirect server.
