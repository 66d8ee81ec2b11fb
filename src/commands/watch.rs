use std::io::{IsTerminal, stdout};
use std::time::Duration;

use anyhow::Result;
use leo_report::dashboard;

use crate::args::LabArgs;
use crate::{interrupt, output};

const EVERY: Duration = Duration::from_millis(250);
/// Switch to the terminal's second screen and hide the cursor, and back.
const ENTER: &str = "\x1b[?1049h\x1b[?25l";
const LEAVE: &str = "\x1b[?25h\x1b[?1049l";

/// Show a running lab live, until Ctrl-C; into a pipe or a file, print one screen
#[derive(clap::Args)]
#[command(after_help = "Example:\n  leo-netem watch")]
pub struct Watch {
    #[command(flatten)]
    lab: LabArgs,
}

impl Watch {
    fn screen(&self) -> Result<Vec<String>> {
        let (columns, rows) =
            terminal_size::terminal_size_of(stdout()).map_or((80, 24), |(width, height)| (width.0, height.0));
        // A character in the last column would be erased with the rest of its line.
        Ok(dashboard::lines(
            &self.lab.ask(None, async |daemon| daemon.status().await)?,
            usize::from(columns) - 1,
            rows.into(),
        ))
    }

    fn follow(&self) -> Result<()> {
        while !interrupt::has_come() {
            output::print(format_args!("\x1b[H{}\x1b[J", self.screen()?.join("\x1b[K\n")))?;
            std::thread::sleep(EVERY);
        }
        Ok(())
    }

    pub fn run(self) -> Result<()> {
        let first = self.screen()?;
        if !stdout().is_terminal() {
            return output::print(first.join("\n") + "\n");
        }
        interrupt::catch()?;
        output::print(ENTER)?;
        self.follow().and(output::print(LEAVE))
    }
}
