//! `examples/cluster.sh`.

use std::process::Command;

use crate::support::{free_address, have, sipinx};

#[test]
fn the_example_shows_a_take_over_and_a_hand_over() {
    if !have("etcd") {
        return;
    }
    let ports: Vec<_> = (0..10).map(|_| free_address().port().to_string()).collect();
    let mut script = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/cluster.sh"));
    script.arg("--once").env("SIPINX", sipinx().get_program()).env("PORTS", ports.join(" "));
    let output = script.output().unwrap();
    let shown = String::from_utf8_lossy(&output.stdout);
    assert!(output.status.success(), "{shown}{}", String::from_utf8_lossy(&output.stderr));

    let (_, afterwards) = shown.split_once("Gateway b took over").unwrap();
    assert!(afterwards.contains("Front desk") && afterwards.ends_with("a is active\n"), "{shown}");
}
