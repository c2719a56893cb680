//! The mappings of sipinx.
