//! An import at each of its limits, and past them: the memory that it takes, and how long it keeps
//! a phone waiting.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use sipinx::lab::Phone;
use sipinx_config::csv::{MAX_BYTES, MAX_INDEXED, MAX_USERS, MAX_VALUE_BYTES};

use crate::exchange::Exchange;
use crate::phones::{FIRST_NUMBER, PASSWORD};
use crate::servers::Server;
use crate::verdict;

const FIRST_IMPORTED: usize = 21_000_000;
const PHONE_PAUSE: Duration = Duration::from_millis(5);

pub fn at_the_limits() {
    let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
    let file = folder.path().join("list");
    let loads = |what| {
        measure(&format!("{what}, dry run"), &file, &["--dry-run"], true);
        measure(what, &file, &["--generate-passwords", "passwords.csv"], true);
    };
    write_list(&file, MAX_USERS, true);
    loads("CSV at every limit");
    write_workbook(&file);
    loads("a full .xlsx");

    write_list(&file, 2 * MAX_USERS, false);
    measure("twice too many users", &file, &["--dry-run"], false);
    std::fs::write(&file, [b"number\n", &[b','; 1000].repeat(200_000)[..]].concat()).unwrap();
    measure("one row of 200 MB", &file, &[], false);
}

/// With `is_full`, it also has as many bytes, as much text that is kept and as many digest names
/// as a file may.
fn write_list(path: &Path, users: usize, is_full: bool) {
    let mut file = BufWriter::new(File::create(path).unwrap());
    write!(file, "number,auth_name,name,remark\r\n").unwrap();
    let (kept, ignored) = (MAX_VALUE_BYTES / users - 13, (MAX_BYTES - MAX_VALUE_BYTES) / users - 6);
    let (name, remark) = if is_full { (kept, ignored) } else { (8, 0) };
    let (name, remark) = ("n".repeat(name), "r".repeat(remark));
    for (index, number) in (FIRST_IMPORTED..FIRST_IMPORTED + users).enumerate() {
        let auth_name = if index < MAX_INDEXED { format!("a{number}") } else { String::new() };
        write!(file, "{number},{auth_name},{name},{remark}\r\n").unwrap();
    }
}

/// As many users as a file may have, which unpack to nearly as many bytes.
fn write_workbook(path: &Path) {
    let mut workbook = rust_xlsxwriter::Workbook::new();
    let sheet = workbook.add_worksheet();
    sheet.write_row(0, 0, ["Extension", "Display Name", "Room"]).unwrap();
    for (row, number) in (1..).zip(FIRST_IMPORTED..FIRST_IMPORTED + MAX_USERS) {
        sheet.write(row, 0, number as f64).unwrap();
        sheet.write_row(row, 1, [format!("Person {number:030}"), format!("{row}")]).unwrap();
    }
    workbook.save(path).unwrap();
}

/// Imports into a new gateway. Meanwhile a phone registers over and over, each time for another
/// period, so that each answer waits for the disk.
fn measure(what: &str, file: &Path, flags: &[&str], must_load: bool) {
    let pbx = Exchange::start(None);
    let server = Server::sipinx(1, &pbx, "");
    let mut phone = Phone::udp(server.address, &FIRST_NUMBER.to_string(), PASSWORD).unwrap();
    let mut command = Command::new(env!("CARGO_BIN_EXE_sipinx"));
    command.args(["users", "import"]).arg(file).args(flags).current_dir(server.folder());
    let (began, mut longest) = (Instant::now(), Duration::ZERO);
    let mut import = command.stdout(Stdio::null()).spawn().unwrap();
    for expires in (600..3600).cycle() {
        let asked = Instant::now();
        assert_eq!(phone.register(expires).unwrap().status(), 200);
        longest = longest.max(asked.elapsed());
        if import.try_wait().unwrap().is_some() {
            break;
        }
        std::thread::sleep(PHONE_PAUSE);
    }
    assert_eq!(import.wait().unwrap().success(), must_load, "{what}");
    let megabytes = file.metadata().unwrap().len() as f64 / 1e6;
    println!("{what}: a file of {megabytes:.0} MB, in {:.1} s", began.elapsed().as_secs_f64());
    verdict("  the gateway's peak memory, MB", server.memory("VmHWM"), ..1000.0);
    verdict("  the slowest registration, ms", longest.as_secs_f64() * 1e3, ..=200.0);
}
