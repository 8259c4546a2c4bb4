//! Pictures, as SVG or PNG. The font is built in, so they need nothing of the system.

mod bars;
mod curves;
mod excerpt;
mod frame;
mod heat;
mod spy;
mod strips;

use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::sync::Once;

use plotters::coord::Shift;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};
use spblock::{Error, ErrorKind, Result};

pub use bars::Bars;
pub use curves::{Curve, Curves, CurvesPanel};
pub use heat::{Cell, HeatMap, HeatMaps};
pub use spy::Spy;
pub use strips::{Strip, Strips};

const FONT: &str = "sans-serif";
const INK: RGBColor = RGBColor(30, 30, 30);
const GRID: RGBColor = RGBColor(225, 225, 225);

/// Okabe and Ito's colours, which colour-blind readers can tell apart.
const PALETTE: [RGBColor; 7] = [
    RGBColor(0, 114, 178),
    RGBColor(230, 159, 0),
    RGBColor(0, 158, 115),
    RGBColor(213, 94, 0),
    RGBColor(86, 180, 233),
    RGBColor(204, 121, 167),
    RGBColor(0, 0, 0),
];

type Area<B> = DrawingArea<B, Shift>;
type Drawn<B, T = ()> = Result<T, DrawingAreaErrorKind<<B as DrawingBackend>::ErrorType>>;

/// Something that can be drawn on any back end.
pub trait Picture {
    /// Width and height in pixels.
    fn size(&self) -> (u32, u32);

    fn draw<B: DrawingBackend>(&self, area: &Area<B>) -> Drawn<B>;
}

/// A file whose name says whether it is to hold SVG or PNG.
#[derive(Clone)]
pub enum PlotFile {
    Svg(PathBuf),
    Png(PathBuf),
}

impl FromStr for PlotFile {
    type Err = &'static str;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        match name.to_ascii_lowercase().rsplit_once('.') {
            Some((_, "svg")) => Ok(Self::Svg(name.into())),
            Some((_, "png")) => Ok(Self::Png(name.into())),
            _ => Err("give a name that ends in .svg or .png"),
        }
    }
}

impl PlotFile {
    pub fn path(&self) -> &Path {
        let (Self::Svg(path) | Self::Png(path)) = self;
        path
    }

    pub fn draw(&self, picture: &impl Picture) -> Result<()> {
        static FONT_LOADED: Once = Once::new();
        FONT_LOADED.call_once(|| {
            let loaded =
                plotters::style::register_font(FONT, FontStyle::Normal, dejavu::sans::regular());
            assert!(loaded.is_ok(), "the built-in font is valid");
        });
        let bytes = match self {
            Self::Svg(_) => svg(picture),
            Self::Png(_) => png(picture),
        };
        let bytes = bytes.map_err(|fault| {
            let cause = format!("cannot draw {}: {fault}", self.path().display());
            Error::new(ErrorKind::Io, cause, "try the other of .svg and .png")
        })?;
        spblock_io::write_atomically(self.path(), |file| file.write_all(&bytes))
    }
}

fn svg(picture: &impl Picture) -> Result<Vec<u8>, Box<dyn std::error::Error>> {
    let mut text = String::new();
    render(picture, SVGBackend::with_string(&mut text, picture.size()))?;
    // Both are SVG's defaults, and a third of a picture that is all rectangles.
    let text = text.replace(" opacity=\"1\" fill", " fill").replace(" stroke=\"none\"/>", "/>");
    Ok(text.into_bytes())
}

fn png(picture: &impl Picture) -> Result<Vec<u8>, Box<dyn std::error::Error>> {
    let (width, height) = picture.size();
    let mut pixels = vec![0; 3 * width as usize * height as usize];
    render(picture, BitMapBackend::with_buffer(&mut pixels, (width, height)))?;
    let mut bytes = Vec::new();
    let mut encoder = png::Encoder::new(&mut bytes, width, height);
    encoder.set_color(png::ColorType::Rgb);
    encoder.set_compression(png::Compression::Best);
    encoder.write_header()?.write_image_data(&pixels)?;
    Ok(bytes)
}

fn render<B: DrawingBackend>(picture: &impl Picture, backend: B) -> Drawn<B> {
    let area = backend.into_drawing_area();
    area.fill(&WHITE)?;
    picture.draw(&area)?;
    area.present()
}

fn text(size: u32) -> TextStyle<'static> {
    (FONT, size).into_font().color(&INK)
}

/// Text whose anchor is halfway up, at its left, centre or right.
fn anchored(size: u32, side: HPos) -> TextStyle<'static> {
    text(size).pos(Pos::new(side, VPos::Center))
}

/// Draws a centred title, and returns the area below it.
fn titled<B: DrawingBackend>(area: &Area<B>, title: &str, size: u32) -> Drawn<B, Area<B>> {
    let (top, rest) = area.split_vertically(2 * size);
    let centre = (top.dim_in_pixel().0 as i32 / 2, size as i32);
    top.draw_text(&printable(title), &anchored(size, HPos::Center), centre)?;
    Ok(rest)
}

/// Draws a row of coloured squares with their names at the foot, and returns the area above it.
fn with_legend<'a, B: DrawingBackend>(
    area: &Area<B>,
    entries: impl IntoIterator<Item = (&'a str, RGBColor)>,
) -> Drawn<B, Area<B>> {
    let (width, height) = area.dim_in_pixel();
    let (rest, foot) = area.split_vertically(height - 36);
    let style = anchored(17, HPos::Left);
    let room =
        |name: &str| foot.estimate_text_size(name, &style).map_or(0, |size| size.0) * 9 / 8 + 46;
    let entries: Vec<_> = entries.into_iter().collect();
    let mut left = width.saturating_sub(entries.iter().map(|entry| room(entry.0)).sum()) as i32 / 2;
    for (name, colour) in entries {
        foot.draw(&Rectangle::new([(left, 9), (left + 14, 23)], colour.filled()))?;
        foot.draw_text(name, &style, (left + 20, 16))?;
        left += room(name) as i32;
    }
    Ok(rest)
}

/// A file's name may hold control characters, which XML forbids even when escaped.
fn printable(name: &str) -> String {
    name.replace(char::is_control, "?")
}

/// The colour that is `share` of the way from one to the other.
fn blend(from: RGBColor, to: RGBColor, share: f64) -> RGBColor {
    let share = share.min(1.0);
    let mix =
        |from: u8, to: u8| (f64::from(from) + (f64::from(to) - f64::from(from)) * share) as u8;
    RGBColor(mix(from.0, to.0), mix(from.1, to.1), mix(from.2, to.2))
}
