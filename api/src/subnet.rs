//! A lab's addresses.

use std::fmt;
use std::net::{Ipv4Addr, Ipv6Addr};
use std::str::FromStr;

use serde::{Deserialize, Serialize};

/// An IPv4 /24. Terminal n is host n + 1 in it, a NAT 252, the gateway 253 and the ground 254.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Subnet([u8; 3]);

impl Default for Subnet {
    fn default() -> Self {
        Self([100, 64, 0])
    }
}

impl Subnet {
    pub fn host(self, last: u8) -> Ipv4Addr {
        Ipv4Addr::new(self.0[0], self.0[1], self.0[2], last)
    }

    /// This subnet, and the later ones in its /16.
    pub fn and_those_after(self) -> impl Iterator<Item = Self> {
        let [first, second, own] = self.0;
        (own..=u8::MAX).map(move |third| Self([first, second, third]))
    }

    pub fn ground(self) -> Ipv4Addr {
        self.host(254)
    }

    /// The addresses of the ground (`None`) or of a terminal. IPv6 never leaves a lab, so it is the same in all.
    pub fn addresses(self, terminal: Option<usize>) -> (Ipv4Addr, Ipv6Addr) {
        let last = terminal.map_or(254, |number| number as u8 + 1);
        (self.host(last), Ipv6Addr::new(0xfd4c, 0x454f, 0, 0, 0, 0, 0, last.into()))
    }
}

impl FromStr for Subnet {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text
            .strip_suffix("/24")
            .and_then(|address| address.parse::<Ipv4Addr>().ok())
            .map(|address| address.octets())
        {
            Some([first @ (1..=126 | 128..=223), second, third, 0]) => Ok(Self([first, second, third])),
            _ => Err("write a unicast IPv4 /24, such as 10.77.0.0/24".into()),
        }
    }
}

impl fmt::Display for Subnet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/24", self.host(0))
    }
}

impl TryFrom<String> for Subnet {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

impl From<Subnet> for String {
    fn from(subnet: Subnet) -> Self {
        subnet.to_string()
    }
}
