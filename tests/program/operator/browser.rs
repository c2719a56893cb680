//! Chromium, driven by its DevTools protocol over a pipe, with real key presses.

use std::io::{BufRead, BufReader, Write};
use std::path::Path;
use std::process::{ChildStdin, Command, Stdio};
use std::sync::mpsc::{Receiver, channel};
use std::time::Duration;

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::support::{Process, wait_for};

/// A first start on a busy machine is slow.
const PATIENCE: Duration = Duration::from_secs(120);

pub struct Browser {
    commands: ChildStdin,
    messages: Receiver<Value>,
    session: Value,
    sent: u64,
    /// Exceptions and breaches of the content policy.
    pub complaints: Vec<String>,
    pub requests: Vec<String>,
    _process: Process,
    _profile: TempDir,
}

impl Browser {
    pub fn start() -> Self {
        let profile = TempDir::new().unwrap();
        let mut command = Command::new("sh");
        // The protocol runs on descriptors 3 and 4. The sandbox cannot start as root, as CI may be.
        command.args(["-c", r#"exec chromium "$@" 3<&0 4>&1 >/dev/null 2>&1"#, "sh"]);
        command.args(["--headless", "--remote-debugging-pipe", "--no-sandbox", "--disable-gpu"]);
        command.args(["--disable-dev-shm-usage", "--disable-background-networking"]);
        command.args([
            "--no-proxy-server",
            "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
        ]);
        command.arg(format!("--user-data-dir={}", profile.path().display())).arg("about:blank");
        let mut process = Process::spawn(command.stdin(Stdio::piped()).stdout(Stdio::piped()));
        let output = BufReader::new(process.0.stdout.take().unwrap());
        let (sender, messages) = channel();
        std::thread::spawn(move || {
            let parsed = output.split(0).map_while(|it| serde_json::from_slice(&it.ok()?).ok());
            parsed.into_iter().try_for_each(|message| sender.send(message))
        });
        let mut browser = Self {
            commands: process.0.stdin.take().unwrap(),
            messages,
            session: Value::Null,
            sent: 0,
            complaints: Vec::new(),
            requests: Vec::new(),
            _process: process,
            _profile: profile,
        };
        let tab = browser.call("Target.createTarget", json!({"url": "about:blank"}));
        let attach = json!({"targetId": tab["targetId"], "flatten": true});
        browser.session = browser.call("Target.attachToTarget", attach)["sessionId"].take();
        for domain in ["Runtime", "Log", "Network"] {
            browser.call(&format!("{domain}.enable"), json!({}));
        }
        browser.call("Emulation.setFocusEmulationEnabled", json!({"enabled": true}));
        browser.resize(1280, 800);
        browser
    }

    /// The result, or null after an error such as a page that is still loading.
    pub fn call(&mut self, method: &str, params: Value) -> Value {
        self.sent += 1;
        let mut command = json!({"id": self.sent, "method": method, "params": params});
        if !self.session.is_null() {
            command["sessionId"] = self.session.clone();
        }
        self.commands.write_all(format!("{command}\0").as_bytes()).unwrap();
        loop {
            let mut message = self.messages.recv_timeout(PATIENCE).expect("Chromium has gone");
            let params = &message["params"];
            match message["method"].as_str() {
                None if message["id"] == self.sent => return message["result"].take(),
                Some("Runtime.exceptionThrown") => self.complaints.push(params.to_string()),
                Some("Log.entryAdded") if params["entry"]["source"] == "security" => {
                    self.complaints.push(params.to_string());
                }
                Some("Network.requestWillBeSent") => {
                    self.requests.push(params["request"]["url"].as_str().unwrap().into());
                }
                _ => {}
            }
        }
    }

    pub fn evaluate(&mut self, script: &str) -> Value {
        let call = json!({"expression": script, "returnByValue": true});
        self.call("Runtime.evaluate", call)["result"]["value"].take()
    }

    pub fn resize(&mut self, width: u32, height: u32) {
        let size =
            json!({"width": width, "height": height, "deviceScaleFactor": 1, "mobile": false});
        self.call("Emulation.setDeviceMetricsOverride", size);
    }

    pub fn open(&mut self, url: &str) {
        self.call("Page.navigate", json!({"url": url}));
    }

    /// Waits until `text` is to be seen in an element that `selector` finds.
    #[track_caller]
    pub fn sees(&mut self, selector: &str, text: &str) {
        let all = format!("[...document.querySelectorAll({selector:?})]");
        let script = format!("{all}.some(it => it.innerText.includes({}))", json!(text));
        wait_for(&format!("{text:?} in {selector}"), || {
            (self.evaluate(&script) == true).then_some(())
        });
    }

    pub fn types(&mut self, text: &str) {
        self.call("Input.insertText", json!({"text": text}));
    }

    /// `Tab`, `Enter`, `Escape` or `/`.
    pub fn presses(&mut self, key: &str) {
        let (code, text) = match key {
            "Tab" => (9, ""),
            "Enter" => (13, "\r"),
            "Escape" => (27, ""),
            _ => (191, key),
        };
        for kind in ["keyDown", "keyUp"] {
            let event =
                json!({"type": kind, "key": key, "windowsVirtualKeyCode": code, "text": text});
            self.call("Input.dispatchKeyEvent", event);
        }
    }

    /// Presses Tab until the focus is on the control whose label or text has `name` in it.
    #[track_caller]
    pub fn tabs_to(&mut self, name: &str) {
        let label = "(it.ariaLabel ?? it.labels?.[0]?.innerText ?? it.innerText)";
        let test = format!("it.matches('a, button, input, summary') && {label}.includes({name:?})");
        wait_for(&format!("the focus to reach {name:?}"), || {
            let is_there =
                self.evaluate(&format!("(it => {test})(document.activeElement)")) == true;
            is_there.then_some(()).or_else(|| {
                self.presses("Tab");
                None
            })
        });
    }

    #[track_caller]
    pub fn activates(&mut self, name: &str) {
        self.tabs_to(name);
        self.presses("Enter");
    }

    /// Chooses a file in the page's file input.
    pub fn chooses(&mut self, file: &Path) {
        let find = json!({"expression": "document.querySelector('[type=file]')"});
        let input = self.call("Runtime.evaluate", find)["result"]["objectId"].take();
        self.call("DOM.setFileInputFiles", json!({"objectId": input, "files": [file]}));
    }

    /// Leaves a picture of the window in `target/tmp/console`, for people to look at.
    pub fn photograph(&mut self, name: &str) {
        let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join("console");
        std::fs::create_dir_all(&folder).unwrap();
        let picture = self.call("Page.captureScreenshot", json!({}));
        let file = std::fs::File::create(folder.join(format!("{name}.png"))).unwrap();
        let mut decode = Command::new("base64");
        let mut decode = decode.arg("-d").stdin(Stdio::piped()).stdout(file).spawn().unwrap();
        decode
            .stdin
            .take()
            .unwrap()
            .write_all(picture["data"].as_str().unwrap().as_bytes())
            .unwrap();
        assert!(decode.wait().unwrap().success());
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        // Asked to, Chromium ends its helper processes and lets go of the profile.
        self.commands.write_all(b"{\"id\":0,\"method\":\"Browser.close\"}\0").ok();
        while self.messages.recv_timeout(Duration::from_secs(10)).is_ok() {}
    }
}
