//! The pum service.
