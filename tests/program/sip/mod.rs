//! Tests: sip.
