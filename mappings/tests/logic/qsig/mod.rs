//! Signalling connections, remote operations and transit.
