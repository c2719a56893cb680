//! The mid service.
