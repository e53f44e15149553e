//! From centers in doubles to a code's grid, with a bound on how far rounding moves them.

use faer::Mat;

use crate::call::control::Control;
use crate::call::error::Result;
use crate::lattice::code::Code;
use crate::lattice::code::grid::{MapBasis, Placing, Stretches};
use crate::lattice::targets::TargetMap;
use crate::numeric::per_axis::PerAxis;
use crate::numeric::tiled::MOST_TILE;
use crate::numeric::wide::Wide;
use crate::numeric::{UNIT_ROUNDOFF, dense, dot};

/// Up to here a double tells the residue of a coordinate.
pub const MOST_COORDINATE: f64 = 1e15;

pub struct ToGrid {
    map: Map,
    /// The squared length of a step on each axis, and the most axes in a tile.
    scales: PerAxis<f64>,
    widest_tile: f64,
    /// The part of each coordinate that the way there may lose.
    blur: f64,
}

enum Map {
    Stretches(Stretches),
    /// With the distance by which it may move a center of length 1.
    Matrix(Mat<f64>, f64),
}

/// A bound on the length of any vector whose entries have these sizes.
#[inline]
pub fn length(scales: &PerAxis<f64>, widest_tile: f64, sizes: &[f64]) -> f64 {
    (widest_tile * sizes.iter().enumerate().map(|(j, y)| scales[j] * y * y).sum::<f64>()).sqrt()
}

impl ToGrid {
    /// `None` if doubles cannot go that way.
    pub fn new(code: &Code, scales: PerAxis<f64>, control: &Control) -> Result<Option<Self>> {
        let grid = &code.grid;
        let map = match (grid.stretches(), &grid.placing) {
            (Some(stretches), _) if stretches.are_in_range() => Map::Stretches(stretches),
            (None, Placing::Mapped(map)) => {
                let MapBasis::Reduced(reduced) = &map.basis else { return Ok(None) };
                let block = reduced.merged(control)?;
                let Some(TargetMap { mut matrix, errors, .. }) = reduced.target_map(&block, control)? else {
                    return Ok(None);
                };
                let mut moved2 = 0.0;
                for (j, &member) in block.members.iter().enumerate() {
                    let steps = Wide::from(&map.to_grid.rows[j][member]).to_f64();
                    matrix.row_mut(j).iter_mut().for_each(|entry| *entry *= steps);
                    moved2 += scales[j] * (steps * errors[j]).powi(2);
                }
                Map::Matrix(matrix, moved2.sqrt())
            }
            _ => return Ok(None),
        };
        let is_unmoved = matches!(&map, Map::Stretches(own) if own.is_identity());
        let roundings =
            if grid.tiles.is_empty() { 4.0 * f64::from(!is_unmoved) } else { 4.0 + MOST_TILE as f64 };
        let blur = grid.slack + roundings * UNIT_ROUNDOFF;
        Ok(Some(Self { map, scales, widest_tile: grid.widest_tile() as f64, blur }))
    }

    /// Appends a center's coordinates.
    #[inline]
    pub fn place(&self, center: &[f64], placed: &mut Vec<f64>) {
        match &self.map {
            Map::Stretches(own) => own.place(center, placed, |term| term),
            Map::Matrix(matrix, _) => placed.extend(dense::apply(matrix.as_ref(), center)),
        }
    }

    /// How far those may be from the true center, which differs from the doubles by the part `blur` of each entry.
    /// `None` if they are too large for their residues to be known.
    #[inline]
    pub fn moved(&self, center: &[f64], placed: &[f64], blur: f64) -> Option<f64> {
        let of_terms = |sizes: &[f64]| (blur + self.blur) * length(&self.scales, self.widest_tile, sizes);
        (dot(placed, placed) < MOST_COORDINATE.powi(2)).then(|| match &self.map {
            Map::Stretches(own) if own.across.is_empty() => of_terms(placed),
            Map::Stretches(own) => {
                let mut sizes = Vec::new();
                own.place(center, &mut sizes, f64::abs);
                of_terms(&sizes)
            }
            Map::Matrix(_, error) => of_terms(placed) + error * dot(center, center).sqrt(),
        })
    }
}
