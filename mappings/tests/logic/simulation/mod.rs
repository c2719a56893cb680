//! A whole network under random moves and faults.
