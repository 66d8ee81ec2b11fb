//! A lab's video server. It follows other people's players, estimates their playback, and can steer them.
//!
//! `routes` answers requests, or has an `upstream` answer them, or a `live` channel.
//! `tracker` follows each response and enters it in the [`Records`], which keep a `viewing`
//! for each player. `steerer` asks a policy about those players. The daemon starts it, and is its [`Lab`].

mod advice;
mod agents;
mod cmcd;
mod content;
mod coverage;
#[doc(hidden)]
pub mod http;
mod lab;
mod live;
mod range;
mod records;
mod routes;
mod server;
mod source;
mod steerer;
mod tracker;
mod upstream;
mod videos;
mod viewing;

pub use content::Content;
pub use upstream::Upstream;
#[doc(hidden)]
pub use {
    lab::{Lab, Meter, Policies, Received},
    leo_video::live::Channel,
    records::Records,
    server::Origin,
    videos::Videos,
};
