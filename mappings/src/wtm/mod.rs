//! The wtm service.
