//! Cuts a stream into messages (RFC 3261 section 18.3) and keep-alives (RFC 5626 section 4.4.1).

use bytes::{Buf, BytesMut};

use crate::sip::{Problem, frame_length};

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Frame {
    Message(Vec<u8>),
    /// A double CRLF, which wants a single one back.
    Ping,
}

#[derive(Default)]
pub(super) struct Framer {
    pub buffer: BytesMut,
    /// The length of the message being gathered, once its head has told us.
    length: Option<usize>,
    /// One line end has come since the last message or ping.
    half_ping: bool,
}

impl Framer {
    pub fn next(&mut self, max: usize) -> Result<Option<Frame>, Problem> {
        while let Some(&filler @ (b'\r' | b'\n' | 0)) = self.buffer.first() {
            self.buffer.advance(1);
            if filler == b'\n' {
                self.half_ping = !self.half_ping;
                if !self.half_ping {
                    return Ok(Some(Frame::Ping));
                }
            }
        }
        if self.length.is_none() {
            self.length = frame_length(&self.buffer, max)?;
        }
        let Some(message) = self.length.and_then(|length| self.buffer.get(..length)) else {
            return Ok(None);
        };
        let message = message.to_vec();
        self.buffer.advance(message.len());
        (self.length, self.half_ping) = (None, false);
        Ok(Some(Frame::Message(message)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MESSAGE: &[u8] = b"INFO sip:a SIP/2.0\r\nl:\r\n 6\r\n\r\n\0\r\n\r\n\xff";

    #[test]
    fn frames_are_the_same_however_the_stream_is_cut() {
        let stream = [b"\r\n", MESSAGE, b"\0\0\0\0\r\n\r\n", MESSAGE, MESSAGE].concat();
        for size in 1..=stream.len() {
            let (mut framer, mut frames) = (Framer::default(), Vec::new());
            for piece in stream.chunks(size) {
                framer.buffer.extend_from_slice(piece);
                frames.extend(std::iter::from_fn(|| framer.next(100).unwrap()));
            }
            let message = || Frame::Message(MESSAGE.to_vec());
            assert_eq!(frames, [message(), Frame::Ping, message(), message()], "by {size}");
        }
    }

    #[test]
    fn a_message_past_the_limit_is_refused_before_it_has_all_come() {
        let announced = b"INFO sip:a SIP/2.0\r\nl: 99999999999999999999999\r\n\r\n";
        for start in [&announced[..], &[b'a'; 101]] {
            let mut framer = Framer { buffer: start.into(), ..Framer::default() };
            assert_eq!(framer.next(100), Err(Problem::TooLarge(100)));
        }
    }
}
