//! Speed-ups on many matrices: for each method, a line of dots with a mark at their mean.

use plotters::prelude::*;
use plotters::style::text_anchor::HPos;

use super::frame::{Axis, Frame};
use super::{Area, Drawn, INK, PALETTE, Picture, anchored, titled};

pub struct Strips {
    pub title: String,
    pub subtitle: String,
    /// The name of the axis of speed-ups.
    pub scale: String,
    pub strips: Vec<Strip>,
}

pub struct Strip {
    pub name: String,
    pub values: Vec<f64>,
    pub mean: f64,
}

impl Picture for Strips {
    fn size(&self) -> (u32, u32) {
        (1100, 150 + 48 * self.strips.len().max(2) as u32)
    }

    fn draw<B: DrawingBackend>(&self, area: &Area<B>) -> Drawn<B> {
        let area = titled(&titled(area, &self.title, 22)?, &self.subtitle, 16)?;
        let values = self.strips.iter().flat_map(|strip| strip.values.iter().copied());
        let names: Vec<_> = self.strips.iter().map(|strip| strip.name.clone()).collect();
        let x = Axis::logarithmic(&self.scale, values.chain([0.8, 1.25]));
        let frame = Frame::draw(&area, x, Axis::categories("", &names).reversed())?;
        area.draw(&PathElement::new([frame.at((1.0, 0.0)), frame.at((1.0, f64::MAX))], INK))?;
        for (line, Strip { values, mean, .. }) in self.strips.iter().enumerate() {
            let middle = line as f64 + 0.6;
            for &value in values {
                area.draw(&Circle::new(
                    frame.at((value, middle)),
                    4,
                    PALETTE[0].mix(0.5).filled(),
                ))?;
            }
            let (x, y) = frame.at((*mean, middle));
            area.draw(&Rectangle::new([(x - 1, y - 11), (x + 2, y + 11)], PALETTE[3].filled()))?;
            area.draw_text(&format!("{mean:.2}"), &anchored(14, HPos::Left), (x + 6, y - 14))?;
        }
        Ok(())
    }
}
