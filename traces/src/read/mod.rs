//! Reading traces. The format is recognised from the content, and every guess goes into an [`Explanation`].
//!
//! A tool that writes a table is a row in `tools`. For any other format, write a module that returns a [`Network`](crate::Network), and a test for it in `sniff`. What a column's name
//! means is in `roles`, and the units are in [`crate::units`].

mod ambiguity;
mod amounts;
mod assemble;
pub(crate) mod cells;
pub(crate) mod clock;
mod columns;
mod content;
mod documents;
mod explanation;
mod false_rates;
mod file;
mod header;
mod hints;
mod irtt;
mod limits;
pub(crate) mod link_comment;
mod lists;
mod marks;
mod measures;
mod ookla;
mod opennetlab;
mod pensieve;
mod ping;
mod plausible;
mod probes;
mod roles;
mod rows;
mod sabre;
mod satellites;
mod scenario;
mod sniff;
mod table;
pub mod text;
mod throughput;
mod times;
mod tools;

pub use crate::compat::read::{Loaded, from_bytes, from_bytes_explained, load, load_explained};
pub use explanation::{Explanation, LeftOut, Taken};
pub use file::replayer_pair;
pub(crate) use file::{add_delay, add_uplink, read_bytes, read_file};
pub(crate) use hints::Instructions;
pub use hints::{DateOrder, Gaps, Hints, Options, Repeats};
use limits::{checked, checked_rate, checked_time};
pub(crate) use marks::{MODELLED_MARK, OUT_OF_VIEW_NS, OUTAGE_MARK};

use crate::Network;
use crate::network::DELAY_ONLY_MBPS;
