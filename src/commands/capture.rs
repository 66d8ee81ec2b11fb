use std::fs::File;
use std::io::{self, IsTerminal, Write};
use std::os::fd::AsFd;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use leo_api::{Packets, Side};
use leo_daemon::user::User;
use leo_traces::units;
use pcap_file::pcapng::blocks::interface_statistics::InterfaceStatisticsOption;
use pcap_file::pcapng::{Block, PcapNgParser};

use crate::args::LabArgs;
use crate::{interrupt, output};

/// The daemon sends packets in batches, so those from just before Ctrl-C come after it.
const LAST_PACKETS: Duration = Duration::from_millis(200);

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
    fn whole(&mut self, bytes: &[u8]) -> Vec<u8> {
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
        self.unwritten.drain(..whole).collect()
    }
}

/// Writes on a thread of its own, so that Ctrl-C is heard while the reader of a pipe has stopped reading.
/// That reader is then taken to have gone.
async fn write(out: Arc<File>, bytes: Vec<u8>) -> io::Result<()> {
    const GRACE: Duration = Duration::from_millis(500);
    let (tell, mut told) = tokio::sync::oneshot::channel();
    let may_block = !out.metadata()?.is_file();
    std::thread::Builder::new().spawn(move || tell.send((&*out).write_all(&bytes)))?;
    loop {
        match tokio::time::timeout(GRACE, &mut told).await {
            Ok(written) => return written.map_err(io::Error::other)?,
            Err(_) if may_block && interrupt::has_come() => return Err(io::ErrorKind::BrokenPipe.into()),
            Err(_) => {}
        }
    }
}

impl Capture {
    fn open(&self) -> Result<File> {
        if self.out.as_os_str() == "-" {
            return Ok(io::stdout().as_fd().try_clone_to_owned()?.into());
        }
        let file = User::invoking().acting(|| File::create(&self.out))?;
        file.with_context(|| format!("cannot write {}; give another --out", self.out.display()))
    }

    async fn record(&self, mut packets: Packets) -> Result<Blocks> {
        let (out, mut blocks) = (Arc::new(self.open()?), Blocks::default());
        interrupt::catch()?;
        output::tell(format_args!("capturing terminal {}", self.terminal));
        let mut interrupted: Option<Instant> = None;
        while interrupted.is_none_or(|since| since.elapsed() < LAST_PACKETS) {
            interrupted = interrupted.or(interrupt::has_come().then(Instant::now));
            match tokio::time::timeout(interrupt::POLL, packets.next()).await {
                Err(_) => {}
                Ok(Ok(None)) => break,
                Ok(Ok(Some(bytes))) => match write(out.clone(), blocks.whole(&bytes)).await {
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
