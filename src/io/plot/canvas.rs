//! Draws a figure with plotters, in the format that the file's name asks for.

use std::io;
use std::path::Path;
use std::sync::Once;

use base64::Engine;
use plotters::coord::Shift;
use plotters::prelude::*;

use crate::error::{Error, Result};
use crate::io::atomic;

pub(super) const FONT: (&str, u32) = ("DejaVu Sans, sans-serif", 18);

pub(super) type Drawn<B> = Result<(), DrawingAreaErrorKind<<B as DrawingBackend>::ErrorType>>;

/// Pixels, by rows from the top.
pub(super) struct Image {
    pub(super) size: [usize; 2],
    pub(super) pixels: Vec<[u8; 3]>,
}

pub(super) trait Figure {
    /// The pixels under the drawing, which also give the figure's size.
    fn background(&self) -> Image;
    fn draw<B: DrawingBackend>(&self, area: &DrawingArea<B, Shift>) -> Drawn<B>;
}

pub(super) fn save(path: &Path, figure: &impl Figure) -> Result<()> {
    // The font is built in, so that no system library or file is needed.
    static REGISTER: Once = Once::new();
    REGISTER.call_once(|| {
        _ = plotters::style::register_font(FONT.0, FontStyle::Normal, dejavu::sans::regular())
    });
    let bytes = match path.extension().unwrap_or_default().to_ascii_lowercase().to_str() {
        Some("png") => as_png(figure),
        Some("svg") => as_svg(figure),
        _ => return Err(Error::file(path, None, "a picture's name must end in .png or .svg")),
    };
    atomic::write(path, |out| out.write_all(&bytes?))
}

fn as_png(figure: &impl Figure) -> io::Result<Vec<u8>> {
    let mut image = figure.background();
    let [width, height] = image.size.map(|n| n as u32);
    let area = BitMapBackend::with_buffer(image.pixels.as_flattened_mut(), (width, height))
        .into_drawing_area();
    figure.draw(&area).and_then(|()| area.present()).map_err(io::Error::other)?;
    drop(area);
    encoded(&image)
}

/// Axes and text are vectors. A field stays pixels, since it can have millions of cells.
fn as_svg(figure: &impl Figure) -> io::Result<Vec<u8>> {
    let (image, mut svg) = (figure.background(), String::new());
    let [width, height] = image.size.map(|n| n as u32);
    let area = SVGBackend::with_string(&mut svg, (width, height)).into_drawing_area();
    figure.draw(&area).and_then(|()| area.present()).map_err(io::Error::other)?;
    drop(area);
    let data = base64::prelude::BASE64_STANDARD.encode(encoded(&image)?);
    let under = format!(
        ">\n<image width=\"{width}\" height=\"{height}\" href=\"data:image/png;base64,{data}\"/>"
    );
    // plotters escapes the markup in a name, but XML has no way at all to write these.
    let is_forbidden = |c: char| {
        matches!(c, '\0'..' ' | '\u{fffe}' | '\u{ffff}') && !matches!(c, '\t' | '\n' | '\r')
    };
    let svg = svg.replace(is_forbidden, "\u{fffd}");
    Ok(svg.replacen('>', &under, 1).into_bytes())
}

fn encoded(image: &Image) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let mut encoder = png::Encoder::new(&mut bytes, image.size[0] as u32, image.size[1] as u32);
    encoder.set_color(png::ColorType::Rgb);
    let mut writer = encoder.write_header()?;
    writer.write_image_data(image.pixels.as_flattened())?;
    writer.finish()?;
    Ok(bytes)
}

impl Image {
    pub(super) fn white(size: [usize; 2]) -> Self {
        Self { size, pixels: vec![[255; 3]; size[0] * size[1]] }
    }

    /// Sets each pixel of a rectangle to the colour for its place in it.
    pub(super) fn paint(
        &mut self,
        corner: [usize; 2],
        size: [usize; 2],
        colour: impl Fn([usize; 2]) -> [u8; 3],
    ) {
        for (x, y) in (0..size[1]).flat_map(|y| (0..size[0]).map(move |x| (x, y))) {
            self.pixels[(corner[1] + y) * self.size[0] + corner[0] + x] = colour([x, y]);
        }
    }
}

/// A tick's label, with just the digits that tell it from its neighbours in `range`.
pub(super) fn tick(value: f64, range: &std::ops::Range<f64>) -> String {
    let (span, size) = (range.end - range.start, range.start.abs().max(range.end.abs()));
    let rounded = |digits: f64| {
        format!("{value:.*e}", digits.clamp(0.0, 15.0) as usize).parse().unwrap_or(value)
    };
    match rounded((size / span).log10().ceil() + 2.0) {
        _ if value.abs() < 1e-9 * span => "0".into(),
        value if (1e-3..1e5f64.max(1e3 * size / span).min(1e10)).contains(&size) => {
            format!("{value}")
        }
        value => format!("{value:e}"),
    }
}
