//! The codec of sipinx.
