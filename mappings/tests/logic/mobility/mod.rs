//! PUM registration and WTM location registration.
