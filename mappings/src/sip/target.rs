//! A user's phones as the targets of a call (RFC 3261, section 16.5; RFC 5626, section 7).

use super::State;
use super::binding::{self, Binding};
use crate::PisnNumber;

/// One phone to call.
pub(super) struct Target<'a> {
    pub binding: &'a Binding,
    /// The phone's other flows, each to be tried only if the one before has failed.
    pub spares: Vec<&'a Binding>,
}

impl State {
    /// The terminal's phones, each once, newest first.
    pub(super) fn targets(&self, terminal: PisnNumber) -> Vec<Target<'_>> {
        let mut targets: Vec<Target> = Vec::new();
        for flow in binding::of(self, terminal).iter().rev() {
            let urn = |binding: &Binding| binding.instance.clone().map(|instance| instance.urn);
            match targets.iter_mut().find(|it| urn(flow).is_some() && urn(it.binding) == urn(flow))
            {
                Some(target) => {
                    target.spares.insert(0, std::mem::replace(&mut target.binding, flow))
                }
                None => targets.push(Target { binding: flow, spares: Vec::new() }),
            }
        }
        targets
    }
}
