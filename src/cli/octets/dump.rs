//! Dumps with an offset at the start of each line, as Wireshark, tcpdump, xxd and hexdump write.

/// Each dump's octets. None unless every line is a dump's, and the offsets add up.
pub(super) fn read(lines: &[String]) -> Option<Vec<Vec<u8>>> {
    let mut dumps: Vec<Vec<u8>> = Vec::new();
    for line in lines.iter().filter(|line| !line.is_empty()) {
        let (label, rest) = line.split_once(char::is_whitespace).unwrap_or((line, ""));
        let digits = label.trim_start_matches("0x").trim_end_matches(':');
        let offset = usize::from_str_radix(digits, 16).ok().filter(|_| digits.len() >= 4)?;
        // The text column starts after a wider gap than any between octets.
        let gap = if label.ends_with(':') { "  " } else { "   " };
        let column = rest.trim_start().split(gap).next()?.split('|').next()?;
        let digits: String = column.split_whitespace().collect();
        if offset == 0 {
            dumps.push(Vec::new());
        }
        let dump = dumps.last_mut().filter(|dump| dump.len() == offset)?;
        dump.extend(hex::decode(digits.get(..32).unwrap_or(&digits)).ok()?);
    }
    // Plain hexadecimal that starts with 0000 is no message either way.
    Some(dumps).filter(|dumps| dumps.first().is_some_and(|first| !first.is_empty()))
}
