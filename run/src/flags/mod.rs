//! The flags that describe a run. They are here because a grid's file is written in them too.

mod network;
mod reading;
mod video;
mod viewing;

use leo_sim::Transport;
use leo_traces::units::keyword;

use crate::RunSettings;
pub use network::NetworkFlags;
pub use reading::ReadFlags;
pub use video::{Ladder, LiveFlags, VideoFlags};
pub use viewing::{CrowdFlags, ModelFlags, PlayerFlags, Switch};

/// What the simulator and a lab have in common.
#[derive(clap::Args)]
pub struct RunFlags {
    #[command(flatten)]
    player: PlayerFlags,
    #[command(flatten)]
    crowd: CrowdFlags,
    #[command(flatten)]
    video: VideoFlags,
    #[command(flatten)]
    network: NetworkFlags,
}

impl RunFlags {
    pub fn run(&self) -> RunSettings {
        RunSettings {
            crowd: self.crowd.crowd(),
            video: self.video.choice(),
            tracks: self.video.tracks(),
            live: self.video.live(),
            trace: self.network.trace(),
            link: self.network.link(),
            rules: self.network.rules(),
            ..self.player.run()
        }
    }
}

#[derive(clap::Args)]
pub struct SimFlags {
    /// tcp models what real TCP costs; fluid is the paper's model [default: tcp]
    #[arg(long, value_name = "tcp|fluid", value_parser = keyword::<Transport>)]
    transport: Option<Transport>,
    /// Leave decision_us at 0, so that the output is the same byte for byte
    #[arg(long)]
    no_timing: bool,
    #[command(flatten)]
    common: RunFlags,
}

impl SimFlags {
    pub fn run(&self) -> RunSettings {
        RunSettings { transport: self.transport, times_decisions: !self.no_timing, ..self.common.run() }
    }
}
