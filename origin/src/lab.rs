//! All that the origin needs of the lab that it is in.

use std::net::IpAddr;
use std::sync::Arc;

use futures_util::future::BoxFuture;
use leo_api::Sky;
use leo_policy::{Peer, Policy, Video};
use tokio::net::TcpStream;

use crate::http::Refusal;

pub trait Lab: Send + Sync {
    fn terminal_at(&self, address: IpAddr) -> Option<usize>;

    fn sky(&self, terminal: usize) -> Sky;

    /// For how long the terminal's link has had no capacity, in all.
    fn outage_s(&self, terminal: usize) -> f64;

    /// Stores a viewer's state, and gives the other terminals'.
    fn exchange(&self, terminal: usize, state: Peer) -> Result<Vec<Peer>, Refusal>;

    /// Ends with the blackout. If the satellite has just set, the terminal stays where it is.
    fn hand_off(&self, terminal: usize, satellite: usize) -> BoxFuture<'static, ()>;

    /// Tells what the terminal has received on a connection.
    fn meter(&self, terminal: usize, connection: &TcpStream) -> Option<Meter>;
}

/// What a client has received so far.
pub struct Received {
    pub bytes: u64,
    /// It is known only by an acknowledgement, which has had to cross the link.
    pub is_by_acknowledgement: bool,
    /// The connection is still open.
    pub may_grow: bool,
}

pub type Meter = Arc<dyn Fn() -> Received + Send + Sync>;

/// Makes the steering policy for one viewing, ready to play its video. It may block.
pub type Policies = Arc<dyn Fn(&Video) -> Result<Box<dyn Policy>, String> + Send + Sync>;
