//! Tones that tell who hears whom. Each is a square wave at 8 kHz, so its sign is all that is read.

use std::path::Path;

use super::wait_until;

const RATE: usize = 8000;
/// A quarter of a second.
const WINDOW: usize = RATE / 4;

/// A pitch, in hertz.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Tone(pub usize);

impl Tone {
    /// Whether each sample is positive.
    pub fn signs(self) -> impl Iterator<Item = bool> {
        (0..).map(move |nth| (nth * 2 * self.0 / RATE).is_multiple_of(2))
    }

    /// Two minutes of it, as 16-bit mono.
    pub fn write_wav(self, path: &Path) {
        let second = self.signs().take(RATE).map(|is_up| if is_up { 8000_i16 } else { -8000 });
        let data = second.flat_map(i16::to_le_bytes).collect::<Vec<_>>().repeat(120);
        let word = |value: usize| u32::try_from(value).unwrap().to_le_bytes();
        let format = [16, 0x1_0001, RATE, 2 * RATE, 0x10_0002].map(word);
        let (whole, length) = (word(data.len() + 36), word(data.len()));
        let parts: [&[u8]; 7] =
            [b"RIFF", &whole, b"WAVEfmt ", format.as_flattened(), b"data", &length, &data];
        std::fs::write(path, parts.concat()).unwrap();
    }

    /// Waits until this tone ends a recording that grows. What it holds already does not count.
    #[track_caller]
    pub fn wait_in(self, recording: impl Fn() -> Vec<bool>) {
        let mut before = recording().len();
        wait_until(&format!("{self:?}"), || {
            let signs = recording();
            // A recorder may start afresh when the session changes.
            before = if signs.len() < before { 0 } else { before };
            signs[before..].last_chunk::<WINDOW>().is_some_and(|window| {
                let crossings = window.windows(2).filter(|pair| pair[0] != pair[1]).count();
                (crossings * RATE / WINDOW / 2).abs_diff(self.0) <= 10
            })
        });
    }
}

/// The signs of a 16-bit mono recording.
pub fn signs_in_wav(path: &Path) -> Vec<bool> {
    let octets = std::fs::read(path).unwrap_or_default();
    octets.iter().skip(45).step_by(2).map(|high| high & 0x80 == 0).collect()
}
