//! The DASH and HLS player. It downloads real HTTP chunks, keeps a real-time buffer, and knows the lab only
//! by its control API. Every decision is made by [`leo_policy::session::Session`], as in the simulator.

mod background;
mod compat;
mod fetch;
mod parts;
mod player;
mod preferences;
mod sound;
mod source;
mod states;

pub use background::make_background_traffic;
pub use compat::Options;
pub use player::{Event, Player};
pub use preferences::Preferences;
pub use source::Selection;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The lab's daemon failed or refused.
    #[error(transparent)]
    Api(#[from] leo_api::Error),
    /// The server answered with an error that asking again will not mend.
    #[error("{url} answered {status}; check the URL and the server")]
    Status { url: String, status: u16 },
    /// A connection failed, a body was short, or the server had a passing fault.
    #[error("cannot fetch {url}: {cause}; check that the server is up and can be reached from the terminal")]
    Transfer { url: String, cause: String },
    /// The manifest cannot be played.
    #[error("{url}: {cause}")]
    Manifest { url: String, cause: String },
    /// The session cannot go on.
    #[error("{0}")]
    Ended(String),
}

impl Error {
    /// Object stores answer 403 for a file that they lack.
    fn is_not_found(&self) -> bool {
        matches!(self, Self::Status { status: 403 | 404 | 410, .. })
    }

    /// How servers refuse a live segment that has not been made.
    fn is_too_early(&self) -> bool {
        matches!(self, Self::Status { status: 404 | 425, .. })
    }
}
