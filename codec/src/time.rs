//! The time at which a message was left (TimeStamp in ETSI TS 102 255 6.3.1).

use std::fmt;

use chrono::{DateTime, Datelike, NaiveDateTime, TimeDelta, Timelike, Utc};
use rasn::types::{Constraints, Identifier, Tag};
use serde::{Deserialize, Serialize};

/// A date and time to the second, with its zone if the sender gave one.
///
/// An exchange that gives no zone means its own local time, which is not UTC.
///
/// ```
/// use sipinx_codec::TimeStamp;
///
/// let local: TimeStamp = "199706211945".parse()?;
/// assert_eq!(local.to_utc(), None);
/// let zoned: TimeStamp = "19970621194530-0500".parse()?;
/// assert_eq!(zoned.to_utc().map(|utc| utc.to_string()).as_deref(), Some("1997-06-22 00:45:30 UTC"));
/// # Ok::<(), String>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct TimeStamp {
    /// What the sender's clock showed.
    pub time: NaiveDateTime,
    /// How many minutes that clock is ahead of UTC, if the sender said.
    pub utc_offset: Option<i16>,
}

impl TimeStamp {
    /// A time in UTC.
    pub fn utc(time: DateTime<Utc>) -> Self {
        Self { utc_offset: Some(0), ..Self::local(time.naive_utc()) }
    }

    /// A time with no zone.
    pub fn local(time: NaiveDateTime) -> Self {
        Self { time: time.with_nanosecond(0).unwrap_or(time), utc_offset: None }
    }

    /// The instant, if the zone is known.
    pub fn to_utc(self) -> Option<DateTime<Utc>> {
        let offset = TimeDelta::minutes(self.utc_offset?.into());
        Some(self.time.checked_sub_signed(offset)?.and_utc())
    }

    fn is_encodable(self) -> bool {
        (0..=9999).contains(&self.time.year())
            && self.utc_offset.is_none_or(|minutes| minutes.unsigned_abs() < 24 * 60)
    }
}

/// Reads a GeneralizedTime.
impl std::str::FromStr for TimeStamp {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let parsed = rasn::ber::de::Decoder::parse_any_generalized_time_string(text.to_owned())
            .map_err(|_| format!("{text:?} is not a time such as 19970621194530"))?;
        // rasn reads a time with no zone as UTC.
        let utc_offset = i16::try_from(parsed.offset().local_minus_utc() / 60)
            .ok()
            .filter(|_| text.contains(['Z', '+', '-']));
        Ok(Self { utc_offset, ..Self::local(parsed.naive_local()) })
    }
}

/// Writes a GeneralizedTime.
impl fmt::Display for TimeStamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.time.format("%Y%m%d%H%M%S"))?;
        match self.utc_offset {
            None => Ok(()),
            Some(0) => f.write_str("Z"),
            Some(offset) => {
                let (sign, minutes) = (if offset < 0 { '-' } else { '+' }, offset.unsigned_abs());
                write!(f, "{sign}{:02}{:02}", minutes / 60, minutes % 60)
            }
        }
    }
}

impl rasn::AsnType for TimeStamp {
    const TAG: Tag = Tag::GENERALIZED_TIME;
}

impl rasn::Decode for TimeStamp {
    fn decode_with_tag_and_constraints<D: rasn::Decoder>(
        decoder: &mut D,
        tag: Tag,
        _: &Constraints,
    ) -> Result<Self, D::Error> {
        let octets: Vec<u8> = decoder.decode_octet_string(tag, &Constraints::NONE)?;
        String::from_utf8_lossy(&octets)
            .parse()
            .map_err(|cause: String| rasn::de::Error::custom(cause, decoder.codec()))
    }
}

impl rasn::Encode for TimeStamp {
    fn encode_with_tag_and_constraints<'b, E: rasn::Encoder<'b>>(
        &self,
        encoder: &mut E,
        tag: Tag,
        _: &Constraints,
        identifier: Identifier,
    ) -> Result<(), E::Error> {
        let text = self.to_string();
        if !self.is_encodable() {
            let cause = format!("{text} has a year or a zone that no time stamp can hold");
            return Err(rasn::enc::Error::custom(cause, encoder.codec()));
        }
        encoder.encode_octet_string(tag, &Constraints::NONE, text.as_bytes(), identifier).map(drop)
    }
}
