//! What the README and `--help` show, and the package.

use std::process::Command;

use crate::alone;
use crate::command::{BINARY, Run, Scratch, leo, list};
use crate::lab::Lab;
use crate::lifecycle::assert_gone;

const CHECKOUT: &str = env!("CARGO_MANIFEST_DIR");

#[test]
fn the_readmes_commands_work() {
    let _alone = alone();
    let (lab, scratch) = (Lab::named(), Scratch::new());
    let blocks = include_str!("../../README.md")
        .split("```sh\n")
        .skip(1)
        .map(|rest| rest.split("```").next().unwrap());
    // `scripts/test` is what runs this, and `scripts/demo` is its set-up and then `run`.
    let lines: Vec<&str> =
        blocks.flat_map(str::lines).filter(|line| !line.starts_with("scripts/test")).collect();
    assert!(lines.len() > 8);
    let script = lines.join("\n").replace("scripts/demo", "leo-netem run --chunks 5").replace("sudo ", "");
    let path = format!("{}:{}", BINARY.trim_end_matches("leo-netem"), std::env::var("PATH").unwrap());
    Command::new("bash")
        .args(["-exc", &script])
        .current_dir(scratch.path(""))
        .env("PATH", path)
        .env("LEO_LAB", &lab.0)
        .env_remove("SUDO_UID")
        .ok();
    assert_gone(&lab);
}

#[test]
fn every_command_has_an_example() {
    for group in ["", "trace"] {
        let help = leo(&format!("{group} --help")).ok();
        let listed = help.split("Commands:\n").nth(1).unwrap().lines().take_while(|line| !line.is_empty());
        for name in listed
            .filter(|line| !line.starts_with("   "))
            .filter_map(|line| line.split_whitespace().next())
            .filter(|name| *name != "help")
        {
            assert!(leo(&format!("{group} {name} --help")).ok().contains("Example"), "{group} {name}");
        }
    }
}

#[test]
fn the_package_streams_from_anywhere_and_has_its_manual() {
    let _alone = alone();
    let (lab, scratch) = (Lab::named(), Scratch::new());
    let package = Command::new(format!("{CHECKOUT}/packaging/assemble"))
        .args([BINARY, &scratch.path("")])
        .env("DPKG_DEB_COMPRESSOR_TYPE", "none")
        .ok();
    Command::new("dpkg-deb").args(["-x", package.trim(), &scratch.path("root")]).ok();
    for file in [
        "share/man/man1/leo-netem-trace-info.1.gz",
        "share/bash-completion/completions/leo-netem",
        "lib/systemd/system/leo-netem@.service",
    ] {
        assert!(std::fs::metadata(scratch.path(&format!("root/usr/{file}"))).unwrap().len() > 100, "{file}");
    }
    // An empty folder hides the checkout.
    let script = format!(
        "mount -t tmpfs none {CHECKOUT}; exec {} run noaa --lab {} --policy joint-rl-l-plus --chunks 3 --json",
        scratch.path("root/usr/bin/leo-netem"),
        lab.0
    );
    let results = Command::new("unshare")
        .args(["--mount", "sh", "-ec", &script])
        .current_dir("/")
        .env_remove("SUDO_UID")
        .json();
    assert_eq!(list(&results["sessions"][0]["chunks"]).len(), 3);
}

#[test]
fn the_vagrant_machine_takes_only_a_package_that_fits_it() {
    let scratch = Scratch::new();
    let own = Command::new("dpkg").arg("--print-architecture").ok();
    let package = |name: &str, architecture: &str, glibc: &str| {
        let fields = format!("Architecture: {architecture}\nDepends: libc6 (>= {glibc})");
        let control =
            format!("Package: leo-netem\nVersion: 1\n{fields}\nMaintainer: leo-netem\nDescription: none\n");
        scratch.write(&format!("{name}/DEBIAN/control"), control);
        Command::new("dpkg-deb").args(["--build", &scratch.path(name)]).ok();
        scratch.path(&format!("{name}.deb"))
    };
    let packages = [
        package("foreign", "riscv64", "2.17"),
        package("newer", own.trim(), "99"),
        package("fitting", own.trim(), "2.17"),
    ];
    let chosen =
        |among: &[String]| Command::new(format!("{CHECKOUT}/vagrant/fitting-package.sh")).args(among).ok();
    assert_eq!(chosen(&packages).trim(), packages[2]);
    assert_eq!(chosen(&packages[..2]), "");
}

#[test]
fn a_windows_checkout_keeps_the_scripts_line_ends() {
    let scratch = Scratch::new();
    let script = format!(
        "git init -q; cp -r {CHECKOUT}/.gitattributes {CHECKOUT}/scripts .; git add .; git -c core.autocrlf=true checkout-index -a --prefix=out/"
    );
    Command::new("sh").args(["-ec", &script]).current_dir(scratch.path("")).ok();
    assert!(!std::fs::read(scratch.path("out/scripts/deb")).unwrap().contains(&b'\r'));
}
