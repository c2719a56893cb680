//! What users and operators do, and what they may then expect.

use sipinx_mappings::mobility::{Action, Request};
use sipinx_mappings::sip::RequestId;
use sipinx_mappings::{Event, Time};

use super::*;

/// Nothing that a user did this long ago is still on a link.
const CALM: std::time::Duration = std::time::Duration::from_secs(150);

#[derive(Default)]
pub(super) struct History {
    /// The users who acted last. They often act again, which makes the races.
    recent: Vec<PisnNumber>,
    last_move: BTreeMap<PisnNumber, Time>,
    /// A user's last move, if it was a REGISTER that raced with no other. If that was answered
    /// with 200, no work owed from before may undo it.
    last_word: BTreeMap<PisnNumber, (Name, RequestId)>,
}

impl Simulation {
    pub(super) fn user_acts(&mut self) {
        let user = self.pick_user();
        let Some(anywhere) = self.running_exchange() else { return };
        let at = self.exchange_visited_by(user).unwrap_or(anywhere);
        match self.random.u8(..20) {
            ..9 => self.register(user, anywhere),
            9..11 => self.moves(user, at, Phone::refresh),
            11..14 => {
                self.history.last_word.retain(|of, (there, _)| (*of, *there) != (user, at));
                self.phone_does(user, at, Phone::unregister);
            }
            14..16 => {
                let guest = self.pick_user();
                self.note_move(guest);
                let code = self.pisn.node(at).settings().sip.login_code.clone().unwrap();
                self.phone_does(user, at, |phone| phone.dial(&format!("{code}*{guest}*{PIN}")));
            }
            16 => {
                let code = self.pisn.node(at).settings().sip.logout_code.clone().unwrap();
                self.phone_does(user, at, |phone| phone.dial(&code));
            }
            17 => {
                let callee = self.pick_user().to_string();
                self.phone_does(user, at, |phone| phone.dial(&callee));
            }
            _ => self.operator_acts(user, anywhere),
        }
    }

    fn register(&mut self, user: PisnNumber, at: Name) {
        let last_move = self.history.last_move.get(&user);
        let calm = last_move.is_none_or(|last| self.pisn.now() - *last > CALM);
        // Where a visit lingers, the REGISTER never reaches the home.
        let is_new = self.pisn.node(at).mobility_of(user).visits.is_empty();
        self.moves(user, at, Phone::register);
        if calm && is_new {
            self.history.last_word.insert(user, (at, self.phones[&(user, at)].last_id()));
        }
    }

    fn operator_acts(&mut self, user: PisnNumber, at: Name) {
        let actions = [Action::Register, Action::Deregister, Action::Interrogate, Action::Check];
        let mut request = Request::new(self.random.choice(actions).unwrap(), Some(user));
        request.option = self.users.iter().find(|u| u.number == user).map(|u| u.option);
        request.complete = true;
        if request.action == Action::Register {
            let exchange = self.random.choice(EXCHANGES).unwrap();
            request.hosting_address =
                Some(number(&format!("{exchange}5{:02}", self.random.u8(..60))));
        }
        if request.action != Action::Interrogate {
            self.note_move(user);
        }
        self.pisn.begin(at, |node| node.request(request)).unwrap();
    }

    fn moves(&mut self, user: PisnNumber, at: Name, action: fn(&mut Phone) -> Event) {
        self.note_move(user);
        self.phone_does(user, at, action);
    }

    fn note_move(&mut self, user: PisnNumber) {
        self.history.last_move.insert(user, self.pisn.now());
        self.history.last_word.remove(&user);
    }

    pub(super) fn phone_does(
        &mut self,
        user: PisnNumber,
        at: Name,
        action: impl FnOnce(&mut Phone) -> Event,
    ) {
        let phone = self.phones.entry((user, at)).or_insert_with(|| Phone::new(user.as_str()));
        self.pisn.deliver(at, action(phone));
    }

    pub(super) fn pick_user(&mut self) -> PisnNumber {
        let recent = &mut self.history.recent;
        if let Some(user) = self.random.choice(&*recent).filter(|_| self.random.u8(..3) > 0) {
            return *user;
        }
        let user = self.random.choice(&self.users).unwrap().number;
        recent.insert(0, user);
        recent.truncate(3);
        user
    }

    /// Where the user's own phone is registered, or trying to be.
    pub(super) fn exchange_visited_by(&mut self, user: PisnNumber) -> Option<Name> {
        let running = EXCHANGES.into_iter().filter(|name| self.pisn.is_running(name));
        let visited = running.filter(|name| {
            let view = self.pisn.node(name).mobility_of(user);
            view.registering || !view.visits.is_empty()
        });
        self.random.choice(visited.collect::<Vec<_>>())
    }

    pub(super) fn assert_last_words_stand(&self) {
        let mut checked = 0;
        for user in self.users.iter().filter(|u| u.session_seconds.or(u.session_calls).is_none()) {
            let Some(&(at, id)) = self.history.last_word.get(&user.number) else { continue };
            let answers = &self.phones[&(user.number, at)].answers;
            if answers.iter().any(|answer| answer.id == id && answer.status == 200) {
                let view = self.pisn.node(at).mobility_of(user.number);
                assert!(!view.visits.is_empty(), "{} was lost at {at}: {view:?}", user.number);
                checked += 1;
            }
        }
        assert!(checked > 0, "no registration was left undisturbed");
    }
}
