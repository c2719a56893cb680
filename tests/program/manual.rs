//! The manual, held to the program: its commands run, its samples load and its links lead somewhere.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use clap::Parser;
use sipinx::cli::Cli;
use sipinx::lab::{Framing, Pbx};
use sipinx_config::Config;

use crate::support::*;

fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

fn files_in(folder: &str, extension: &str) -> Vec<PathBuf> {
    let all = fs::read_dir(root().join(folder)).unwrap().map(|entry| entry.unwrap().path());
    all.filter(|path| path.extension().is_some_and(|found| found == extension)).collect()
}

fn pages() -> Vec<(PathBuf, String)> {
    let paths = ["", "docs", "docs/internals", "codec", "fuzz"]
        .into_iter()
        .flat_map(|folder| files_in(folder, "md"));
    paths.map(|path| (path.clone(), fs::read_to_string(path).unwrap())).collect()
}

/// The fenced blocks of one language.
pub fn blocks<'a>(page: &'a str, language: &str) -> Vec<&'a str> {
    let fenced = page.split("```").skip(1).step_by(2);
    fenced.filter_map(|block| block.strip_prefix(language)?.strip_prefix('\n')).collect()
}

/// A sample on free ports, with its PBX and with `users.csv` beside it.
fn sample_site(sample: &Path) -> (Gateway, Pbx) {
    let pbx = Pbx::listen(free_address(), Framing::Tpkt).unwrap();
    let config = fs::read_to_string(sample).unwrap().replace("change-me", "secret");
    let config = config.replace("127.0.0.1:5060", "{sip}").replace("127.0.0.1:8080", "{admin}");
    let config = config.replace("127.0.0.1:4029", &pbx.address().to_string());
    let gateway = Gateway::start(&config);
    fs::copy(root().join("config/samples/users.csv"), gateway.folder().join("users.csv")).unwrap();
    pbx.wait_for_link().unwrap();
    (gateway, pbx)
}

#[test]
fn every_sample_configuration_serves_its_first_user() {
    let samples = files_in("config/samples", "toml");
    assert!(samples.len() >= 4);
    for sample in samples {
        let number = Config::load(&sample).unwrap().users[0].number.to_string();
        let (gateway, _pbx) = sample_site(&sample);
        let mut phone = gateway.phone(&number);
        assert_eq!(phone.register(600).unwrap().status(), 200, "{sample:?}");
        assert_eq!(phone.subscribe(600).unwrap().status(), 200, "{sample:?}");
    }
}

/// Each page gets a site of its own, with a registered phone, and runs from top to bottom.
#[test]
fn every_command_runs() {
    let mut count = 0;
    for (path, page) in pages() {
        let lines = blocks(&page, "sh").into_iter().flat_map(str::lines).map(str::trim);
        let commands: Vec<_> = lines.filter(|line| line.starts_with("sipinx ")).collect();
        if commands.is_empty() {
            continue;
        }
        let (mut gateway, pbx) = sample_site(&root().join("config/samples/home-on-pbx.toml"));
        assert_eq!(gateway.phone("2001").register(600).unwrap().status(), 200);
        for command in commands {
            println!("{}: {command}", path.display());
            run(&mut gateway, &pbx, command);
            count += 1;
        }
    }
    assert!(count > 30, "only {count} commands were found");
}

/// Runs commands as an operator types them. They must succeed.
pub fn shell(folder: &Path, commands: &str) {
    let program = Path::new(env!("CARGO_BIN_EXE_sipinx")).parent().unwrap().display();
    let mut shell = Command::new("sh");
    shell.env("PATH", format!("{program}:{}", std::env::var("PATH").unwrap()));
    let output = shell.args(["-c", commands]).current_dir(folder).stdin(Stdio::null()).output();
    let output = output.unwrap();
    assert!(output.status.success(), "{commands}\n{}", String::from_utf8_lossy(&output.stderr));
}

fn run(gateway: &mut Gateway, pbx: &Pbx, line: &str) {
    let shell = |folder: &Path| shell(folder, line);
    let words: Vec<_> =
        line.split_whitespace().take_while(|word| !["|", "#"].contains(word)).collect();
    match words[1] {
        "init" => shell(tempfile::tempdir().unwrap().path()),
        "probe" | "restore" => {
            assert!(gateway.stop().success());
            shell(gateway.folder());
            gateway.run();
            pbx.wait_for_link().unwrap();
        }
        // These do not end, or need etcd, a second exchange or a second phone. Their own tests run them.
        "deregister" if words[2] != "2001" => Cli::try_parse_from(words).map(drop).unwrap(),
        "run" | "pbx" | "cluster" | "mobility" | "trace" if !words.contains(&"--recent") => {
            Cli::try_parse_from(words).map(drop).unwrap();
        }
        _ => shell(gateway.folder()),
    }
}

/// Most are parts of a file, or name certificates, so only a wrong key or value is a fault.
#[test]
fn every_configuration_fragment_has_real_keys() {
    let mut count = 0;
    for (path, page) in pages() {
        for fragment in blocks(&page, "toml").into_iter().filter(|f| !f.contains("[dependencies]"))
        {
            let first = fragment.lines().find(|line| !line.starts_with('#')).unwrap_or_default();
            let section = if first.starts_with('[') { "" } else { "[[link]]\n" };
            let problems = match Config::parse(&format!("{section}{fragment}"), "sipinx.toml") {
                Ok(_) => String::new(),
                Err(error) => error.to_string(),
            };
            let excused = ["is required", "warning: ", "cannot read", "cannot be used"];
            for problem in problems.lines() {
                assert!(excused.iter().any(|it| problem.contains(it)), "{path:?}: {problem}");
            }
            count += 1;
        }
    }
    assert!(count > 5, "only {count} fragments were found");
}

#[test]
fn every_link_leads_somewhere() {
    let anchor = |heading: &str| -> String {
        let kept = heading.chars().filter(|c| c.is_alphanumeric() || " -_".contains(*c));
        kept.collect::<String>().trim().to_lowercase().replace(' ', "-")
    };
    let mut broken = Vec::new();
    for (path, page) in pages() {
        let targets = page.split("](").skip(1).filter_map(|rest| rest.split(')').next());
        for target in targets.filter(|target| !target.starts_with("http")) {
            let (file, place) = target.split_once('#').unwrap_or((target, ""));
            let file = if file.is_empty() { path.clone() } else { path.with_file_name(file) };
            let text = fs::read_to_string(&file).unwrap_or_default();
            let mut headings = text.lines().filter(|line| line.starts_with('#'));
            if !file.exists() || !(place.is_empty() || headings.any(|line| anchor(line) == place)) {
                broken.push(format!("{}: {target}", path.display()));
            }
        }
    }
    assert_eq!(broken, [""; 0]);
}

#[test]
fn the_manual_page_and_the_completions_name_the_commands() {
    for arguments in [&["man"][..], &["completions", "bash"], &["completions", "zsh"]] {
        let output = sipinx().args(arguments).output().unwrap();
        let text = String::from_utf8(output.stdout).unwrap();
        assert!(output.status.success() && text.contains("explain") && text.contains("restore"));
    }
}
