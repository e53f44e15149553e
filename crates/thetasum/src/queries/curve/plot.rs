//! A curve as an SVG picture.

use std::f64::consts::LN_10;
use std::ops::Range;

use plotters::coord::ranged1d::{DefaultFormatting, KeyPointHint};
use plotters::coord::types::RangedCoordf64;
use plotters::prelude::*;

use super::Curve;
use crate::numeric::print::{brief, significant};
use crate::numeric::wide::Wide;
use crate::numeric::{largest, smallest};
use crate::queries::answer::Status;

const INK: RGBColor = RGBColor(31, 94, 168);
const WARNING: RGBColor = RGBColor(200, 40, 40);
const ASYMPTOTES: [(&str, RGBColor); 2] = [
    ("asymptote for small scales", RGBColor(217, 119, 6)),
    ("asymptote for large scales", RGBColor(22, 138, 92)),
];

/// A range that holds the values with a margin.
fn padded(values: impl Iterator<Item = f64> + Clone, margin: f64) -> Range<f64> {
    let finite = values.filter(|value| value.abs() < 1e300);
    let low = smallest(finite.clone());
    let high = largest(finite);
    let pad = (margin * (high - low)).max(1e-9 * high.abs()).max(if high > low { 1e-12 } else { 0.5 });
    if low <= high { low - pad..high + pad } else { -1.0..1.0 }
}

/// An axis of decimal logarithms with its marks at round scales, which may be beyond a double's range.
struct Decades(RangedCoordf64);

impl Ranged for Decades {
    type FormatOption = DefaultFormatting;
    type ValueType = f64;

    fn map(&self, value: &f64, pixels: (i32, i32)) -> i32 {
        self.0.map(value, pixels)
    }

    fn key_points<Hint: KeyPointHint>(&self, hint: Hint) -> Vec<f64> {
        let range = self.range();
        let first = self.range().start.floor();
        let scales = match range.end - range.start {
            4.0.. => return self.0.key_points(hint).into_iter().filter(|x| x.fract() == 0.0).collect(),
            1.0.. => (0..5).flat_map(|k| [1.0, 2.0, 5.0].map(|digit| digit * 10f64.powi(k))).collect(),
            _ => RangedCoordf64::from(10f64.powf(range.start - first)..10f64.powf(range.end - first))
                .key_points(hint),
        };
        scales.into_iter().map(|scale| first + scale.log10()).filter(|x| range.contains(x)).collect()
    }

    fn range(&self) -> Range<f64> {
        self.0.range()
    }
}

impl Curve {
    /// The logarithm against the scale, with the error band and the two asymptotes.
    pub fn to_svg(&self) -> String {
        let mut svg = String::new();
        // Drawing into a string has no way to fail that leaves anything to report.
        self.draw(&mut svg).ok();
        svg
    }

    fn draw(&self, svg: &mut String) -> Result<(), DrawingAreaErrorKind<std::io::Error>> {
        let xs: Vec<f64> = self.scales.iter().map(|scale| scale.ln() / LN_10).collect();
        let heights = padded(self.thetas.iter().map(|theta| theta.log_value()), 0.08);
        let inside = |y: f64| y.max(heights.start).min(heights.end);
        let root = SVGBackend::with_string(svg, (760, 480)).into_drawing_area();
        root.fill(&WHITE)?;
        let mut builder = ChartBuilder::on(&root);
        builder.margin(18).x_label_area_size(46).y_label_area_size(72);
        let mut chart =
            builder.build_cartesian_2d(Decades(padded(xs.iter().copied(), 0.02).into()), heights.clone())?;
        chart
            .configure_mesh()
            .max_light_lines(0)
            .bold_line_style(RGBColor(232, 232, 232))
            .label_style(("sans-serif", 15))
            .x_desc("scale t (logarithmic axis)")
            .y_desc("log Θ")
            .x_label_formatter(&|x| brief(Wide::exp(x * LN_10)))
            .y_label_formatter(&|y| {
                brief(if y.abs() < 1e-9 * (heights.end - heights.start) { 0.0 } else { *y })
            })
            .draw()?;

        let points = || xs.iter().copied().zip(&self.thetas);
        let upper = points().map(|(x, theta)| (x, inside(theta.log_interval().1)));
        let band: Vec<_> =
            upper.chain(points().rev().map(|(x, theta)| (x, inside(theta.log_interval().0)))).collect();
        let widest = largest(self.thetas.iter().map(|theta| theta.logs.error()));
        chart
            .draw_series([Polygon::new(band, INK.mix(0.2))])?
            .label(format!("error band (up to ± {})", significant(widest.into(), 2)))
            .legend(|(x, y)| Rectangle::new([(x, y - 5), (x + 20, y + 5)], INK.mix(0.2).filled()));
        let key =
            |color: RGBColor| move |(x, y)| PathElement::new([(x, y), (x + 20, y)], color.stroke_width(2));
        for (logs, (label, color)) in
            [&self.small_scale_asymptote, &self.large_scale_asymptote].into_iter().zip(ASYMPTOTES)
        {
            let line = xs.iter().copied().zip(logs.iter().copied()).filter(|(_, y)| heights.contains(y));
            chart
                .draw_series(DashedLineSeries::new(line, 7, 5, color.stroke_width(2)))?
                .label(label)
                .legend(key(color));
        }
        let known = || points().filter(|(_, theta)| heights.contains(&theta.log_value()));
        chart
            .draw_series(LineSeries::new(
                known().map(|(x, theta)| (x, theta.log_value())),
                INK.stroke_width(2),
            ))?
            .label("log Θ")
            .legend(key(INK));
        let color = |status: Status| if status == Status::Unresolved { WARNING } else { INK };
        chart.draw_series(
            known().map(|(x, theta)| Circle::new((x, theta.log_value()), 3, color(theta.status()).filled())),
        )?;
        if self.status() == Status::Unresolved {
            chart
                .draw_series(None::<Circle<(f64, f64), i32>>)?
                .label("unresolved")
                .legend(|(x, y)| Circle::new((x + 10, y), 3, WARNING.filled()));
        }
        // The curve either bends upward or falls from a plateau; the corner that it leaves free differs.
        let values: Vec<f64> = known().map(|(_, theta)| theta.log_value()).collect();
        let is_high = values.get(values.len() * 3 / 4).is_some_and(|y| 2.0 * y > heights.start + heights.end);
        let rises = values.first() < values.last();
        let corner = match (rises, is_high) {
            (true, _) => SeriesLabelPosition::LowerRight,
            (false, true) => SeriesLabelPosition::LowerLeft,
            (false, false) => SeriesLabelPosition::UpperRight,
        };
        chart
            .configure_series_labels()
            .position(corner)
            .label_font(("sans-serif", 15))
            .background_style(WHITE.mix(0.9))
            .draw()?;
        root.present()
    }
}
