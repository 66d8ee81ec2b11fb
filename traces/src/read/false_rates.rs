//! Columns whose values show that they are no rates.

use super::columns::Link;
use super::roles::Role;
use super::rows::Group;

/// How many of a column's values are looked at to tell what it is.
pub(super) const SAMPLE: usize = 1000;

/// The value of `column` in each of the first rows.
fn leading(group: &Group, column: usize) -> impl Iterator<Item = f64> {
    (0..group.rows.len().min(SAMPLE) as u32).map(move |row| group.columns[column].get(row))
}

/// Whether `column` rises in step with the time, as a count of rows or an elapsed time does.
pub(super) fn is_a_clock(group: &Group, column: usize) -> bool {
    let points: Vec<(f64, f64)> =
        group.rows.times_ns().iter().map(|&time| time as f64).zip(leading(group, column)).collect();
    let slopes = || points.windows(2).map(|pair| (pair[1].1 - pair[0].1) / (pair[1].0 - pair[0].0));
    let is_counting = points.windows(2).all(|pair| pair[1].1 - pair[0].1 == 1.0);
    points.len() > 2
        && (is_counting
            || slopes()
                .next()
                .is_some_and(|first| first > 0.0 && slopes().all(|slope| (slope / first - 1.0).abs() < 0.05)))
}

/// Whether the link's two rates add up to its round trip, and so are its delays.
pub(super) fn are_delays(group: &Group, link: &Link) -> bool {
    let (Some(down), Some(up), [(round_trip, Role::RoundTrip)]) = (link.rate, link.uplink, &link.delays[..])
    else {
        return false;
    };
    let rows = leading(group, down).zip(leading(group, up)).zip(leading(group, *round_trip));
    let misses: Vec<f64> = rows
        .map(|((down, up), both)| ((down + up) / both - 1.0).abs())
        .filter(|miss| miss.is_finite())
        .collect();
    misses.iter().filter(|&&miss| miss < 0.02).count() * 10 > misses.len() * 8
}
