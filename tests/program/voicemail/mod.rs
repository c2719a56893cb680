//! Tests: voicemail.
