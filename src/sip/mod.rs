//! The sip.
