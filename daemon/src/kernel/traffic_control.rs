//! The netlink requests that attach programs and queueing disciplines to links.

use std::io;
use std::os::fd::AsRawFd;

use futures_util::StreamExt;
use leo_ebpf::{Program, Shaper};
use netlink_packet_route::RouteNetlinkMessage;
use netlink_packet_route::tc::{TcAttribute, TcBpfFlags, TcFilterBpfOption, TcHandle, TcMessage, TcOption};
use rtnetlink::packet_core::{
    DefaultNla, NLM_F_ACK, NLM_F_CREATE, NLM_F_EXCL, NLM_F_REQUEST, NetlinkMessage, NetlinkPayload,
};

use super::netlink::{Netlink, os_error};
use crate::Result;
use crate::error::Context;

const ALL_PROTOCOLS: u16 = 3;
/// From `linux/pkt_sched.h`.
const FQ_PACKET_LIMIT: u16 = 1;
const FQ_FLOW_LIMIT: u16 = 2;
const FQ_QUANTUM: u16 = 3;
const FQ_INITIAL_QUANTUM: u16 = 4;
const FQ_ORPHAN_MASK: u16 = 10;
const FQ_HORIZON_US: u16 = 14;
const FQ_HORIZON_DROP: u16 = 15;

impl Netlink {
    pub(super) async fn create(&self, message: RouteNetlinkMessage) -> io::Result<()> {
        let mut request = NetlinkMessage::from(message);
        request.header.flags = NLM_F_REQUEST | NLM_F_ACK | NLM_F_CREATE | NLM_F_EXCL;
        let mut replies = self.handle.clone().request(request).map_err(os_error)?;
        while let Some(reply) = replies.next().await {
            if let NetlinkPayload::Error(error) = reply.payload
                && error.code.is_some()
            {
                return Err(error.to_io());
            }
        }
        Ok(())
    }

    fn tc_message(index: u32, parent: TcHandle, kind: &str, options: Vec<TcOption>) -> TcMessage {
        let mut message = TcMessage::with_index(index as i32);
        message.header.parent = parent;
        message.attributes.push(TcAttribute::Kind(kind.into()));
        message.attributes.extend((!options.is_empty()).then_some(TcAttribute::Options(options)));
        message
    }

    /// Attaches through clsact. It is on every kernel, and unlike tcx it does not wait out an RCU
    /// grace period for each link, which for a large lab would take many seconds.
    pub async fn attach(&self, index: u32, shaper: &Shaper, program: Program) -> Result<()> {
        let action = || format!("attach {} in {}", program.name(), self.place);
        let mut clsact = Self::tc_message(index, TcHandle::CLSACT, "clsact", Vec::new());
        clsact.header.handle = TcHandle { major: u16::MAX, minor: 0 };
        let added = self.create(RouteNetlinkMessage::NewQueueDiscipline(clsact)).await;
        added.needing(action(), "it needs CONFIG_NET_SCH_INGRESS (modprobe sch_ingress)")?;
        let options = [
            TcFilterBpfOption::ProgFd(shaper.program_fd(program)?.as_raw_fd() as u32),
            TcFilterBpfOption::ProgName(program.name().into()),
            TcFilterBpfOption::Flags(TcBpfFlags::DirectAction),
        ];
        let minor =
            if matches!(program, Program::Pace) { TcHandle::MIN_EGRESS } else { TcHandle::MIN_INGRESS };
        let mut filter = Self::tc_message(
            index,
            TcHandle { major: u16::MAX, minor },
            "bpf",
            options.map(TcOption::Bpf).into(),
        );
        filter.header.info = 1 << 16 | u32::from(ALL_PROTOCOLS.to_be());
        let added = self.create(RouteNetlinkMessage::NewTrafficFilter(filter)).await;
        added.needing(action(), "it needs CONFIG_NET_CLS_BPF (modprobe cls_bpf)")
    }

    /// Leaves a link with no queueing discipline, whatever the host's default is.
    pub async fn add_no_queue(&self, index: u32) -> Result<()> {
        let message = Self::tc_message(index, TcHandle::ROOT, "noqueue", Vec::new());
        self.create(RouteNetlinkMessage::NewQueueDiscipline(message))
            .await
            .doing(format!("remove a queue in {}", self.place))
    }

    /// Makes `fq` a plain delay line, with no limit that a lab can reach. `pace` in `tc.c` picks the flows.
    pub async fn add_fq(&self, index: u32) -> io::Result<()> {
        let numbers = [
            (FQ_PACKET_LIMIT, 1 << 30),
            (FQ_FLOW_LIMIT, 1 << 30),
            (FQ_QUANTUM, 1 << 20),
            // A flow that used up its credit would let later flows pass it.
            (FQ_INITIAL_QUANTUM, 1 << 30),
            (FQ_ORPHAN_MASK, u32::MAX >> 1),
            (FQ_HORIZON_US, u32::MAX),
        ];
        let options = numbers
            .map(|(kind, value)| (kind, value.to_ne_bytes().to_vec()))
            .into_iter()
            .chain([(FQ_HORIZON_DROP, vec![0])]);
        let options = options.map(|(kind, value)| TcOption::Other(DefaultNla::new(kind, value))).collect();
        self.create(RouteNetlinkMessage::NewQueueDiscipline(Self::tc_message(
            index,
            TcHandle::ROOT,
            "fq",
            options,
        )))
        .await
    }
}
