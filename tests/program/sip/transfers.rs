//! Hold and transfer between baresip and linphone. Each step ends when the right parties hear each
//! other. baresip 1.0 cannot make an attended transfer, so there it is only transferred.

use super::linphone::is_cut_off;
use super::softphone::Softphone;
use crate::support::*;

/// linphone is 5001, and baresip is 5002 and 5003.
fn office() -> Option<(Gateway, [Softphone; 3])> {
    if !have("linphonec") || !have("baresip") || !is_cut_off() {
        return None;
    }
    let user = |number| format!("[[user]]\nnumber = '{number}'\npassword = 'secret'\n");
    let config = format!("{SITE}{}{}[calls]\nmode = 'bridge'\n", user(5002), user(5003));
    let gateway = Gateway::start(&config);
    let [second, third] = ["5002", "5003"].map(|number| Softphone::baresip(number, gateway.sip));
    let linphone = Softphone::linphone("5001", gateway.sip);
    Some((gateway, [linphone, second, third]))
}

#[test]
fn each_holds_the_other_and_resumes() {
    let Some((_gateway, [linphone, baresip, _])) = office() else { return };
    baresip.calls(&linphone);
    for (holder, held) in [(&baresip, &linphone), (&linphone, &baresip)] {
        holder.hold();
        held.is_held();
        holder.resume();
        holder.speaks_with(held);
    }
    linphone.hang_up();
    baresip.is_cleared();
    baresip.got_what_tshark_reads(&["Status-Code: 180", "(a): sendonly", "Method: BYE"]);
}

#[test]
fn each_transfers_the_other_blind() {
    let Some((_gateway, [linphone, second, third])) = office() else { return };
    second.calls(&linphone);
    for (by, party, to) in [(&linphone, &second, &third), (&second, &third, &linphone)] {
        by.transfer(&to.number);
        to.rings();
        to.answer();
        by.is_cleared();
        party.speaks_with(to);
    }
    third.hang_up();
    linphone.is_cleared();
    second.got_what_tshark_reads(&["Method: ACK", "Status-Code: 202", "Method: NOTIFY", "Sipfrag"]);
}

#[test]
fn linphone_consults_and_then_joins_two_baresips() {
    let Some((_gateway, [linphone, second, third])) = office() else { return };
    second.calls(&linphone);
    linphone.hold();
    second.is_held();
    linphone.calls(&third);
    linphone.join_its_calls();
    second.speaks_with(&third);
    second.says("P-Asserted-Identity: <sip:5003@example.test>");
    third.says("P-Asserted-Identity: <sip:5002@example.test>");
    second.hang_up();
    third.is_cleared();
}
