//! Starting the origin in the ground, on a thread that is the lab's owner, and answering what it asks of the lab.

use std::net::{IpAddr, Ipv6Addr, TcpListener};
use std::sync::Arc;

use futures_util::future::BoxFuture;
use leo_api::Sky;
use leo_origin::http::Refusal;
use leo_origin::{Meter, Origin};
use leo_policy::Peer;
use leo_policy::dish::MeasurementError;
use tokio::net::TcpStream;
use tokio::runtime::Handle;

use super::running::Control;
use crate::error::Context;
use crate::kernel::delivery::Delivery;
use crate::kernel::socket_diag::TcpSockets;
use crate::{Error, LabSettings, Result, SteeringLoader};

pub(crate) const PORT: u16 = 80;

struct OriginsLab {
    control: Arc<Control>,
    /// The daemon's own. Only root may write to the shaper, and the origin is not root.
    runtime: Handle,
    /// Each terminal's, or none if the kernel does not show them.
    sockets: Vec<Arc<TcpSockets>>,
}

impl leo_origin::Lab for OriginsLab {
    fn terminal_at(&self, address: IpAddr) -> Option<usize> {
        let subnet = self.control.lab().subnet;
        (0..self.control.terminals.len()).find(|&number| {
            let (v4, v6) = subnet.addresses(Some(number));
            address == v4 || address == v6
        })
    }

    fn sky(&self, terminal: usize) -> Sky {
        self.control.lab().sky(terminal, MeasurementError::default())
    }

    fn outage_s(&self, terminal: usize) -> f64 {
        self.control.lab().offered(terminal).outage_s
    }

    fn exchange(&self, terminal: usize, state: Peer) -> std::result::Result<Vec<Peer>, Refusal> {
        self.control.lab().exchange(terminal, state)
    }

    fn hand_off(&self, terminal: usize, satellite: usize) -> BoxFuture<'static, ()> {
        let (control, id) = (self.control.clone(), self.control.lab().id_of(satellite).to_owned());
        let handoff = self.runtime.spawn(async move { control.hand_off(terminal, &id).await });
        Box::pin(async { drop(handoff.await) })
    }

    fn meter(&self, terminal: usize, connection: &TcpStream) -> Option<Meter> {
        let delivery = Delivery::on(connection, self.sockets.get(terminal).cloned())?;
        Some(Arc::new(move || delivery.read()))
    }
}

/// It ends with the process.
pub(crate) fn start(control: &Arc<Control>, settings: LabSettings, load: SteeringLoader) -> Result<()> {
    let LabSettings { content, channel, upstream, follows_players, steering, fails_over, owner, .. } =
        settings;
    let listen = || TcpListener::bind((Ipv6Addr::UNSPECIFIED, PORT)).doing("listen on port 80 in the ground");
    let listener = control.endpoints.ground.run(listen)?;
    let followed = control.endpoints.terminals.iter().filter(|_| follows_players);
    let sockets =
        followed.map_while(|terminal| terminal.run(|| Ok(TcpSockets::here())).ok()?).map(Arc::new).collect();
    let lab = Arc::new(OriginsLab { control: control.clone(), runtime: Handle::current(), sockets });
    let (records, videos) = (control.records.clone(), control.videos.clone());
    owner.spawn("origin", move || {
        let policies =
            steering.map(|steering| load(steering, fails_over)).transpose().map_err(Error::Steering)?;
        if let (Some(make), Some(video)) = (&policies, content.video().filter(|_| upstream.is_none())) {
            make(video).map_err(Error::Steering)?;
        }
        Origin { content, upstream, channel, lab, follows_players, policies, records, videos }
            .open(listener)
            .doing("open what the origin serves")
    })
}
