//! Tests: roaming.
