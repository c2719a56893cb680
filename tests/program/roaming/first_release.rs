//! The first release takes over a site that has stored what only later releases know.

use std::fs;

use sipinx::lab::{Behaviour, accept};
use sipinx_codec::pum::{DelRegArg, ServiceOption};
use sipinx_codec::{Argument, BasicService, Operation};

use crate::support::*;

#[test]
fn it_restores_a_backup_with_a_message_centre_a_check_and_a_registration_owed() {
    let Some(released) = released() else { return };
    let (mut gateway, pbx) = site_with(|it| with(&it, "node", "message_centre = \"2900\""));
    for user in ["2001", "4001"] {
        assert_eq!(gateway.phone(user).register(600).unwrap().status(), 200);
    }
    let address = hosting_address(&pbx);
    pbx.behave(|_| Behaviour::Silence);
    let unclear =
        DelRegArg::new("2001", BasicService::AllServices, &*address, ServiceOption::InCall);
    pbx.invoke(&address, Argument::PumDelReg(unclear)).unwrap();
    pbx.expect(Operation::PumInterrog).unwrap();
    gateway.stop();
    let config = fs::read_to_string(gateway.config()).unwrap();
    gateway.configure(&config.replace("number = \"7000\"", "number = \"7001\""));
    gateway.run();
    assert_eq!(gateway.show("owed").len(), 2);
    gateway.stop();

    let backup = gateway.folder().join("site.backup");
    assert!(gateway.command(&["backup", backup.to_str().unwrap()]).status.success());
    fs::remove_dir_all(gateway.folder().join("data")).unwrap();
    let restored =
        released().arg("restore").arg(backup).arg("--config").arg(gateway.config()).output();
    let restored = restored.unwrap();
    assert!(restored.status.success(), "{}", String::from_utf8_lossy(&restored.stderr));
    gateway.spawn(released());
    gateway.wait_for_log("ready to serve");
    assert_eq!((gateway.show("vdb").len(), gateway.show("owed").len()), (2, 0));
    gateway.stop();

    // It has kept what it did not understand.
    pbx.behave(accept);
    pbx.take_invokes();
    gateway.run();
    pbx.expect(Operation::PumInterrog).unwrap();
    pbx.expect(Operation::LocUpdate).unwrap();
    wait_until("the owed work to end", || gateway.show("owed").is_empty());
}
