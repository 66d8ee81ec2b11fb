//! A dish of its own for each terminal.

use crate::link::LinkSettings;
use crate::prepare::{Source, TraceSettings};
use crate::{Directions, Error, Network, Result, Satellite, Series};

/// Each is a whole trace in the kernel.
const MOST_DISHES: usize = 16;

/// A series that loops, begun at `start_ns`.
fn rotated(series: &Series, start_ns: u64, duration_ns: u64) -> Series {
    series.repeated(duration_ns, 2 * duration_ns).slice(start_ns, start_ns + duration_ns)
}

impl TraceSettings {
    /// A network in which satellite n is terminal n's own link. Of a sample, each is drawn with the next seed. Of any
    /// measured trace that loops, each begins at another place. The times in a scenario or an obstruction hold for all.
    pub fn load_dishes(&self, source: &Source, link: &LinkSettings, count: usize) -> Result<Network> {
        let first = self.load(source, link)?;
        if first.trace.satellites.len() != 1 {
            let cause = format!(
                "a dish of one's own is one link, and this trace has {}",
                first.trace.satellites.len()
            );
            return Err(Error::new(
                cause,
                "use a sample such as starlink-home, --satellites 1, or one --column",
            ));
        }
        if count > MOST_DISHES {
            return Err(Error::new(format!("{count} dishes is over the limit"), "give up to 16 --terminals"));
        }
        let (mut all, duration_ns) = (first.clone(), first.trace.duration_ns);
        (all.trace.satellites, all.directions) = (Vec::new(), Directions::default());
        for number in 0..count as u64 {
            let seed = link.seed.unwrap_or(1).wrapping_add(number);
            let drawn = self.load(source, &LinkSettings { seed: Some(seed), ..link.clone() })?;
            let is_another = drawn.trace.modelled != first.trace.modelled;
            let own = if is_another { &drawn } else { &first };
            let is_rotated = !is_another
                && own.trace.end == crate::End::Loop
                && own.format != "scenario"
                && self.obstructions.is_empty();
            let start_ns = if is_rotated { duration_ns / count as u64 * number } else { 0 };
            let original = &own.trace.satellites[0];
            let mut satellite = Satellite { id: format!("dish{number}"), ..original.clone() };
            satellite.series_mut().for_each(|series| *series = rotated(series, start_ns, duration_ns));
            for (which, series) in own.directions.of(original) {
                all.directions.insert(
                    &satellite.id,
                    which,
                    rotated(series, start_ns, duration_ns),
                    duration_ns,
                );
            }
            all.trace.satellites.push(satellite);
        }
        Ok(all)
    }
}
