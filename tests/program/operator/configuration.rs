//! `sipinx init` and `sipinx check`.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::Command;

/// Runs the program in `folder`: whether it succeeded, and all that it printed.
fn sipinx(folder: &Path, args: &str) -> std::io::Result<(bool, String)> {
    let mut command = Command::new(env!("CARGO_BIN_EXE_sipinx"));
    let output = command.args(args.split(' ')).current_dir(folder).output()?;
    let printed = [output.stdout, output.stderr].concat();
    Ok((output.status.success(), String::from_utf8_lossy(&printed).into()))
}

#[test]
fn init_writes_a_private_file_that_check_accepts() {
    for arrangement in ["home-on-pbx", "home-here", "voicemail-on-pbx", "voicemail-on-sip"] {
        let folder = tempfile::tempdir().unwrap();
        let init = format!("init --config etc/a.toml --arrangement {arrangement}");
        assert!(sipinx(folder.path(), &init).unwrap().0);

        let path = folder.path().join("etc/a.toml");
        assert_eq!(fs::metadata(&path).unwrap().permissions().mode() & 0o077, 0);
        assert!(!fs::read_to_string(&path).unwrap().contains("change-me"));
        let (passed, printed) =
            sipinx(folder.path(), "check --strict --config etc/a.toml").unwrap();
        assert!(passed && printed.contains("is valid: node 7000"), "{printed}");
    }
}

#[test]
fn init_leaves_an_existing_file_alone() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("sipinx.toml");
    fs::write(&path, "mine").unwrap();
    let (passed, printed) = sipinx(folder.path(), "init").unwrap();
    assert!(!passed && printed.contains("already exists"), "{printed}");
    assert_eq!(fs::read_to_string(&path).unwrap(), "mine");
}

#[test]
fn check_fails_on_an_error_and_on_a_warning_only_when_strict() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("sipinx.toml");
    let text = "[node]\nnumber = 7000\ndata_dir = 'data'\nhosting_pool = '7100-7199'\n\
                [sip]\ndomain = 'a'\nlisten = 'udp://127.0.0.1:0'\n[[user]]\nnumber = 2001\n";
    fs::write(&path, text).unwrap();
    let (passed, printed) = sipinx(folder.path(), "check").unwrap();
    assert!(passed && printed.contains("line 9: warning: user.number"), "{printed}");
    assert!(!sipinx(folder.path(), "check --strict").unwrap().0);

    fs::write(&path, text.replace("domain", "domian")).unwrap();
    let (passed, printed) = sipinx(folder.path(), "check").unwrap();
    assert!(!passed, "{printed}");
    assert!(printed.contains("line 6: sip.domian: unknown key; did you mean `domain`?"));
}
