//! A lattice as a code: on a suitable grid it holds a multiple of each axis, and so is a group code.

mod find;
mod frame;
pub mod grid;
mod order;
pub mod reshaped;
pub mod trellis;
mod words;

use std::sync::Arc;

use dashu_int::UBig;

use self::find::Generated;
use self::grid::{Grid, Placing};
use self::order::Ordered;
use self::trellis::Trellis;
use self::words::{Effort, Parts};
use super::Definition;
use super::Lattice;
use super::locate::Located;
use super::rounded::{Multiple, first_dependent_row};
use crate::call::control::Control;
use crate::call::error::Result;
use crate::numeric::UNIT_ROUNDOFF;
use crate::numeric::matrix::Matrix;
use crate::numeric::per_axis::PerAxis;

/// The longest code, and the most states in all sections together. A pass over more would take minutes.
const MOST_LENGTH: usize = 1 << 20;
const MOST_STATES: f64 = 4e9;
/// One elimination may touch this many entries, and 50 more for each that is given. More fill means no structure.
const EFFORT: f64 = 4e7;

/// Past this slack, a trellis would give fewer digits than a search.
const MOST_SLACK: f64 = 1e-9;

/// The trellises of a lattice and of its dual, which lies on a grid with `moduli` steps to the inverse of a step.
#[derive(Clone)]
pub struct Code {
    pub grid: Grid,
    pub moduli: PerAxis<u32>,
    pub length: usize,
    /// The coordinate that each section reads, which for a tile is its first.
    pub order: Vec<usize>,
    pub primal: Arc<Trellis>,
    pub dual: Arc<Trellis>,
    /// About the gap between the squared norms that occur on the grid.
    pub norm_gap: f64,
}

impl Code {
    fn new(generated: Generated, length: usize, control: &Control) -> Option<Self> {
        let norm_gap = generated.norm_gap();
        let Generated { words, modulus, are_checks, grid } = generated;
        let effort = EFFORT + 50.0 * words.iter().map(Vec::len).sum::<usize>() as f64;
        let Ordered { mut order, code } =
            order::search(&Parts::given(&words, length, modulus), &grid.tiles, effort, control)?;
        if code.log_states() > MOST_STATES.ln() {
            return None;
        }
        let other = code.dual(&mut Effort { left: 10.0 * effort, control })?;
        let moduli = PerAxis::all(modulus);
        let mut widths = vec![1; length];
        for tile in &grid.tiles {
            tile.axes.iter().for_each(|&axis| widths[axis] = 0);
            widths[tile.axes[0]] = tile.axes.len();
        }
        order.retain(|&axis| widths[axis] > 0);
        let [primal, dual] = if are_checks { [other, code] } else { [code, other] }
            .map(|own| Trellis::new(&own, &moduli, order.iter().map(|&axis| widths[axis])).map(Arc::new));
        Some(Self { grid, moduli, length, order, primal: primal?, dual: dual?, norm_gap })
    }

    /// A code that has the same vectors of squared norm up to `top` as a lattice that is given by equations.
    pub fn for_short_vectors(lattice: &Lattice, top: u64, control: &Control) -> Result<Option<Self>> {
        let n = lattice.ambient_dimension();
        let equations = lattice.equations()?.filter(|_| n <= MOST_LENGTH);
        let code =
            equations.and_then(|equations| Self::new(find::for_short_vectors(equations, top)?, n, control));
        control.check().map(|()| code)
    }

    /// A center on the grid; `None` if a part of it is too small for doubles.
    pub fn locate(&self, center: Option<&Matrix>) -> Result<Option<Located>> {
        self.grid.locate(center, self.length)
    }

    /// For an exact basis whose axes have unlike steps, so that a square grid would be too fine.
    fn of_unlike_steps(lattice: &Lattice, control: &Control) -> Result<Option<Self>> {
        let basis = lattice.reduced(control)?.vectors();
        let is_unlike = |multiple: &Multiple| !multiple.is_uniform() && first_dependent_row(&basis).is_none();
        Self::of_multiple(&basis, Multiple::of(&basis).filter(is_unlike), control)
    }

    /// For a basis of doubles that is a multiple of an integer one.
    fn of_multiple(basis: &Matrix, multiple: Option<Multiple>, control: &Control) -> Result<Option<Self>> {
        let Some(multiple) = multiple else { return Ok(None) };
        let Some(slack) = multiple.slack(basis).filter(|&slack| slack < MOST_SLACK) else { return Ok(None) };
        let entries = multiple.whole.row_iter().flat_map(|row| row.iter().copied()).collect();
        let whole =
            Lattice::new(Definition::Basis(Matrix::from_values(basis.rows(), basis.columns(), entries)?))?;
        let Some(generated) = Generated::of(&whole, control)? else { return Ok(None) };
        let Grid { placing: Placing::Aligned { steps, .. }, normals, .. } = &generated.grid else {
            return Ok(None);
        };
        let steps = multiple.exact_steps().scaled(&steps[0]);
        let grid = if steps.is_diagonal() {
            Some(Grid { normals: normals.clone(), slack, ..Grid::aligned(steps.diagonal(), UBig::ONE) })
        } else {
            let form = steps.times(&steps.transposed());
            let inverse = Arc::new(steps.inverse(control)?);
            // Dependent doubles stand for the lattice that was found, but only to within their own rounding.
            Grid::with_form(
                Placing::Tiled { steps: Arc::new(steps), inverse },
                &form,
                slack.max(UNIT_ROUNDOFF),
            )
        };
        // Normals stay orthogonal to the lattice only under one factor for all axes.
        let keeps_normals =
            |grid: &Grid| normals.is_empty() || grid.is_aligned() && grid.steps2.shared().is_some();
        let grid = grid.filter(keeps_normals);
        Ok(grid.and_then(|grid| Self::new(Generated { grid, ..generated }, basis.columns(), control)))
    }

    fn of_exact(lattice: &Lattice, control: &Control) -> Result<Option<Self>> {
        Ok(Generated::of(lattice, control)?
            .and_then(|words| Self::new(words, lattice.ambient_dimension(), control)))
    }
}

impl Lattice {
    /// Whether a code may lie along the Gram–Schmidt vectors. Equations have their own axes or none.
    fn may_have_frame(&self) -> bool {
        let is_plain = matches!(
            self.definition(),
            Definition::Gram(_) | Definition::Covariance(_) | Definition::Basis(_)
        );
        is_plain && self.ambient_dimension() <= frame::MOST_RANK && self.can_have_basis()
    }

    /// Whether the lattice is of a kind that can have a code.
    pub(crate) fn may_be_code(&self) -> bool {
        let is_in_space = !self.definition().is_form() && self.ambient_dimension() <= MOST_LENGTH;
        is_in_space || self.may_have_frame() || self.0.known_code.is_some()
    }

    /// The lattice as a code, if one with a trellis of moderate size is found: along the axes of space, or else along
    /// the Gram–Schmidt vectors.
    pub(crate) fn code(&self, control: &Control) -> Result<Option<Arc<Code>>> {
        if self.0.known_code.is_some() || !self.may_be_code() {
            return Ok(self.0.known_code.clone());
        }
        let build = || {
            let mut code = match self.definition() {
                Definition::Basis(basis) if !basis.is_exact() => {
                    Code::of_multiple(basis, Multiple::of(basis), control)?
                }
                definition if definition.is_form() => None,
                _ => Code::of_exact(self, control)?,
            };
            let is_exact_basis = matches!(self.definition(), Definition::Basis(basis) if basis.is_exact());
            if code.is_none() && is_exact_basis && self.can_have_basis() {
                code = Code::of_unlike_steps(self, control)?;
            }
            if code.is_none() && self.may_have_frame() {
                code = frame::code(self, control)?;
            }
            control.check().map(|()| code.map(Arc::new))
        };
        Ok(Option::clone(&*self.memo().get((), build)?))
    }
}
