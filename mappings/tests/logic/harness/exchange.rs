//! A node with the program around it: a store, and effects that wait for their commit.

use std::collections::BTreeMap;
use std::time::Duration;

use sipinx_mappings::{
    Effect, Event, LinkName, LinkSettings, Node, Options, Output, PisnNumber, Settings, Time,
    Transaction, User, Write, sip,
};

use super::{Happening, Name, Pisn};

pub(super) struct Exchange {
    pub settings: Settings,
    options: Options,
    users: Vec<User>,
    node: Option<Node>,
    store: BTreeMap<String, Vec<u8>>,
    commit_delay: Duration,
    last_commit: Time,
    writes: Vec<Write>,
    sip: Vec<sip::Effect>,
    failures: Vec<(PisnNumber, String)>,
    transactions: Vec<Transaction>,
}

impl Exchange {
    pub fn next_wake(&self) -> Option<Time> {
        self.node.as_ref()?.next_wake()
    }
}

impl Pisn {
    pub fn add_node(&mut self, name: Name, settings: Settings, users: Vec<User>) {
        let exchange = Exchange {
            settings,
            options: Options::default(),
            users,
            node: None,
            store: BTreeMap::new(),
            commit_delay: Duration::ZERO,
            last_commit: Time::default(),
            writes: Vec::new(),
            sip: Vec::new(),
            failures: Vec::new(),
            transactions: Vec::new(),
        };
        self.nodes.insert(name, exchange);
    }

    /// Edits a node's configuration. A running node reloads it.
    pub fn configure(&mut self, name: Name, edit: impl FnOnce(&mut Settings, &mut Vec<User>)) {
        let exchange = self.exchange(name);
        edit(&mut exchange.settings, &mut exchange.users);
        let (settings, users) = (exchange.settings.clone(), exchange.users.clone());
        let options = exchange.options.clone();
        if self.is_running(name) {
            self.act(name, |node| {
                node.set_options(options);
                node.reconfigure(settings, users);
            });
        }
    }

    /// Edits a node's options, as [`configure`](Self::configure) does its settings.
    pub fn configure_options(&mut self, name: Name, edit: impl FnOnce(&mut Options)) {
        edit(&mut self.exchange(name).options);
        self.configure(name, |_, _| {});
    }

    /// Edits the settings of a node's link to `far_end`.
    pub fn configure_link(&mut self, name: Name, far_end: Name, edit: impl Fn(&mut LinkSettings)) {
        self.configure(name, |settings, _| {
            settings.links.iter_mut().filter(|link| link.name.as_str() == far_end).for_each(edit);
        });
    }

    /// Edits one of a node's configured users.
    pub fn configure_user(&mut self, name: Name, number: &str, edit: impl FnOnce(&mut User)) {
        self.configure(name, |_, users| {
            edit(users.iter_mut().find(|user| user.number.as_str() == number).expect("a user"));
        });
    }

    pub fn node(&self, name: Name) -> &Node {
        self.nodes[name].node.as_ref().unwrap_or_else(|| panic!("{name} is not running"))
    }

    /// A PBX always runs.
    pub fn is_running(&self, name: Name) -> bool {
        self.nodes.get(name).is_none_or(|exchange| exchange.node.is_some())
    }

    /// Gives a node an event.
    pub fn handle(&mut self, name: Name, event: Event) {
        self.deliver(name, event);
        self.settle();
    }

    /// As [`handle`](Self::handle), but does not settle.
    pub fn deliver(&mut self, name: Name, event: Event) {
        self.drive(name, |node, now| node.handle(now, event));
    }

    /// Runs an operator's action.
    pub fn act<R>(&mut self, name: Name, action: impl FnOnce(&mut Node) -> R) -> R {
        let result = self.begin(name, action);
        self.settle();
        result
    }

    /// As [`act`](Self::act), but does not settle.
    pub fn begin<R>(&mut self, name: Name, action: impl FnOnce(&mut Node) -> R) -> R {
        self.drive(name, |node, now| node.act(now, action))
    }

    /// How long a node's writes take to become durable, its effects waiting. It is zero at first.
    pub fn set_commit_delay(&mut self, name: Name, delay: Duration) {
        self.exchange(name).commit_delay = delay;
    }

    /// Stops a node dead: uncommitted changes and their effects are lost. Does not settle.
    pub fn crash(&mut self, name: Name) {
        self.exchange(name).node = None;
        self.agenda
            .retain(|_, due| !matches!(due, Happening::Commit { node, .. } if *node == name));
        self.update_links();
    }

    /// Starts a node from its store. Does not settle.
    pub fn boot(&mut self, name: Name) {
        let seed = self.scheduled;
        let exchange = self.exchange(name);
        let mut node = Node::new(exchange.settings.clone(), exchange.users.clone(), seed);
        node.set_options(exchange.options.clone());
        for (key, value) in &exchange.store {
            node.load(key, value).unwrap();
        }
        exchange.node = Some(node);
        self.drive(name, |node, now| node.start(now));
        self.update_links();
    }

    /// A crash, and a start at once.
    pub fn restart(&mut self, name: Name) {
        self.crash(name);
        self.boot(name);
        self.settle();
    }

    /// What a node has on its disk. Edit it between a crash and a boot.
    pub fn store(&mut self, name: Name) -> &mut BTreeMap<String, Vec<u8>> {
        &mut self.exchange(name).store
    }

    /// The writes committed since the last call.
    pub fn take_writes(&mut self, name: Name) -> Vec<Write> {
        std::mem::take(&mut self.exchange(name).writes)
    }

    /// The SIP answers and requests released since the last call.
    pub fn take_sip(&mut self, name: Name) -> Vec<sip::Effect> {
        std::mem::take(&mut self.exchange(name).sip)
    }

    /// The causes of every failure that the node has reported for this number.
    pub fn failures(&self, name: Name, number: &str) -> Vec<&str> {
        let of_number = self.nodes[name].failures.iter().filter(|(of, _)| of.as_str() == number);
        of_number.map(|(_, cause)| cause.as_str()).collect()
    }

    /// The operations that have ended since the last call.
    pub fn take_transactions(&mut self, name: Name) -> Vec<Transaction> {
        std::mem::take(&mut self.exchange(name).transactions)
    }

    fn exchange(&mut self, name: Name) -> &mut Exchange {
        self.nodes.get_mut(name).unwrap_or_else(|| panic!("no node is named {name}"))
    }

    /// Calls the node, and sends its output to the disk.
    pub(super) fn drive<R>(&mut self, name: Name, call: impl FnOnce(&mut Node, Time) -> R) -> R {
        let now = self.now;
        let exchange = self.exchange(name);
        let node = exchange.node.as_mut().unwrap_or_else(|| panic!("{name} is not running"));
        let result = call(node, now);
        let output = node.take_output();
        if !output.changes.is_empty() {
            exchange.last_commit = exchange.last_commit.max(now + exchange.commit_delay);
        } else if output.effects.is_empty() {
            return result;
        }
        let at = exchange.last_commit.max(now);
        let wires = self.wires.iter().filter(|((from, _), _)| *from == name);
        let lives = wires.map(|((_, to), wire)| (*to, wire.life)).collect();
        self.schedule(at, Happening::Commit { node: name, output, lives });
        result
    }

    /// `lives` says which life each link was in when the node spoke.
    pub(super) fn commit(&mut self, name: Name, output: Output, lives: &[(Name, u64)]) {
        let exchange = self.exchange(name);
        for write in output.changes.into_iter().flatten() {
            match &write.value {
                Some(value) => exchange.store.insert(write.key.clone(), value.clone()),
                None => exchange.store.remove(&write.key),
            };
            exchange.writes.push(write);
        }
        for effect in output.effects {
            let exchange = self.exchange(name);
            match effect {
                Effect::Qsig { link, message } => {
                    let (to, life) =
                        *lives.iter().find(|(to, _)| LinkName::new(to) == link).unwrap();
                    if self.wire(name, to).life == life {
                        self.transmit(name, to, message);
                    }
                }
                Effect::Sip(effect) => exchange.sip.push(effect),
                Effect::Failure { number, cause } => exchange.failures.push((number, cause)),
                Effect::Transaction(transaction) => exchange.transactions.push(transaction),
            }
        }
    }
}
