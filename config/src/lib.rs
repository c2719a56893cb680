//! The config of sipinx.
