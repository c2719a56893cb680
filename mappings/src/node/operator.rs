//! What an operator may see and do. Call what changes the node in [`Node::act`].

use super::{Node, call, context};
use crate::mailbox::push::Repeat;
use crate::mailbox::{self, CentreRequest, MailboxCounts, MailboxError, MailboxView};
use crate::mobility::{self, MobilityCounts, MobilityView, Reply, Request, RequestError, Ticket};
use crate::qsig::{self, LinkLoad, Route};
use crate::sip::voicemail::{self, Push, ServerSubscription};
use crate::sip::{self, RegistrationView, SubscriptionView};
use crate::{LinkName, PisnNumber, Time};

/// Each list is in number order, from the one after `after`. Call a method that takes `&mut self`
/// in [`act`](Self::act).
impl Node {
    pub fn link_load(&self, link: &LinkName) -> LinkLoad {
        self.qsig.load(link)
    }

    /// The links that `number` is behind, in order of preference. Empty if it is here or unknown.
    pub fn links_to(&self, number: PisnNumber) -> Vec<LinkName> {
        let is_here = self.qsig.route(&self.cx, number) == Route::Here;
        qsig::links_to(&self.cx.settings, number).filter(|_| !is_here).cloned().collect()
    }

    pub fn mobility_of(&self, number: PisnNumber) -> MobilityView {
        self.mobility.view(context!(self, mobility), number)
    }

    /// The users with a session in the HDB.
    pub fn hdb(&self, after: Option<PisnNumber>) -> impl Iterator<Item = MobilityView> {
        self.mobility.hdb_users(after).map(|number| self.mobility_of(*number))
    }

    /// The users with a visit in the VDB.
    pub fn vdb(&self, after: Option<PisnNumber>) -> impl Iterator<Item = MobilityView> {
        self.mobility.vdb_users(after).map(|number| self.mobility_of(*number))
    }

    /// The users about whom an operation is pending.
    pub fn owed(&self, after: Option<PisnNumber>) -> impl Iterator<Item = MobilityView> {
        self.mobility.owed_users(after).map(|number| self.mobility_of(*number))
    }

    /// The users with a wrong PIN on record, whether or not they are locked out.
    pub fn wrong_pins(&self, after: Option<PisnNumber>) -> impl Iterator<Item = MobilityView> {
        self.mobility.users_with_wrong_pins(after).map(|number| self.mobility_of(*number))
    }

    /// The users of the VDB, each with whether their home is here or behind a link.
    pub fn visitors(&self, after: Option<PisnNumber>) -> impl Iterator<Item = (PisnNumber, bool)> {
        let is_routed = |user| qsig::links_to(&self.cx.settings, user).next().is_some();
        let users = self.mobility.vdb_users(after).copied();
        users.map(move |user| (user, self.cx.is_home(user) || is_routed(user)))
    }

    pub fn mobility_counts(&self) -> MobilityCounts {
        self.mobility.counts()
    }

    /// Ends a lock-out; false if no wrong PIN was on record.
    pub fn unlock(&mut self, number: PisnNumber) -> bool {
        mobility::unlock(&mut self.mobility, number)
    }

    /// Begins to check every registration with the other exchange; false if that is under way.
    pub fn audit(&mut self) -> bool {
        call!(self, mobility::begin_audit())
    }

    /// Sends an operator's request on its way.
    pub fn request(&mut self, request: Request) -> Result<Ticket, RequestError> {
        call!(self, mobility::submit(request))
    }

    /// The reply to a request, once it is complete. Every timer that it waits on ends.
    pub fn reply(&self, ticket: Ticket) -> Option<&Reply> {
        self.mobility.reply(ticket)
    }

    pub fn mailboxes(&self, after: Option<PisnNumber>) -> impl Iterator<Item = MailboxView> {
        self.mailbox.users(after).filter_map(|number| self.mailbox(*number))
    }

    /// None if nothing was ever heard or asked of this mailbox.
    pub fn mailbox(&self, number: PisnNumber) -> Option<MailboxView> {
        self.mailbox.view(context!(self, mailbox), number)
    }

    /// When an indication for this mailbox was last accepted from a message centre.
    pub fn mailbox_last_heard(&self, number: PisnNumber) -> Option<Time> {
        self.mailbox.last_heard(number)
    }

    /// Why this mailbox's lamp may be out of date, if it may.
    pub fn mailbox_doubt(&self, number: PisnNumber) -> Option<mailbox::Doubt> {
        self.mailbox.doubt(context!(self, mailbox), number)
    }

    pub fn mailbox_counts(&self) -> MailboxCounts {
        self.mailbox.counts()
    }

    /// Lights a lamp as a centre of its own would, until [`Self::clear_lamp`].
    pub fn set_lamp(&mut self, user: PisnNumber, count: Option<u32>) -> Result<(), MailboxError> {
        call!(self, mailbox::set_lamp(user, count))
    }

    /// Puts a lamp out, whoever lit it, until a centre next speaks.
    pub fn clear_lamp(&mut self, user: PisnNumber) -> Result<(), MailboxError> {
        call!(self, mailbox::clear_lamp(user))
    }

    /// Sends the lamp again to phones and to the user's exchange, and asks the centres.
    pub fn resend_lamp(&mut self, user: PisnNumber) -> Result<(), MailboxError> {
        call!(self, mailbox::resend_lamp(user))
    }

    /// Begins to do [`Self::resend_lamp`] for every mailbox, at the configured pace.
    pub fn resend_all_lamps(&mut self) {
        call!(self, mailbox::resend_all());
    }

    /// Puts a request to a user's centre. Its end shows in [`MailboxView::last_request`].
    pub fn ask_centre(&mut self, user: PisnNumber, ask: CentreRequest) -> Result<(), MailboxError> {
        call!(self, mailbox::ask_centre(user, ask))
    }

    /// Stores a mailbox's state and sends it wherever the user is.
    pub fn push_summary(&mut self, push: Push) -> Result<(), MailboxError> {
        call!(self, voicemail::on_push(&push, Repeat::Retry))
    }

    /// Our subscriptions to one mailbox at voicemail servers.
    pub fn server_subscriptions(&self, user: PisnNumber) -> Vec<ServerSubscription> {
        self.voicemail.subscriptions(user)
    }

    /// How many users have a phone bound.
    pub fn registration_count(&self) -> usize {
        self.sip.counts().0
    }

    pub fn registrations(
        &self,
        after: Option<PisnNumber>,
    ) -> impl Iterator<Item = RegistrationView> {
        self.sip.registered(after).filter_map(|user| self.registration(*user))
    }

    pub fn registration(&self, user: PisnNumber) -> Option<RegistrationView> {
        self.sip.registration(context!(self, mailbox), user)
    }

    /// Whether some phone of this user is refused, because the user moved away from it.
    pub fn has_displaced_phones(&self, user: PisnNumber) -> bool {
        sip::has_displaced_phones(&self.sip, &self.mobility, context!(self, mobility), user)
    }

    /// How many subscriptions are held, counting those that await their last NOTIFY's answer.
    pub fn subscription_count(&self) -> usize {
        self.sip.counts().1
    }

    /// The live subscriptions that one user holds.
    pub fn subscriptions_of(&self, user: PisnNumber) -> Vec<SubscriptionView> {
        self.sip.subscriptions_of(context!(self, mailbox), user)
    }

    /// Removes a user's bindings and logs them out of any phone here; false if there was neither.
    /// As their home, also ends a wireless visit elsewhere. Their phones, displaced ones too, may
    /// register again.
    pub fn force_deregistration(&mut self, user: PisnNumber) -> bool {
        let was_away = call!(self, mobility::revoke_wireless(user));
        call!(self, sip::force_deregistration(user)) || was_away
    }
}
