//! Compiles the tc programs with clang.

use std::env;
use std::process::{Command, exit};

fn main() {
    println!("cargo::rerun-if-changed=c");
    println!("cargo::rerun-if-env-changed=CLANG");
    let clang = env::var("CLANG").unwrap_or_else(|_| "clang".into());
    let object = format!("{}/tc.o", env::var("OUT_DIR").expect("cargo sets OUT_DIR"));
    let compiled = Command::new(&clang)
        .args(["-target", "bpfel", "-O2", "-g", "-Wall", "-Wextra", "-Werror", "-nostdinc"])
        .args(["-fdebug-compilation-dir=.", "-c", "c/tc.c", "-o", &object])
        .status();
    match compiled {
        Ok(status) if status.success() => {}
        Ok(_) => exit(1),
        Err(error) => {
            println!("cargo::error=cannot run {clang} ({error}): sudo apt-get install clang, or set CLANG")
        }
    }
}
