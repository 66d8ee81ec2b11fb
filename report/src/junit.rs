//! A sweep's outcomes as JUnit XML, which CI systems show.

use std::io::{Result, Write};

use crate::page::escaped;

pub struct Case {
    pub name: String,
    pub time_s: f64,
    /// Why it failed, and what it printed.
    pub failure: Option<(String, String)>,
}

/// XML allows no control character, and neither of the last two in the basic plane.
fn text(raw: &str) -> String {
    raw.lines()
        .map(|line| escaped(line).replace(['\u{fffe}', '\u{ffff}'], "\u{fffd}"))
        .collect::<Vec<_>>()
        .join("\n")
}

pub fn write(out: &mut dyn Write, suite: &str, cases: &[Case]) -> Result<()> {
    let (suite, failures) = (text(suite), cases.iter().filter(|case| case.failure.is_some()).count());
    let time_s: f64 = cases.iter().map(|case| case.time_s).sum();
    writeln!(out, r#"<?xml version="1.0" encoding="UTF-8"?>"#)?;
    writeln!(
        out,
        r#"<testsuites><testsuite name="{suite}" tests="{}" failures="{failures}" errors="0" time="{time_s:.3}">"#,
        cases.len()
    )?;
    for Case { name, time_s, failure } in cases {
        write!(out, r#"<testcase classname="{suite}" name="{}" time="{time_s:.3}">"#, text(name))?;
        if let Some((cause, output)) = failure {
            write!(out, r#"<failure message="{}">{}</failure>"#, text(cause), text(output))?;
        }
        writeln!(out, "</testcase>")?;
    }
    writeln!(out, "</testsuite></testsuites>")
}
