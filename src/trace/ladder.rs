//! Draws messages as a ladder, a line at a time: SIP on the left, the gateway, QSIG on the right.

use chrono::Local;

use super::{Direction, Step};

const TIME: usize = 12;
const ADDRESS: usize = 21;
const SIP_ARROW: usize = 30;
const QSIG_ARROW: usize = 40;

/// The line that names the columns.
pub fn heading() -> String {
    let left = format!("{:TIME$} {:>ADDRESS$}", "time", "SIP peer");
    format!("{left}{:SIP_ARROW$}sipinx{:QSIG_ARROW$}link\n", "", "")
}

/// The line for one message. The cause of a failure follows its arrow.
pub fn rung(step: &Step) -> String {
    let time = step.at.with_timezone(&Local).format("%H:%M:%S%.3f");
    let (peer, received) = (&step.peer, step.direction == Direction::Received);
    let cause = step.cause.as_ref().map(|cause| format!("  {cause}")).unwrap_or_default();
    if step.protocol == "sip" {
        format!("{time} {peer:>ADDRESS$} |{}|{cause}\n", arrow(&step.summary, SIP_ARROW, received))
    } else {
        let arrow = arrow(&step.summary, QSIG_ARROW, !received);
        format!("{time} {:ADDRESS$}  {:SIP_ARROW$}|{arrow}| {peer}{cause}\n", "", "")
    }
}

fn arrow(label: &str, width: usize, rightwards: bool) -> String {
    let (start, end) = if rightwards { ("--", "->") } else { ("<-", "--") };
    format!("{start}{:-<1$}{end}", format!(" {label} "), width - 4)
}
