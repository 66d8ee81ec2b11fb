//! Tests of the commands that need no root.

#[path = "../support/command.rs"]
mod command;
#[path = "../support/data.rs"]
mod data;
#[allow(dead_code, reason = "the kernel tests use the rest")]
#[path = "../support/figures.rs"]
mod figures;
#[path = "../support/programs.rs"]
mod programs;

mod cases;
mod eval;
mod exec;
mod fairness;
mod fetch;
mod help;
mod live;
mod qoe;
mod sim;
mod starlink;
mod stored;
mod trace;
mod train;
mod video;

/// Python with the packages in tests/peers/requirements.txt, which scripts/test puts on the PATH.
fn python(script: &str) -> std::process::Command {
    let mut command = std::process::Command::new("python3");
    command.arg(format!("{}/tests/peers/{script}", env!("CARGO_MANIFEST_DIR")));
    command
}
