//! Voicemail servers.
