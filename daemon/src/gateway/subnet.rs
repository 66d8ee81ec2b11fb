//! Finding addresses for a gateway lab that the host does not route elsewhere.

use std::net::IpAddr;

use leo_api::Subnet;

use crate::kernel::netlink::Prefix;
use crate::{Error, Result, SubnetChoice};

/// Where `SubnetChoice::Anywhere` looks next.
const SPARE: &str = "10.77.0.0/24";

fn overlaps(route: &Prefix, subnet: Subnet) -> bool {
    let IpAddr::V4(address) = route.address else { return false };
    // A default route in the two halves that VPNs use is no claim on the addresses.
    route.length > 1 && (address.to_bits() ^ subnet.host(0).to_bits()) >> (32 - route.length.min(24)) == 0
}

pub(super) fn choose(wanted: Subnet, choice: SubnetChoice, routes: &[Prefix]) -> Result<Subnet> {
    let Some(route) = routes.iter().find(|route| overlaps(route, wanted)) else { return Ok(wanted) };
    let starts = match choice {
        SubnetChoice::Exact => vec![],
        SubnetChoice::Nearby => vec![wanted],
        SubnetChoice::Anywhere => vec![wanted, SPARE.parse().expect("it is a /24")],
    };
    let mut candidates = starts.into_iter().flat_map(Subnet::and_those_after);
    candidates.find(|&subnet| !routes.iter().any(|route| overlaps(route, subnet))).ok_or_else(|| {
        Error::SubnetRouted { subnet: wanted, route: format!("{}/{}", route.address, route.length) }
    })
}
