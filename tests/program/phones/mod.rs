//! Tests: phones.
