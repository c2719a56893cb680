//! What must hold once the network has settled.

use std::collections::BTreeSet;

use sipinx_mappings::LinkName;
use sipinx_mappings::mobility::SessionView;

use super::*;

/// What both databases know of a registration: whose, where, and for which calls.
type Entry = (PisnNumber, PisnNumber, CallOption);

impl Simulation {
    pub(super) fn assert_agreement(&self) {
        let (mut in_hdbs, mut in_vdbs) = (BTreeSet::<Entry>::new(), BTreeSet::<Entry>::new());
        for name in EXCHANGES {
            let node = self.pisn.node(name);
            for view in node.hdb(None) {
                in_hdbs.extend(view.sessions.iter().map(|s| (view.number, s.address, s.option)));
            }
            for view in node.vdb(None) {
                for SessionView { mobility, address, option, .. } in
                    view.visits.iter().map(|v| &v.session)
                {
                    let wireless = *mobility == Mobility::Wtm;
                    let address = if wireless { node.settings().number } else { *address };
                    assert!(in_vdbs.insert((view.number, address, *option)), "twice: {view:?}");
                }
            }
            self.assert_at_rest(name);
            self.assert_pool_matches_phones(name);
        }
        let disputed: Vec<_> = in_hdbs.symmetric_difference(&in_vdbs).collect();
        assert!(disputed.is_empty(), "{disputed:?}\n{}", self.story(disputed[0].0));
        assert!(in_vdbs.len() > 30, "too few registrations to show anything: {}", in_vdbs.len());

        let mut called = BTreeSet::new();
        for (user, ..) in in_vdbs.iter().filter(|(.., option)| *option != CallOption::OutCall) {
            assert!(called.insert(user), "two in-call locations\n{}", self.story(*user));
        }
    }

    /// Every phone has expired by now.
    pub(super) fn assert_nothing_is_left(&mut self) {
        for name in EXCHANGES {
            self.assert_at_rest(name);
            assert_eq!(self.pisn.node(name).mobility_counts().pool_lent, 0, "at {name}");
            let ours = |key: &&String| {
                ["hdb/", "vdb/", "owed/", "resend/owed/"].iter().any(|t| key.starts_with(t))
            };
            let left: Vec<_> = self.pisn.store(name).keys().filter(ours).collect();
            assert!(left.is_empty(), "{name} still stores {left:?}");
        }
    }

    /// No work is left, and no call reference has leaked.
    fn assert_at_rest(&self, name: Name) {
        let node = self.pisn.node(name);
        assert_eq!(node.mobility_counts().registering, 0, "at {name}");
        for view in node.owed(None) {
            assert!(view.owed.iter().all(|owed| owed.state == "held"), "{name} owes {view:?}");
        }
        for far_end in EXCHANGES {
            let load = node.link_load(&LinkName::new(far_end));
            assert_eq!((load.call_references, load.queued), (0, 0), "from {name} to {far_end}");
        }
    }

    /// Each registered terminal has an address of its own, and no other address is out.
    fn assert_pool_matches_phones(&self, name: Name) {
        let node = self.pisn.node(name);
        let visits = node.vdb(None).flat_map(|view| view.visits);
        let leases: BTreeSet<_> = visits.map(|v| (v.terminal, v.session.address)).collect();
        let addresses: BTreeSet<_> = leases.iter().map(|(_, address)| address).collect();
        assert!(leases.iter().all(|(terminal, _)| node.registration(*terminal).is_some()));
        let counts = [addresses.len(), node.mobility_counts().pool_lent, node.registration_count()];
        assert_eq!(counts, [leases.len(); 3], "at {name}");
    }

    fn story(&self, user: PisnNumber) -> String {
        let chapter = |name| {
            let failures = self.pisn.failures(name, user.as_str());
            format!("at {name}: {:?} {failures:#?}\n", self.pisn.node(name).mobility_of(user))
        };
        EXCHANGES.map(chapter).concat()
    }
}
