//! The least that the far end of each binary tunnel must do, on a line that loses nothing.

use super::Tunnel;

fn two_octets(length: usize) -> [u8; 2] {
    u16::try_from(length).unwrap().to_be_bytes()
}

fn length_at(octets: &[u8], offset: usize) -> Option<usize> {
    Some(u16::from_be_bytes(*octets.get(offset..)?.first_chunk()?).into())
}

pub struct Tpkt;

impl Tunnel for Tpkt {
    fn length(&self, stream: &[u8]) -> Option<usize> {
        length_at(stream, 2)
    }

    fn receive(&mut self, frame: &[u8], _: &mut Vec<Vec<u8>>) -> Option<Vec<u8>> {
        Some(frame[4..].to_vec())
    }

    fn frame(&mut self, message: &[u8]) -> Option<Vec<u8>> {
        Some([&[3, 0], &two_octets(message.len() + 4), message].concat())
    }
}

pub struct Qpkt;

impl Tunnel for Qpkt {
    fn length(&self, stream: &[u8]) -> Option<usize> {
        Tpkt.length(stream)
    }

    fn receive(&mut self, frame: &[u8], _: &mut Vec<Vec<u8>>) -> Option<Vec<u8>> {
        Some(frame[6..][..length_at(frame, 4)?].to_vec())
    }

    fn frame(&mut self, message: &[u8]) -> Option<Vec<u8>> {
        Tpkt.frame(&[&two_octets(message.len()), message].concat())
    }
}

/// A signalling gateway whose D channel is interface 3. Its data link has TEI 1, whichever is asked for.
pub struct Iua;

impl Iua {
    const ADDRESS: [u8; 16] = [0, 1, 0, 8, 0, 0, 0, 3, 0, 5, 0, 8, 0, 3, 0, 0];

    fn message(class: u8, kind: u8, parameters: &[u8]) -> Vec<u8> {
        [&[1, 0, class, kind, 0, 0][..], &two_octets(parameters.len() + 8), parameters].concat()
    }
}

impl Tunnel for Iua {
    fn length(&self, stream: &[u8]) -> Option<usize> {
        length_at(stream, 6)
    }

    fn receive(&mut self, frame: &[u8], replies: &mut Vec<Vec<u8>>) -> Option<Vec<u8>> {
        let (class, parameters) = (frame[2], &frame[8..]);
        let answer = match (class, frame[3]) {
            (3, 1) => 4,
            (3, 3) => 6,
            (5, 5) => {
                replies.push(Self::message(5, 7, &Self::ADDRESS));
                return None;
            }
            (4, 1) => 3,
            _ => {
                let data = parameters.strip_prefix(&Self::ADDRESS)?;
                return Some(data[4..length_at(data, 2)?].to_vec());
            }
        };
        replies.push(Self::message(class, answer, parameters));
        None
    }

    fn frame(&mut self, message: &[u8]) -> Option<Vec<u8>> {
        let mut parameters =
            [&Self::ADDRESS[..], &[0, 0x0e], &two_octets(message.len() + 4), message].concat();
        parameters.resize(parameters.len().next_multiple_of(4), 0);
        Some(Self::message(5, 2, &parameters))
    }
}

/// The network side. Its counters are kept as they are sent: doubled.
#[derive(Default)]
pub struct Lapd {
    next: u8,
    expected: u8,
}

impl Tunnel for Lapd {
    fn receive(&mut self, frame: &[u8], replies: &mut Vec<Vec<u8>>) -> Option<Vec<u8>> {
        match *frame {
            [0, 1, 0x7f] => replies.push(vec![0, 1, 0x73]),
            [0, 1, number, _, ref message @ ..] if number == self.expected => {
                self.expected = number.wrapping_add(2);
                replies.push(vec![0, 1, 1, self.expected]);
                return Some(message.to_vec());
            }
            [0, 1, 1, poll] if poll & 1 == 1 => replies.push(vec![0, 1, 1, self.expected | 1]),
            _ => {}
        }
        None
    }

    fn frame(&mut self, message: &[u8]) -> Option<Vec<u8>> {
        let frame = [&[2, 1, self.next, self.expected], message].concat();
        self.next = self.next.wrapping_add(2);
        Some(frame)
    }
}
