//! What the message centres have said, and whether the user's exchange has it.

use sipinx_config::NodeConfig;
use sipinx_mappings::mailbox::{Delivery, MailboxView};

use super::{Findings, Story, is_cut, standing};
use crate::faults::{Cause, Topic};

impl Findings {
    pub(super) fn mailbox(&mut self, story: &Story, node: &NodeConfig) {
        let was_refused = standing::of(story, Topic::Indication).next().is_some();
        match &story.mailbox {
            Some(mailbox) if mailbox.waiting => {
                let plural = if mailbox.new == 1 { " is" } else { "s are" };
                self.ok(format!("{} new message{plural} waiting.", mailbox.new));
            }
            _ if was_refused => {
                self.note("A message may be waiting, since the latest indication was refused.");
            }
            _ if story.setting.doubt.is_some() => {}
            Some(mailbox) if mailbox.asking => {
                self.note("The message centre has been asked, and has not answered.");
            }
            Some(mailbox) if !mailbox.holdings.is_empty() => {
                self.ok("No new message was waiting when the mailbox was last reported.");
            }
            _ if node.message_centre.is_none() => self.note(
                "No message centre has reported a message, \
                and without `node.message_centre` none is asked.",
            ),
            _ => self.note("No message centre has reported a message."),
        }
        if let Some(doubt) = &story.setting.doubt {
            self.note(format!("The mailbox is in doubt: {doubt}."));
        }
        for lost in story.server_subscriptions.iter().filter(|it| !it.active) {
            match &lost.cause {
                Some(cause) => {
                    let text = format!("The gateway is not subscribed to {}: {cause}.", lost.uri);
                    self.fault(Some(Cause::ServerSubscription), text);
                }
                None => self.note(format!("The subscription to {} has yet to begin.", lost.uri)),
            }
        }
        story.mailbox.iter().for_each(|mailbox| self.delivery(story, mailbox));
    }

    fn delivery(&mut self, story: &Story, mailbox: &MailboxView) {
        let to = mailbox.delivered_to.unwrap_or(mailbox.number);
        match (mailbox.delivery, &mailbox.cause) {
            (Delivery::Local, _) => {}
            (Delivery::Delivered, _) => {
                self.ok(format!("The exchange of {to} has acknowledged the lamp."));
            }
            (Delivery::Pending, None) => self.note(format!("The lamp is on its way to {to}.")),
            (Delivery::Pending, Some(why)) => {
                let cause =
                    if is_cut(&story.route) { Cause::LinkDown } else { Cause::LampUndelivered };
                self.fault(Some(cause), format!("The lamp has yet to reach {to}: {why}."));
            }
            (Delivery::Refused, why) => {
                let why = why.as_deref().unwrap_or("no cause was given");
                let text = format!("The exchange of {to} refused the lamp: {why}.");
                self.fault(Some(Cause::LampRefused), text + " Put that right, and resend it.");
            }
        }
        if let Some(request) = &mailbox.last_request
            && let Some(cause) = &request.failure
        {
            self.note(format!("The last {} to the centre failed: {cause}.", request.operation));
        }
    }
}
