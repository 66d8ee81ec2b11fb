//! The text of nuttcp, plain or with `-fparse`. Its intervals are the receiver's, whichever end prints them.

use std::io::Read;

use super::{Interval, Test, join};
use crate::Result;
use crate::read::text::{Lines, printed};
use crate::read::{Explanation, Network};
use crate::units::rate_unit;

/// The seconds and the Mbit/s of `11.9209 MB /   1.00 sec =  100.0000 Mbps ...`, perhaps after a timestamp.
fn figures(line: &str) -> Option<(f64, f64)> {
    let field = |key: &str| line.split_once(key)?.1.split_whitespace().next()?.parse::<f64>().ok();
    let plain = || {
        let words: Vec<&str> = line.split_once(" MB / ")?.1.split_whitespace().take(5).collect();
        let [length_s, "sec", "=", rate, unit] = words[..] else { return None };
        Some((length_s.parse().ok()?, rate.parse::<f64>().ok()? * rate_unit(unit)?))
    };
    plain().or_else(|| field("real_seconds=").zip(field("rate_Mbps=")))
}

pub(in crate::read) fn is_report(line: &str) -> bool {
    !line.starts_with('#') && figures(line).is_some()
}

pub(in crate::read) fn read(lines: &mut Lines<impl Read>, explanation: &mut Explanation) -> Result<Network> {
    let (mut tests, mut test, mut elapsed_s) = (Vec::new(), Test::default(), 0.0);
    while let Some((number, line)) = lines.next()? {
        let line = printed(line);
        let is_total = line.contains("%TX") || line.contains("tx_cpu=");
        // A test with no intervals is one interval.
        if let Some((length_s, rate_mbps)) =
            figures(&line).filter(|_| is_report(&line) && (!is_total || test.is_empty()))
        {
            let interval = Interval::new(elapsed_s, elapsed_s + length_s, rate_mbps)
                .map_err(|error| error.at(number))?;
            if length_s > 0.0 {
                test.up.intervals.push(interval);
                elapsed_s += length_s;
            }
        }
        if is_total || line.starts_with("Start time") {
            tests.push(std::mem::take(&mut test));
            elapsed_s = 0.0;
        }
    }
    tests.push(test);
    join(tests, "nuttcp", explanation)
}
