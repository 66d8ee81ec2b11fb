//! Other people's simulators.

/// Someone else's simulator to follow, which no lab can.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Rules {
    Pensieve,
    /// That of Park et al.
    Authors,
}

impl std::fmt::Display for Rules {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(if *self == Self::Pensieve { "pensieve" } else { "authors" })
    }
}

/// The video's length and MPC's horizon in the simulator of Park et al.
pub(crate) const AUTHORS_CHUNKS: usize = 48;
pub(crate) const AUTHORS_HORIZON: usize = 3;
