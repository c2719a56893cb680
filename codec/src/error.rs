//! Why octets could not be read, or a value could not be written.

/// Octets that could not be read: where, and why.
#[derive(Clone, Debug, PartialEq, Eq, serde::Serialize, thiserror::Error)]
#[error("at offset {offset}: {cause}")]
pub struct DecodeError {
    /// Counted from the first octet that the decoder was given.
    pub offset: usize,
    /// What is wrong there. It never quotes a PIN or a password.
    pub cause: String,
}

impl DecodeError {
    pub(crate) fn new(offset: usize, cause: impl Into<String>) -> Self {
        Self { offset, cause: cause.into() }
    }
}

/// A value that has no valid encoding.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum EncodeError {
    /// The contents of an information element would take this many octets.
    #[error("an information element holds at most 255 octets, and this one needs {0}")]
    TooLong(usize),
    /// A field is outside the range, size or alphabet that its standard allows.
    #[error("{0}")]
    Invalid(String),
}

impl From<rasn::error::EncodeError> for EncodeError {
    fn from(error: rasn::error::EncodeError) -> Self {
        Self::Invalid(error.kind.to_string())
    }
}
