//! A lattice as a code: on a suitable grid it holds a multiple of each axis, and so is a group code.

mod find;
mod frame;
pub mod grid;
mod order;
pub mod trellis;
mod words;

use std::sync::Arc;

use dashu_ratio::RBig;

use self::find::Generated;
use self::grid::{Grid, Map, MapBasis, Placing};
use self::order::Ordered;
use self::trellis::Trellis;
use self::words::{Effort, Parts};
use super::Definition;
use super::Lattice;
use super::locate::Located;
use super::reduced::Frame;
use super::reduced::Reduced;
use super::rounded::Multiple;
use crate::call::control::Control;
use crate::call::error::Result;
use crate::numeric::integer::{Integers, Rationals};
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
    /// The coordinate that each section reads.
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
        let Ordered { order, code } = order::search(&Parts::given(&words, length, modulus), effort, control)?;
        if code.log_states() > MOST_STATES.ln() {
            return None;
        }
        let other = code.dual(&mut Effort { left: 10.0 * effort, control })?;
        let moduli = PerAxis::all(modulus);
        let [primal, dual] = if are_checks { [other, code] } else { [code, other] }
            .map(|own| Arc::new(Trellis::new(&own, &moduli)));
        Some(Self { grid, moduli, order, primal, dual, norm_gap })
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
        self.grid.locate(center, self.order.len())
    }

    /// For a basis of doubles that is a multiple of an integer one.
    fn of_multiple(basis: &Matrix, control: &Control) -> Result<Option<Self>> {
        let Some(multiple) = Multiple::of(basis) else { return Ok(None) };
        let Some(slack) = multiple.slack(basis).filter(|&slack| slack < MOST_SLACK) else { return Ok(None) };
        let entries = multiple.whole.row_iter().flat_map(|row| row.iter().copied()).collect();
        let whole =
            Lattice::new(Definition::Basis(Matrix::from_values(basis.rows(), basis.columns(), entries)?))?;
        let Some(code) = Self::of_exact(&whole, control)? else { return Ok(None) };
        let Placing::Aligned { steps, radicand } = &code.grid.placing else { return Ok(None) };
        let steps = steps.zip(&multiple.exact_steps(), |own, factor| own * factor);
        // Normals stay orthogonal to the lattice only under one factor for all axes.
        let keeps_normals = code.grid.normals.is_empty() || steps.shared().is_some();
        let grid =
            Grid { normals: code.grid.normals.clone(), slack, ..Grid::aligned(steps, radicand.clone()) };
        Ok(keeps_normals.then_some(Self { grid, ..code }))
    }

    fn of_exact(lattice: &Lattice, control: &Control) -> Result<Option<Self>> {
        Ok(Generated::of(lattice, control)?
            .and_then(|words| Self::new(words, lattice.ambient_dimension(), control)))
    }

    /// The same code for the form that a variance for each axis gives to the coefficients of a reduced basis. `dual` is
    /// the dual of that basis's integer rows.
    pub fn reweighted(&self, variances: &PerAxis<RBig>, reduced: &Reduced, dual: &Rationals) -> Option<Self> {
        let Frame::Space { rows, denominator, .. } = &reduced.frame else { return None };
        let Placing::Aligned { steps, .. } = &self.grid.placing else { return None };
        let unit2 = self.grid.unit2().filter(|_| self.grid.normals.is_empty())?;
        let factor = Some(&steps[0] * denominator).filter(RBig::is_int)?.floor();
        let n = rows.len();
        let map = Map {
            to_grid: Integers::from_fn(n, n, |j, i| &rows.rows[i][j] / &factor),
            from_grid: Integers::from_fn(n, n, |j, i| &dual.numerators.rows[i][j] * &factor),
            divisors: PerAxis::all(dual.denominator.clone().into()),
            basis: MapBasis::Image(self.grid.stretches()?),
        };
        let steps2 = variances.map(|variance| unit2 / variance / RBig::from(2));
        let grid =
            Grid { placing: Placing::Mapped(Arc::new(map)), steps2, norm_unit: None, ..self.grid.clone() };
        Some(Self { grid, ..self.clone() })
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
                Definition::Basis(basis) if !basis.is_exact() => Code::of_multiple(basis, control)?,
                definition if definition.is_form() => None,
                _ => Code::of_exact(self, control)?,
            };
            if code.is_none() && self.may_have_frame() {
                code = frame::code(self, control)?;
            }
            control.check().map(|()| code.map(Arc::new))
        };
        Ok(Option::clone(&*self.memo().get((), build)?))
    }
}
