//! How a table tells an outage from a satellite that is out of view, and says that it was generated.

use crate::NS_PER_S;

/// In a table with no empty cell, zeros for this long are out of view.
pub(crate) const OUT_OF_VIEW_NS: u64 = 30 * NS_PER_S;
/// A comment that switches that rule off.
pub(crate) const OUTAGE_MARK: &str = "# zeros are outages";
/// A comment that says how a trace was generated.
pub(crate) const MODELLED_MARK: &str = "# modelled:";
