use std::fs::File;
use std::io::{self, IsTerminal, Write};
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use leo_api::{Packets, Side};
use leo_daemon::user::User;
use leo_traces::units;
use pcap_file::pcapng::blocks::interface_statistics::InterfaceStatisticsOption;
use pcap_file::pcapng::{Block, PcapNgParser};

use crate::args::LabArgs;
use crate::{interrupt, output};

/// Record a terminal's packets at both ends of its link, with the satellite, each handoff, and why one was dropped
#[derive(clap::Args)]
#[command(after_help = "Example:\n  sudo leo-netem capture --out - | wireshark -k -i -")]
pub struct Capture {
    /// The pcapng file to write, or - for standard output
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
    /// Which terminal
    #[arg(long, value_name = "N", default_value = "0")]
    terminal: usize,
    /// Stop after this time [default: at Ctrl-C]
    #[arg(long, value_name = "TIME", value_parser = units::duration)]
    duration: Option<Duration>,
    /// Record only one end, so that each packet is there once
    #[arg(long, value_name = "both|terminal|ground", default_value = "both", value_parser = units::keyword::<Side>)]
    side: Side,
    #[command(flatten)]
    lab: LabArgs,
}

/// Passes whole blocks on, so that the file is valid however the capture ends.
#[derive(Default)]
struct Blocks {
    parser: Option<PcapNgParser>,
    unwritten: Vec<u8>,
    packets: u64,
    missed: u64,
}

impl Blocks {
    fn pass_on(&mut self, bytes: &[u8], out: &mut dyn Write) -> io::Result<()> {
        self.unwritten.extend_from_slice(bytes);
        let mut rest = self.unwritten.as_slice();
        if self.parser.is_none()
            && let Ok((after, parser)) = PcapNgParser::new(rest)
        {
            (rest, self.parser) = (after, Some(parser));
        }
        while let Some(Ok((after, block))) = self.parser.as_mut().map(|parser| parser.next_block(rest)) {
            match block {
                Block::EnhancedPacket(_) => self.packets += 1,
                Block::InterfaceStatistics(statistics) => {
                    if let [InterfaceStatisticsOption::IsbIfDrop(missed)] = statistics.options[..] {
                        self.missed = missed;
                    }
                }
                _ => {}
            }
            rest = after;
        }
        let whole = self.unwritten.len() - rest.len();
        out.write_all(self.unwritten.drain(..whole).as_slice())?;
        out.flush()
    }
}

impl Capture {
    fn open(&self) -> Result<Box<dyn Write>> {
        if self.out.as_os_str() == "-" {
            return Ok(Box::new(io::stdout()));
        }
        let file = User::invoking().acting(|| File::create(&self.out))?;
        Ok(Box::new(
            file.with_context(|| format!("cannot write {}; give another --out", self.out.display()))?,
        ))
    }

    async fn record(&self, mut packets: Packets) -> Result<Blocks> {
        let (mut out, mut blocks) = (self.open()?, Blocks::default());
        interrupt::catch()?;
        output::tell(format_args!("capturing terminal {}", self.terminal));
        while !interrupt::has_come() {
            match tokio::time::timeout(interrupt::POLL, packets.next()).await {
                Err(_) => {}
                Ok(Ok(None)) => break,
                Ok(Ok(Some(bytes))) => match blocks.pass_on(&bytes, &mut out) {
                    Err(error) if error.kind() == io::ErrorKind::BrokenPipe => break,
                    written => written.with_context(|| format!("cannot write {}", self.out.display()))?,
                },
                Ok(Err(_)) => {
                    output::tell("note: the lab has gone down");
                    break;
                }
            }
        }
        Ok(blocks)
    }

    pub fn run(self) -> Result<()> {
        let is_shown = self.out.as_os_str() == "-" && io::stdout().is_terminal();
        ensure!(!is_shown, "a capture is not text; give --out a file, or pipe it into `wireshark -k -i -`");
        let capture =
            leo_api::Capture { duration_s: self.duration.map(|time| time.as_secs_f64()), side: self.side };
        let blocks = self.lab.ask(Some(self.terminal), async |daemon| {
            Ok(self.record(daemon.capture(capture).await?).await)
        })??;
        output::tell(format_args!("{} packets recorded", blocks.packets));
        if blocks.missed > 0 {
            let cure =
                "the link is faster than they could be written; lower its rate, or write to a faster disk";
            output::warn(&[format!("{} more packets are missing from the capture: {cure}", blocks.missed)]);
        }
        Ok(())
    }
}
