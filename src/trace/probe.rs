//! One operation, sent down one link.
