//! docs/estimate.svg: estimated against measured time.

use crate::Point;

/// Both axes run from this many µs to a thousand times as many.
const LEAST: f64 = 5.0;
/// In pixels.
const SIDE: f64 = 420.0;

/// Each set with its colour and its line in the legend, from the bottom layer up.
const SETS: [(&str, &str, &str); 4] = [
    ("fitted", "#b0b0b0", "fitted"),
    ("mixed", "#56b4e9", "kernel or matrix unseen"),
    ("other devices", "#e69f00", "V100 and A100"),
    ("held out", "#0045a0", "held out: both unseen"),
];

pub fn svg(points: &[Point]) -> String {
    let x = |microseconds: f64| (SIDE * (microseconds / LEAST).log10() / 3.0).round();
    let y = |microseconds: f64| SIDE - x(microseconds);
    let text = |x: f64, y: f64, anchor: &str, text: &str| {
        format!(r#"<text x="{x}" y="{y}" text-anchor="{anchor}">{text}</text>"#)
    };
    let dot = |x: f64, y: f64, colour: &str| {
        format!(r#"<circle cx="{x}" cy="{y}" r="2.5" fill="{colour}"/>"#)
    };
    let mut lines = vec![
        r#"<svg xmlns="http://www.w3.org/2000/svg" viewBox="-60 -30 500 500" width="500" font-family="sans-serif" font-size="13">"#.into(),
        r#"<rect x="-60" y="-30" width="500" height="500" fill="white"/>"#.into(),
        format!(r#"<path d="M0 0V{SIDE}H{SIDE}M0 {SIDE}L{SIDE} 0" fill="none" stroke="black"/>"#),
        text(SIDE / 2.0, SIDE + 40.0, "middle", "measured, µs"),
        text(-40.0, -12.0, "start", "estimated, µs"),
    ];
    for tick in [10.0, 30.0, 100.0, 300.0, 1000.0, 3000.0] {
        let (x, y, label) = (x(tick), y(tick), &tick.to_string());
        lines.push(format!(r##"<path d="M{x} 0V{SIDE}M0 {y}H{SIDE}" stroke="#e4e4e4"/>"##));
        lines.extend([text(x, SIDE + 18.0, "middle", label), text(-6.0, y + 4.0, "end", label)]);
    }
    for (row, (set, colour, meaning)) in (0..).zip(SETS) {
        let own = points.iter().filter(|point| point.set == set);
        lines.extend(own.map(|point| dot(x(point.measured), y(point.estimated), colour)));
        let height = 80.0 - 20.0 * f64::from(row);
        lines.extend([dot(16.0, height, colour), text(26.0, height + 4.0, "start", meaning)]);
    }
    lines.join("\n") + "\n</svg>\n"
}
