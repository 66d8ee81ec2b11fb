use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, bail};
use clap::builder::RangedU64ValueParser;
use leo_run::flags::ReadFlags;
use leo_traces::multiplex::{Plan, multiplex_logs};
use leo_traces::prepare::Source;
use leo_traces::{seconds, units, write};

use super::files;
use crate::output;

/// Cut a single-link log into traces of simultaneous satellites, never across a gap
#[derive(clap::Args)]
#[command(after_help = "Example:\n  leo-netem trace multiplex iperf.json --mean 2M --out starlink")]
pub struct Multiplex {
    /// The log, in any known format, or a folder of logs, none of which is then in both train/ and test/
    file: PathBuf,
    /// The folder for train/ and test/
    #[arg(long, short, value_name = "DIR")]
    out: PathBuf,
    /// Satellites in each trace
    #[arg(long, value_name = "N", default_value = "4", value_parser = RangedU64ValueParser::<usize>::new().range(1..=1024))]
    satellites: usize,
    /// The length of each trace [default: 4min, or the best that the gaps allow]
    #[arg(long, value_name = "TIME", value_parser = units::duration)]
    length: Option<Duration>,
    /// Rescale all traces by one factor, so that the training traces have this mean rate
    #[arg(long, value_name = "RATE", value_parser = units::rate_mbps)]
    mean: Option<f64>,
    /// The share of the traces, from the end of the log, that are for testing [default: 8 in 48, as in the paper]
    #[arg(long, value_name = "SHARE", value_parser = units::share)]
    test: Option<f64>,
    #[command(flatten)]
    read: ReadFlags,
}

impl Multiplex {
    pub fn run(self) -> Result<()> {
        files::require_fresh(&self.out)?;
        let plan = Plan {
            satellites: self.satellites,
            length_ns: self.length.map(|length| length.as_nanos() as u64),
            mean_mbps: self.mean,
            test_share: self.test.unwrap_or(Plan::default().test_share),
        };
        let mut logs = Vec::new();
        for source in Source::expand(&self.file)? {
            let Source::File(path) = source else {
                bail!("name a log, or a folder of logs, and not a built-in set")
            };
            logs.push(files::read(&path, &self.read)?);
        }
        let set = multiplex_logs(&logs, plan).map_err(|error| error.in_file(&self.file))?;
        let all = set
            .train
            .iter()
            .map(|trace| ("train", trace))
            .chain(set.test.iter().map(|trace| ("test", trace)));
        for (number, (split, trace)) in all.enumerate() {
            files::emit(Some(&self.out.join(split).join(format!("{number:03}.csv"))), |out| {
                write::native(trace, out)
            })?;
        }
        let (train, test, length_s) = (set.train.len(), set.test.len(), seconds(set.length_ns));
        output::print(format_args!(
            "wrote {train} training and {test} test traces of {} satellites and {length_s} s, scaled by {:.6}\n",
            self.satellites, set.scale
        ))
    }
}
