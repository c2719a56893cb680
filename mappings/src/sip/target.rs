//! A user's phones as the targets of a request (RFC 3261, section 16.5; RFC 5626, section 7).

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
    /// For each of the terminal's phones, its contacts and their paths, in the order to try them.
    pub(crate) fn phones(&self, terminal: PisnNumber) -> Vec<Vec<(&str, &super::ReturnPath)>> {
        let flows =
            self.targets(terminal).into_iter().map(|it| [it.binding].into_iter().chain(it.spares));
        flows.map(|flows| flows.map(|it| (it.uri(), &it.path)).collect()).collect()
    }

    /// The terminal's phones, each once: the newest first, and those that seem dead last.
    pub(super) fn targets(&self, terminal: PisnNumber) -> Vec<Target<'_>> {
        let mut targets: Vec<Target> = Vec::new();
        for flow in binding::of(self, terminal).iter().rev() {
            match targets.iter_mut().find(|target| target.binding.phone == flow.phone) {
                Some(target) => target.add(flow),
                None => targets.push(Target { binding: flow, spares: Vec::new() }),
            }
        }
        targets.sort_by_key(|target| target.binding.dead);
        targets
    }
}

impl<'a> Target<'a> {
    /// Flows that work go first, in the order of their reg-ids.
    fn add(&mut self, mut flow: &'a Binding) {
        let rank = |flow: &Binding| (flow.dead, flow.instance.as_ref().map(|it| it.reg_id));
        if rank(flow) < rank(self.binding) {
            std::mem::swap(&mut flow, &mut self.binding);
        }
        self.spares.push(flow);
        self.spares.sort_by_key(|flow| rank(flow));
    }
}
