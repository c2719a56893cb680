//! The mcm service.
