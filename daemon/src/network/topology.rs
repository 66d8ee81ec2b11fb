//! Building the lab's namespaces and links.
//!
//! ```text
//! terminal 0 ─┐          ┌─ satellite A ─┐
//! terminal 1 ─┼─ switch ─┼─ satellite B ─┼─ ground
//! terminal 2 ─┘          └─ satellite C ─┘
//! ```

use std::io;
use std::net::{IpAddr, UdpSocket};
use std::time::Duration;

use leo_ebpf::abi::{self, Direction};
use leo_ebpf::{Program, Shaper};
use netlink_packet_route::link::LinkAttribute;

use super::congestion::Congestion;
use super::site::Site;
use super::tuning::Tuning;
use crate::claim::Claim;
use crate::error::Context;
use crate::kernel::netlink::End;
use crate::kernel::netns::Namespace;
use crate::{LabSettings, Node, Result};

/// The kernel starts a new link's queue a moment after the link comes up, so a first echo may be lost.
const ECHO_TRIES: usize = 50;
const ECHO_PATIENCE: Duration = Duration::from_millis(100);

/// The namespaces in which programs run.
pub(crate) struct Endpoints {
    pub ground: Namespace,
    pub terminals: Vec<Namespace>,
    pub congestion: Congestion,
}

/// The `eth0` of a terminal or of the ground.
fn endpoint(segments: u32, mtu: u32) -> End {
    End::new("eth0", abi::IF_ENDPOINT)
        .with(LinkAttribute::Mtu(mtu))
        .with(LinkAttribute::Address(abi::ENDPOINT_MAC.into()))
        .with(LinkAttribute::GsoMaxSegs(segments))
}

/// The other end of an `eth0`. It takes frames of any size, so that the shaper can count those over the MTU.
fn facing_endpoint(name: &str, index: u32) -> End {
    End::new(name, index).with(LinkAttribute::Mtu(u16::MAX.into()))
}

pub(crate) struct Builder<'a> {
    pub settings: &'a LabSettings,
    pub claim: &'a mut Claim,
    pub switch: &'a Site,
    pub shaper: &'a Shaper,
    pub tuning: Tuning,
}

impl Builder<'_> {
    /// Builds everything around the switch.
    pub async fn build(mut self) -> Result<Endpoints> {
        let [down_segments, up_segments] = self.tuning.segments;
        let ground = Site::create(Node::Ground, self.settings, &self.tuning, self.claim).await?;
        ground
            .netlink
            .add_veth(
                facing_endpoint("core", abi::IF_CORE),
                endpoint(down_segments, self.settings.link.mtu()),
            )
            .await?;
        ground.start(abi::IF_CORE, self.shaper, Program::LeaveGround).await?;
        let congestion = ground.connect(None, self.settings.subnet, &self.settings.congestion).await?;
        for index in 0..self.settings.trace.satellites.len() {
            self.add_satellite(index, &ground).await?;
        }
        let mut terminals = Vec::new();
        for number in 0..self.settings.rules.len() {
            terminals.push(self.add_terminal(number, up_segments).await?);
        }
        Ok(Endpoints { ground: ground.namespace, terminals, congestion })
    }

    async fn add_satellite(&mut self, index: usize, ground: &Site) -> Result<()> {
        let satellite = Site::create(Node::Satellite(index), self.settings, &self.tuning, self.claim).await?;
        let link = abi::IF_FIRST_SATELLITE + index as u32;
        let sides = [
            (self.switch, "sky", abi::IF_SKY_SIDE, Program::Shape(Direction::Down)),
            (ground, "ground", abi::IF_GROUND_SIDE, Program::EnterGround),
        ];
        for (neighbour, side_name, side, program) in sides {
            let far_end = End::new(side_name, side).inside(&satellite.namespace);
            neighbour.netlink.add_veth(End::new(&format!("sat{index}"), link), far_end).await?;
            satellite.start(side, self.shaper, Program::Relay).await?;
            neighbour.start(link, self.shaper, program).await?;
        }
        Ok(())
    }

    async fn add_terminal(&mut self, number: usize, segments: u32) -> Result<Namespace> {
        let terminal = Site::create(Node::Terminal(number), self.settings, &self.tuning, self.claim).await?;
        let link = abi::IF_FIRST_TERMINAL + number as u32;
        let far_end = endpoint(segments, self.settings.link.mtu()).inside(&terminal.namespace);
        self.switch.netlink.add_veth(facing_endpoint(&format!("terminal{number}"), link), far_end).await?;
        self.switch.start(link, self.shaper, Program::Shape(Direction::Up)).await?;
        terminal.connect(Some(number), self.settings.subnet, &self.settings.congestion).await?;
        Ok(terminal.namespace)
    }
}

fn socket_in(namespace: &Namespace) -> Result<UdpSocket> {
    let socket = namespace.run(|| UdpSocket::bind("[::]:0").doing("open a socket"))?;
    socket.set_read_timeout(Some(ECHO_PATIENCE)).doing("open a socket")?;
    Ok(socket)
}

/// Sends a datagram from `near` to `far`, which is at `address`, and one back.
fn echo(near: &UdpSocket, far: &UdpSocket, address: IpAddr) -> io::Result<()> {
    near.send_to(b"?", (address, far.local_addr()?.port()))?;
    let (_, sender) = far.recv_from(&mut [0])?;
    far.send_to(b"!", sender)?;
    near.recv(&mut [0]).map(drop)
}

impl Endpoints {
    /// Passes a datagram from each terminal to the ground and back, over IPv4 and IPv6.
    pub fn prove(&self, subnet: leo_api::Subnet) -> Result<()> {
        let far = socket_in(&self.ground)?;
        let (v4, v6) = subnet.addresses(None);
        for (number, terminal) in self.terminals.iter().enumerate() {
            let near = socket_in(terminal)?;
            for address in [v4.to_ipv6_mapped(), v6] {
                let mut echoed = echo(&near, &far, address.into());
                for _ in 0..ECHO_TRIES {
                    echoed = echoed.or_else(|_| echo(&near, &far, address.into()));
                }
                let action = format!("pass a packet from terminal {number} to the ground");
                echoed.needing(action, "run `leo-netem doctor`")?;
            }
        }
        Ok(())
    }
}
