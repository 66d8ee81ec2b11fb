//! What every figure shares.

use std::ops::Range;

use plotters::coord::Shift;
use plotters::prelude::*;

pub(super) type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;
pub(super) type Drawn = Result<(), DrawingAreaErrorKind<std::io::Error>>;

pub(super) const FONT: (&str, u32) = ("sans-serif", 15);
pub(super) const GRID: RGBColor = RGBColor(228, 228, 228);
/// Okabe and Ito's colours, which all common kinds of colour blindness tell apart.
pub(super) const COLOURS: [RGBColor; 7] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(230, 159, 0),
    RGBColor(204, 121, 167),
    RGBColor(86, 180, 233),
    BLACK,
];

pub(super) fn svg(size: (u32, u32), draw: impl FnOnce(&Area<'_>) -> Drawn) -> std::io::Result<String> {
    let mut text = String::new();
    let area = SVGBackend::with_string(&mut text, size).into_drawing_area();
    area.fill(&WHITE)
        .and_then(|()| draw(&area))
        .and_then(|()| area.present())
        .map_err(std::io::Error::other)?;
    drop(area);
    Ok(text)
}

/// An axis that holds `values` with a little room, and is never empty.
pub(super) fn span(values: impl IntoIterator<Item = f64>) -> Range<f64> {
    let bounded = values.into_iter().filter(|value| value.is_finite()).map(|value| value.clamp(-1e12, 1e12));
    let (least, most) = bounded
        .fold(None, |span, value| {
            Some(span.map_or((value, value), |(least, most): (f64, f64)| (least.min(value), most.max(value))))
        })
        .unwrap_or((0.0, 1.0));
    let room = ((most - least) * 0.04).max(0.01).max(most.abs() * 1e-6);
    (if least == 0.0 { 0.0 } else { least - room })..most + room
}

/// A name short enough for a label.
pub(super) fn label(name: &str) -> String {
    let name = crate::table::printable(name);
    if name.chars().count() > 36 { name.chars().take(35).chain(['…']).collect() } else { name }
}
