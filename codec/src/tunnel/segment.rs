//! Segmentation and reassembly of a message too long for its link (ECMA-143; Q.931, annex H).
//!
//! A segment repeats the message's call reference, has the type SEGMENT, and opens with a Segmented
//! message element: whether it is the first, how many follow, and the whole message's type.

use std::time::{Duration, Instant};

use super::{Header, MAX_MESSAGE};

const SEGMENT: u8 = 0x60;
const SEGMENTED_MESSAGE: u8 = 0x00;
const FIRST: u8 = 0x80;
const MAX_SEGMENTS: usize = 8;
/// The longest wait for the next segment.
const T314: Duration = Duration::from_secs(4);

/// Why a message was not sent in segments, or a segment was discarded.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum SegmentError {
    /// Either in sending or in receiving.
    #[error("the message needs more than {MAX_SEGMENTS} segments, or {MAX_MESSAGE} octets")]
    TooLong,
    /// It has no header, or no Segmented message element.
    #[error("the message is malformed")]
    Malformed,
    /// The one before it was lost, or another message came between them.
    #[error("a segment is out of sequence")]
    OutOfSequence,
    /// T314 ran out.
    #[error("a segment came more than 4 s after the one before it")]
    Late,
}

/// Cuts a message that is longer than `size` into segments that are not.
pub fn split(message: &[u8], size: usize) -> Result<Vec<Vec<u8>>, SegmentError> {
    let (header, elements) = Header::read(message).ok_or(SegmentError::Malformed)?;
    let overhead = message.len() - elements.len() + 4;
    let room = size.saturating_sub(overhead);
    if room == 0 || elements.len().div_ceil(room) > MAX_SEGMENTS {
        return Err(SegmentError::TooLong);
    }
    let parts = elements.chunks(room);
    let count = parts.len();
    let segment = |(index, part): (usize, &[u8])| {
        let place = (count - index - 1) as u8 | if index == 0 { FIRST } else { 0 };
        let element = [SEGMENTED_MESSAGE, 2, place, header.message_type];
        Header { message_type: SEGMENT, ..header }.with(&[&element, part].concat())
    };
    Ok(parts.enumerate().map(segment).collect())
}

/// The receiving side of one link. Nothing may come between the segments of a message.
#[derive(Debug, Default)]
pub struct Reassembler(Option<Partial>);

#[derive(Debug)]
struct Partial {
    message: Vec<u8>,
    remaining: u8,
    latest: Instant,
}

impl Reassembler {
    /// Takes what the link received, and gives the message that it is or completes.
    pub fn receive(
        &mut self,
        received: Vec<u8>,
        now: Instant,
    ) -> Result<Option<Vec<u8>>, SegmentError> {
        let partial = self.0.take();
        let Some((header @ Header { message_type: SEGMENT, .. }, elements)) =
            Header::read(&received)
        else {
            return Ok(Some(received));
        };
        let &[SEGMENTED_MESSAGE, 2, place, message_type, ref part @ ..] = elements else {
            return Err(SegmentError::Malformed);
        };
        let header = Header { message_type, ..header };
        let remaining = place & !FIRST;
        let continues = |partial: &Partial| {
            partial.remaining == remaining + 1
                && Header::read(&partial.message).is_some_and(|(first, _)| first == header)
        };
        let mut message = match partial.filter(continues) {
            _ if place & FIRST != 0 => header.with(&[]),
            Some(partial) if now.duration_since(partial.latest) <= T314 => partial.message,
            Some(_) => return Err(SegmentError::Late),
            None => return Err(SegmentError::OutOfSequence),
        };
        message.extend(part);
        if usize::from(remaining) >= MAX_SEGMENTS || message.len() > MAX_MESSAGE {
            return Err(SegmentError::TooLong);
        }
        if remaining == 0 {
            return Ok(Some(message));
        }
        self.0 = Some(Partial { message, remaining, latest: now });
        Ok(None)
    }
}
