//! What the README and `--help` show, and the package.

use std::path::Path;
use std::process::{Command, Stdio};

use crate::command::{BINARY, Run, Scratch, leo, list};
use crate::lab::{Lab, at_once};
use crate::lifecycle::assert_gone;
use crate::turns;

const CHECKOUT: &str = env!("CARGO_MANIFEST_DIR");

/// A line of the manual, as root in an empty folder with the checkout's examples, and with a lab of the test's own.
pub fn typed(line: &str, lab: &Lab, scratch: &Scratch) -> Command {
    let _ = std::os::unix::fs::symlink(format!("{CHECKOUT}/docs"), scratch.path("docs"));
    let path = format!("{}:{}", BINARY.trim_end_matches("leo-netem"), std::env::var("PATH").unwrap());
    let mut command = Command::new("bash");
    command.args(["-ec", &line.replace("sudo ", "")]).current_dir(scratch.path("")).stdin(Stdio::null());
    command.env("PATH", path).env("LEO_LAB", &lab.0).env_remove("SUDO_UID");
    command
}

pub fn page(path: &str) -> String {
    std::fs::read_to_string(format!("{CHECKOUT}/{path}")).unwrap()
}

pub fn blocks<'a>(page: &'a str, language: &str) -> Vec<&'a str> {
    page.split(&format!("```{language}\n")).skip(1).map(|rest| rest.split("```").next().unwrap()).collect()
}

#[test]
fn the_readmes_commands_work() {
    let _turn = turns::behaviour();
    let (lab, scratch) = (Lab::named(), Scratch::new());
    let all = blocks(&page("README.md"), "sh").concat();
    // `scripts/test` is what runs this, and the demo has a test of its own.
    let lines: Vec<&str> = all.lines().filter(|line| !line.starts_with("scripts/")).collect();
    assert!(lines.len() > 8);
    typed(&lines.join("\n"), &lab, &scratch).ok();
    assert_gone(&lab);
}

#[test]
fn the_commands_for_a_running_link_work() {
    let _turn = turns::behaviour();
    let (lab, scratch) = (Lab::named(), Scratch::new());
    typed(&blocks(&page("docs/links.md"), "sh").concat(), &lab, &scratch).ok();
    Command::new("capinfos").arg(scratch.path("link.pcapng")).ok();
}

#[test]
fn each_guide_works_and_shows_what_is_printed() {
    let _turn = turns::behaviour();
    let guides = ["getting-started", "apps", "players", "live", "links", "own-policy", "experiments", "api"];
    at_once(guides.chunks(4), |guides| guides.iter().for_each(|guide| follow(guide)));
}

fn follow(guide: &str) {
    let (lab, scratch) = (Lab::named(), Scratch::new());
    let all = format!("\n{}", blocks(&page(&format!("docs/{guide}.md")), "console").concat());
    let steps: Vec<&str> = all.split("\n$ ").skip(1).collect();
    assert!(!steps.is_empty(), "{guide}");
    for step in steps {
        let (line, shown) = step.split_once('\n').unwrap_or((step, ""));
        let printed = typed(&format!("{line} 2>&1"), &lab, &scratch).ok();
        // What a lab measures differs from run to run. The simulator's figures do not.
        if ["leo-netem sim", "leo-netem eval", "leo-netem trace"].iter().any(|start| line.starts_with(start))
        {
            assert!(
                shown.lines().all(|row| row == "..." || printed.contains(row)),
                "{line} printed:\n{printed}"
            );
        }
    }
    assert_gone(&lab);
}

#[test]
fn every_link_in_the_manual_leads_somewhere_and_no_page_is_long() {
    let pages = std::fs::read_dir(format!("{CHECKOUT}/docs")).unwrap().map(|entry| entry.unwrap().path());
    let roots = ["README.md", "CONTRIBUTING.md"].map(|name| Path::new(CHECKOUT).join(name));
    for path in pages.filter(|path| path.extension().is_some_and(|ending| ending == "md")).chain(roots) {
        let text = std::fs::read_to_string(&path).unwrap();
        assert!(text.split_whitespace().count() <= 2500, "{path:?}");
        let links = text.split("](").skip(1).map(|rest| rest.split(')').next().unwrap());
        for link in links.filter(|link| !link.starts_with("https://")) {
            let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { path.clone() } else { path.with_file_name(file) };
            let has_heading = || {
                let page = std::fs::read_to_string(&target)
                    .unwrap()
                    .to_lowercase()
                    .replace(['`', '\'', ',', ':', '.'], "");
                page.lines().any(|line| {
                    line.starts_with('#') && line.trim_start_matches(['#', ' ']).replace(' ', "-") == anchor
                })
            };
            assert!(target.exists() && (anchor.is_empty() || has_heading()), "{path:?} links to {link}");
        }
    }
}

#[test]
fn the_demo_shows_two_policies_live_and_ends_with_a_table_and_a_report() {
    let _turn = turns::players();
    let (lab, scratch) = (Lab::named(), Scratch::new());
    let words = include_str!("../../scripts/demo").split("set -- ").nth(1).unwrap().lines().next().unwrap();
    let on_terminal = format!("stty cols 80 rows 24; target=. ; leo-netem run {words}");
    let screen = typed(&format!("script -qec '{on_terminal}' /dev/null"), &lab, &scratch).ok();
    // Lines are drawn again in place, and both policies ride out the obstruction.
    assert!(screen.contains("\x1b[1A"), "{screen}");
    let results: serde_json::Value =
        serde_json::from_str(&std::fs::read_to_string(scratch.path("demo/results.json")).unwrap()).unwrap();
    let sessions = crate::command::list(&results["sessions"]);
    assert!(
        sessions.len() == 2 && sessions.iter().all(|each| crate::command::number(&each["stall_s"]) < 5.0),
        "{screen}"
    );
    assert!(
        screen.contains("= quality") && screen.trim_end().ends_with("report: ./demo/report.html"),
        "{screen}"
    );
    assert!(std::fs::exists(scratch.path("demo/report.html")).unwrap());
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
    let _turn = turns::behaviour();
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
