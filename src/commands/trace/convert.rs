use std::path::PathBuf;

use super::files;
use anyhow::{Result, bail};
use leo_run::flags::ReadFlags;
use leo_traces::write;

/// Write a trace as native CSV, Mahimahi packet times or Pensieve's two columns
#[derive(clap::Args)]
#[command(after_help = "Example:\n  leo-netem trace convert noaa --rate 12M --out steady.csv")]
pub struct Convert {
    /// A trace in any known format, a scenario, or a sample's name
    file: PathBuf,
    /// The format to write
    #[arg(long, default_value = "native")]
    to: Format,
    /// The file to write [default: standard output]
    #[arg(long, short, value_name = "FILE")]
    out: Option<PathBuf>,
    /// Write only this satellite; Mahimahi and Pensieve traces hold one
    #[arg(long, value_name = "ID")]
    satellite: Option<String>,
    /// For Mahimahi and Pensieve, write the uplink
    #[arg(long)]
    up: bool,
    #[command(flatten)]
    read: ReadFlags,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    Native,
    Mahimahi,
    Pensieve,
}

impl Convert {
    pub fn run(self) -> Result<()> {
        let network = files::read(&self.file, &self.read)?;
        let (mut link, mut trace) = (network.brought_link(), network.trace);
        // The reconfiguration gaps are in the trace by now, and would be added twice.
        if link.reconfiguration() {
            link.reconfiguration = Some(false);
        }
        // So is a further path, wherever the trace has delays. Elsewhere it joins the round trip.
        if link.add_rtt.take().is_some() {
            link.rtt = network.link.rtt;
        }
        if let Some(id) = &self.satellite {
            let index = trace.find(id)?;
            trace.satellites = vec![trace.satellites.swap_remove(index)];
        }
        let single = match (self.to, &trace.satellites[..]) {
            (Format::Native, _) => {
                return files::emit(self.out.as_deref(), |out| {
                    write::native_with_directions(&trace, &network.directions, &link, out)
                });
            }
            (Format::Mahimahi, [_]) => write::mahimahi,
            (Format::Pensieve, [_]) => write::pensieve,
            (_, all) => bail!(
                "that format holds one link, and this trace has {}; pick one with --satellite",
                all.len()
            ),
        };
        let rates = if self.up {
            trace.satellites[0].uplink_mbps()
        } else {
            trace.satellites[0].downlink_mbps.clone()
        };
        files::emit(self.out.as_deref(), |out| single(&rates, trace.duration_ns, out))
    }
}
