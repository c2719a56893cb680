//! What SIP voicemail servers see.
