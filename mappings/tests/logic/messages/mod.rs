//! Message centre monitoring and mailbox identification.
