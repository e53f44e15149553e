//! Summing the levels out, in any arithmetic that has a sum and a product.
//!
//! A level's table holds, for each state of its front, the sum over that level and all that it takes in. A state gives
//! each level of the front one of its values, and the first level runs fastest.

use super::window::Window;
use crate::call::control::Control;
use crate::call::error::Result;
use crate::lattice::thin::MOST_WIDTH;

/// About a millisecond of work.
const TERMS_PER_CHECK: usize = 1 << 18;

/// The numbers of a pass, and the weights in them.
pub trait Arithmetic {
    type Number: Clone;

    fn times(a: &Self::Number, b: &Self::Number) -> Self::Number;

    fn total(terms: &[Self::Number]) -> Self::Number;

    /// Appends the weight of each value of a level, and then for each of its links, and each value of the other level,
    /// the link's weight for each value of this one.
    fn weigh(&self, window: &Window, level: usize, weights: &mut Vec<Self::Number>, scratch: &mut Vec<f64>);
}

/// One level with its front, which gives the terms of its table.
pub struct Stage<T> {
    values: usize,
    /// The number of values of each level of the front.
    sizes: Vec<usize>,
    weights: Vec<T>,
    /// Each factor of a term is a row, with an entry for each value of the level. The first lie in `weights`, and the
    /// others in the children's tables. Each has a start, and a stride for each level of the front.
    starts: Vec<usize>,
    strides: Vec<[usize; MOST_WIDTH]>,
    pub children: Vec<usize>,
    terms: Vec<T>,
    scratch: Vec<f64>,
    unchecked: usize,
}

/// One state of a front.
pub struct State<'a, T> {
    pub index: usize,
    /// The index of the value of each level of the front.
    pub digits: &'a [usize],
    /// By value of the level.
    pub terms: &'a [T],
    /// Where the row for those values starts in the table of each child.
    pub rows: &'a [usize],
}

impl<T: Clone> Stage<T> {
    pub fn new() -> Self {
        Self {
            values: 0,
            sizes: Vec::new(),
            weights: Vec::new(),
            starts: Vec::new(),
            strides: Vec::new(),
            children: Vec::new(),
            terms: Vec::new(),
            scratch: Vec::new(),
            unchecked: 0,
        }
    }

    pub fn go_to<A: Arithmetic<Number = T>>(&mut self, level: usize, window: &Window, arithmetic: &A) {
        let form = &window.form;
        let values = window.counts[level];
        let place = |other: usize| form.front(level).take_while(|&own| own != other).count();
        self.values = values;
        self.sizes.clear();
        self.sizes.extend(form.front(level).map(|other| window.counts[other]));
        self.children.clear();
        self.children.extend(form.children(level));
        self.weights.clear();
        arithmetic.weigh(window, level, &mut self.weights, &mut self.scratch);
        self.starts.clear();
        self.strides.clear();
        let mut start = values;
        for (other, _) in form.links(level) {
            self.starts.push(start);
            self.strides.push([0; MOST_WIDTH]);
            self.strides[self.starts.len() - 1][place(other)] = values;
            start += values * window.counts[other];
        }
        // The level's own weights join those of its first link, which saves a product for each term.
        if let Some((other, _)) = form.links(level).next() {
            let (own, links) = self.weights.split_at_mut(values);
            for row in links.chunks_mut(values).take(window.counts[other]) {
                row.iter_mut().zip(&*own).for_each(|(entry, own)| *entry = A::times(entry, own));
            }
        } else {
            self.starts.push(0);
            self.strides.push([0; MOST_WIDTH]);
        }
        for &child in &self.children {
            let (mut strides, mut stride) = ([0; MOST_WIDTH], values);
            for other in form.front(child).skip(1) {
                strides[place(other)] = stride;
                stride *= window.counts[other];
            }
            self.starts.push(0);
            self.strides.push(strides);
        }
    }

    pub fn states(&self) -> usize {
        self.sizes.iter().product()
    }

    #[inline(always)]
    fn multiply<A: Arithmetic<Number = T>>(&mut self, rows: &[usize], tables: &[Vec<T>]) {
        let (own, theirs) = rows.split_at(rows.len() - self.children.len());
        self.terms.clear();
        self.terms.extend_from_slice(&self.weights[own[0]..][..self.values]);
        let links = own[1..].iter().map(|&row| &self.weights[row..]);
        let children = self.children.iter().zip(theirs).map(|(&child, &row)| &tables[child][row..]);
        for factors in links.chain(children) {
            self.terms.iter_mut().zip(factors).for_each(|(term, factor)| *term = A::times(term, factor));
        }
    }

    /// The terms of the state with these digits.
    pub fn terms_at<A: Arithmetic<Number = T>>(
        &mut self,
        digits: &[usize],
        tables: &[Vec<T>],
        rows: &mut Vec<usize>,
    ) -> &[T] {
        let row = |(start, strides): (&usize, &[usize; MOST_WIDTH])| {
            start + digits.iter().zip(strides).map(|(digit, stride)| digit * stride).sum::<usize>()
        };
        rows.clear();
        rows.extend(self.starts.iter().zip(&self.strides).map(row));
        self.multiply::<A>(rows, tables);
        &self.terms
    }

    pub fn for_states<A: Arithmetic<Number = T>>(
        &mut self,
        tables: &[Vec<T>],
        control: &Control,
        mut visit: impl FnMut(State<'_, T>),
    ) -> Result<()> {
        let mut rows = std::mem::take(&mut self.starts);
        let mut digits = [0; MOST_WIDTH];
        for index in 0..self.states() {
            self.multiply::<A>(&rows, tables);
            let of_children = &rows[rows.len() - self.children.len()..];
            visit(State {
                index,
                digits: &digits[..self.sizes.len()],
                terms: &self.terms,
                rows: of_children,
            });
            // After the last state all digits are back at zero, and all rows at their starts.
            for (place, &size) in self.sizes.iter().enumerate() {
                digits[place] += 1;
                let moves = rows.iter_mut().zip(&self.strides);
                if digits[place] < size {
                    moves.for_each(|(row, strides)| *row += strides[place]);
                    break;
                }
                moves.for_each(|(row, strides)| *row -= (size - 1) * strides[place]);
                digits[place] = 0;
            }
            self.unchecked += self.values * rows.len() * size_of::<T>() / 8;
            if self.unchecked > TERMS_PER_CHECK {
                self.unchecked = 0;
                control.check()?;
            }
        }
        self.starts = rows;
        Ok(())
    }
}

/// The table of each level, or only those of the roots, whose front is empty, unless all are kept. `settle` may rescale
/// a table, or give up.
pub fn tables<A: Arithmetic>(
    window: &Window,
    arithmetic: &A,
    keeps_all: bool,
    mut settle: impl FnMut(usize, &mut [A::Number]) -> bool,
    control: &Control,
) -> Result<Option<Vec<Vec<A::Number>>>> {
    let mut tables = Vec::with_capacity(window.dimension());
    let mut stage = Stage::new();
    for level in 0..window.dimension() {
        stage.go_to(level, window, arithmetic);
        let mut table = Vec::with_capacity(stage.states());
        stage.for_states::<A>(&tables, control, |state| table.push(A::total(state.terms)))?;
        if !settle(level, &mut table) {
            return Ok(None);
        }
        tables.push(table);
        stage.children.iter().filter(|_| !keeps_all).for_each(|&child| tables[child] = Vec::new());
    }
    Ok(Some(tables))
}

/// Chooses a value for each level from the last, for several points. `choose` gets the terms of the values, given the
/// choices before. The index of each value is returned, level after level.
pub fn descend<A: Arithmetic>(
    window: &Window,
    arithmetic: &A,
    tables: &[Vec<A::Number>],
    points: usize,
    mut choose: impl FnMut(&[A::Number]) -> usize,
    control: &Control,
) -> Result<Vec<u32>> {
    let mut indices = vec![0; window.dimension() * points];
    let (mut stage, mut digits, mut rows) = (Stage::new(), Vec::new(), Vec::new());
    for level in (0..window.dimension()).rev() {
        if level % 256 == 0 {
            control.check()?;
        }
        stage.go_to(level, window, arithmetic);
        for point in 0..points {
            digits.clear();
            digits.extend(window.form.front(level).map(|other| indices[other * points + point] as usize));
            indices[level * points + point] = choose(stage.terms_at::<A>(&digits, tables, &mut rows)) as u32;
        }
    }
    Ok(indices)
}

/// Puts the exponents of the weights of [`Arithmetic::weigh`] in `exponents`.
pub fn exponents(window: &Window, level: usize, exponents: &mut Vec<f64>) {
    let values = window.counts[level];
    exponents.clear();
    exponents.extend((0..values).map(|index| window.gap(level, index)));
    for (other, entry) in window.links(level) {
        for index in 0..window.counts[other] {
            let (start, slope) = (exponents.len(), entry * window.gap(other, index));
            exponents.extend_from_within(..values);
            exponents[start..].iter_mut().for_each(|gap| *gap *= slope);
        }
    }
    let diagonal = window.diagonal(level);
    exponents[..values].iter_mut().for_each(|gap| *gap = diagonal * gap.powi(2));
}
