//! A validated fix: from a float solution to one in which as many integers are fixed as a failure rate allows.

use std::fmt;
use std::sync::{Arc, OnceLock};

use serde::{Serialize, Serializer};

use super::answer::{Columns, Evidence, Report, answer, line};
use super::gaussian::note_asymmetry;
use super::moments;
use crate::call::control::Control;
use crate::call::error::{Error, Result, unless_stopped};
use crate::call::options::Options;
use crate::io::json;
use crate::lattice::{Definition, Lattice};
use crate::methods::fix::chance::Rule;
use crate::methods::fix::model::{Float, Model, Solution};
use crate::methods::reason::Reason;
use crate::numeric::matrix::Matrix;
use crate::numeric::print::brief;
use crate::numeric::random::Streams;
use crate::plan;
use crate::problem::{Sum, Target};

/// The way from float solutions to fixed ones. A float solution is a normal estimate of some real unknowns, such as a
/// position, followed by integers, such as the ambiguities of satellite positioning.
///
/// ```
/// use thetasum::{Fixer, Options};
/// let covariance = [[0.5, 0.1], [0.1, 0.025]].into();
/// let fix = Fixer::new().real(1).fix(&[10.0, 7.1].into(), &covariance, &Options::new())?;
/// assert_eq!((fix.fixed(), fix.solution()[1]), (1, 7.0));
/// assert!((fix.solution()[0] - 9.6).abs() < 1e-9 && fix.probability() > 0.999);
/// # Ok::<(), thetasum::Error>(())
/// ```
#[derive(Clone, Copy, Debug)]
#[must_use]
pub struct Fixer {
    real: usize,
    failure_rate: f64,
    is_mean: bool,
}

/// A solution in which some combinations of the integers are fixed.
#[derive(Clone, Debug, Serialize)]
pub struct Fix {
    #[serde(flatten)]
    report: Report,
    fixed: usize,
    #[serde(serialize_with = "json::vector")]
    integers: Matrix,
    probability: f64,
    mahalanobis2: f64,
    solution: Vec<f64>,
    #[serde(serialize_with = "json::doubles")]
    covariance: Matrix,
    #[serde(flatten, serialize_with = "shared")]
    strength: Arc<Strength>,
}

/// What depends on the covariance alone.
#[derive(Debug, Serialize)]
struct Strength {
    transform: Matrix,
    conditional_variances: Vec<f64>,
    bootstrap_rate: f64,
    adop: f64,
    weighed: usize,
}

fn shared<S: Serializer>(strength: &Arc<Strength>, serializer: S) -> Result<S::Ok, S::Error> {
    Strength::serialize(strength, serializer)
}

/// One covariance, ready for any estimate.
pub(super) struct Prepared {
    model: Model,
    rule: Rule,
    strength: Arc<Strength>,
    size: usize,
    is_mean: bool,
    /// The lattice of the combinations, for the mean.
    lattice: OnceLock<Lattice>,
}

impl Default for Fixer {
    fn default() -> Self {
        Self { real: 0, failure_rate: 1e-3, is_mean: false }
    }
}

impl Fixer {
    /// With no real unknowns, and a failure rate of 1e-3.
    pub fn new() -> Self {
        Self::default()
    }

    /// The number of leading unknowns that are real.
    pub fn real(self, count: usize) -> Self {
        Self { real: count, ..self }
    }

    /// The largest share of all epochs in which any combination may be fixed wrongly, if the model is right.
    pub fn failure_rate(self, rate: f64) -> Self {
        Self { failure_rate: rate, ..self }
    }

    /// Gives as the solution the mean over all integer vectors, which is the best integer equivariant estimate, to within
    /// [`Options::tol`].
    pub fn mean(self) -> Self {
        Self { is_mean: true, ..self }
    }

    /// For one float solution and the covariance of all its entries.
    ///
    /// # Errors
    /// Unless the shapes fit, all entries are finite, the covariance is symmetric to within rounding and positive
    /// definite, and the failure rate is between 0 and 1.
    pub fn fix(&self, estimate: &Matrix, covariance: &Matrix, options: &Options) -> Result<Fix> {
        self.require(options)?;
        // Only the mean has searches that recurse, and so need the pool's stacks.
        Control::run(options, if self.is_mean { covariance.rows() } else { 0 }, |control| {
            self.of_epoch(estimate, covariance, 0, control)
        })
    }

    pub(super) fn require(&self, options: &Options) -> Result<()> {
        if !(f64::MIN_POSITIVE..1.0).contains(&self.failure_rate) {
            let rate = self.failure_rate;
            return Err(Error::invalid(format!(
                "`failure_rate` must be strictly between 0 and 1, but it is {rate}"
            )));
        }
        Fix::require_method(options)
    }

    /// For item `index` of a batch.
    pub(super) fn of_epoch(
        &self,
        estimate: &Matrix,
        covariance: &Matrix,
        index: usize,
        control: &Control,
    ) -> Result<Fix> {
        let fix = self.prepare(covariance, control).and_then(|own| own.fix(estimate, index, control));
        Ok(unless_stopped(fix)?.unwrap_or_else(|| Fix::unanswered(Reason::stopped(control), control)))
    }

    pub(super) fn prepare(&self, covariance: &Matrix, control: &Control) -> Result<Prepared> {
        let definition = Definition::Covariance(covariance.clone());
        let size = covariance.rows();
        note_asymmetry(definition.title(), definition.validate()?, size, control);
        if self.real > size {
            return Err(Error::invalid(format!(
                "`real` is {}, but there are only {size} unknowns",
                self.real
            )));
        } else if covariance.values().iter().any(|entry| !entry.is_finite()) {
            return Err(Error::limit("the covariance has entries outside a double's range"));
        }
        definition.require_memory(12.0)?;
        control.stage("reducing the basis", 0.0);
        let model = Model::new(covariance.view(), self.real, control)?;
        let rule = Rule::new(&model.basis, self.failure_rate);
        let variances = &model.basis.variances;
        let strength = Strength {
            transform: model.transform(),
            conditional_variances: variances.clone(),
            bootstrap_rate: rule.log_bootstrap_rates[variances.len()].exp(),
            adop: (variances.iter().map(|own| own.ln()).sum::<f64>() / (2 * variances.len()) as f64).exp(),
            weighed: rule.weighed,
        };
        Ok(Prepared {
            model,
            rule,
            strength: strength.into(),
            size,
            is_mean: self.is_mean,
            lattice: OnceLock::new(),
        })
    }
}

impl Prepared {
    pub(super) fn fix(&self, estimate: &Matrix, index: usize, control: &Control) -> Result<Fix> {
        estimate.require_length("the center", self.size)?;
        estimate.require_real("the center")?;
        let Self { model, rule, .. } = self;
        let float = model.float(estimate.values())?;
        control.stage("searching", 0.0);
        let decision = rule.decide(&model.basis, &float.rest, float.blur, control)?;
        let (solution, evidence) = match self.is_mean && !float.rest.is_empty() {
            true => self.averaged(&float, index, control)?,
            false => (model.fixed(&float, &decision.integers, control)?, Evidence::exact()),
        };
        let is_in_range =
            solution.values.iter().chain(solution.covariance.values()).all(|own| own.is_finite());
        Ok(Fix {
            report: Report::new(
                Fix::HEADER,
                evidence.failing((!is_in_range).then_some(Reason::PastDoubles)),
                control,
            ),
            fixed: decision.integers.len(),
            integers: float.shown(&decision.integers).into(),
            probability: 1.0 - decision.failure,
            mahalanobis2: model.mahalanobis2(&float, &decision.integers),
            solution: solution.values,
            covariance: solution.covariance,
            strength: self.strength.clone(),
        })
    }

    fn averaged(&self, float: &Float<'_>, index: usize, control: &Control) -> Result<(Solution, Evidence)> {
        let lattice = match self.lattice.get() {
            Some(known) => known,
            None => {
                let own =
                    Lattice::new(Definition::Covariance(self.model.covariance_of_combinations(control)?))?;
                self.lattice.get_or_init(|| own)
            }
        };
        let sum = Sum::new(lattice, 1.0.into(), Target::Sum).about((&float.rest).into());
        let streams = Streams::of_item(control.seed, index);
        let found =
            moments::find(|goal| plan::moments::with_covariance(&sum, goal, streams, control), control)?;
        let solution = match found.mean.is_empty() {
            true => Solution { values: Vec::new(), covariance: Matrix::default() },
            false => self.model.averaged(float, &found.mean, found.covariance.as_ref(), control)?,
        };
        Ok((solution, moments::evidence(&found, control)))
    }
}

answer!(Fix, "fix", []);

impl Fix {
    pub(super) fn unanswered(reason: Reason, control: &Control) -> Self {
        let strength = Strength {
            transform: Matrix::default(),
            conditional_variances: Vec::new(),
            bootstrap_rate: f64::NAN,
            adop: f64::NAN,
            weighed: 0,
        };
        Self {
            report: Report::new(Self::HEADER, Evidence::exact().failing(Some(reason)), control),
            fixed: 0,
            integers: Matrix::default(),
            probability: f64::NAN,
            mahalanobis2: f64::NAN,
            solution: Vec::new(),
            covariance: Matrix::default(),
            strength: strength.into(),
        }
    }

    /// How many leading combinations are fixed. None may be.
    pub fn fixed(&self) -> usize {
        self.fixed
    }

    /// Their values.
    pub fn integers(&self) -> &[f64] {
        self.integers.values()
    }

    /// A lower bound on the chance that these are all right, which is at least 1 less the failure rate.
    pub fn probability(&self) -> f64 {
        self.probability
    }

    /// That chance is the one given the float values of this many leading combinations: all, unless that is dear. With
    /// none, it is the rate of bootstrapping.
    pub fn weighed(&self) -> usize {
        self.strength.weighed
    }

    /// The squared Mahalanobis distance from the fixed combinations to their float values. If the model is right, it is
    /// about χ² with as many degrees of freedom.
    pub fn mahalanobis2(&self) -> f64 {
        self.mahalanobis2
    }

    /// All unknowns, given the fixed combinations or as the mean. It is empty if nothing is known.
    pub fn solution(&self) -> &[f64] {
        &self.solution
    }

    /// The covariance of that.
    pub fn covariance(&self) -> &Matrix {
        &self.covariance
    }

    /// A unimodular matrix, whose rows are decorrelated combinations of the integers in the order in which they are fixed.
    pub fn transform(&self) -> &Matrix {
        &self.strength.transform
    }

    /// The variance of each combination, given those before it.
    pub fn conditional_variances(&self) -> &[f64] {
        &self.strength.conditional_variances
    }

    /// The chance that rounding each combination in turn gets all of them right.
    pub fn bootstrap_rate(&self) -> f64 {
        self.strength.bootstrap_rate
    }

    /// The ambiguity dilution of precision: the geometric mean of the conditional standard deviations.
    pub fn adop(&self) -> f64 {
        self.strength.adop
    }
}

impl Columns for Fix {
    fn columns(&self, mut visit: impl FnMut(&'static str, &[f64])) {
        visit("fixed", &[self.fixed as f64]);
        visit("integers", self.integers());
        visit("probability", &[self.probability]);
        visit("mahalanobis2", &[self.mahalanobis2]);
        visit("solution", &self.solution);
        visit("covariance", self.covariance.values());
        visit("transform", self.transform().values());
        visit("conditional_variances", self.conditional_variances());
        visit("bootstrap_rate", &[self.bootstrap_rate()]);
        visit("adop", &[self.adop()]);
        visit("weighed", &[self.weighed() as f64]);
    }
}

impl fmt::Display for Fix {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let joined = |numbers: &mut dyn Iterator<Item = String>| Vec::from_iter(numbers).join(" ");
        let size = self.solution.len();
        if size > 0 {
            line(f, "fixed", format_args!("{} of {} combinations", self.fixed, self.transform().rows()))?;
            for (row, integer) in self.integers().iter().enumerate() {
                line(f, "", format_args!("{integer} for {}", self.transform().subrows(row, 1)))?;
            }
            // Six decimals, rounded down, keep the bound true.
            let millionths = (self.probability * 1e6).floor().min(999_999.0);
            line(f, "probability", format_args!("at least {}", millionths / 1e6))?;
            let deviation = |i: usize| self.covariance.values()[i * size + i].sqrt();
            let entry = |i: usize| match deviation(i) {
                0.0 => self.solution[i].to_string(),
                own => crate::numeric::print::absolute(self.solution[i], own / 1e3),
            };
            line(f, "solution", joined(&mut (0..size).map(entry)))?;
            line(f, "deviations", joined(&mut (0..size).map(|i| brief(deviation(i)))))?;
            line(
                f,
                "bootstrap",
                format_args!("rate {}, ADOP {}", brief(self.bootstrap_rate()), brief(self.adop())),
            )?;
        }
        let detail = match self.weighed() {
            0 => "the rate of bootstrapping".into(),
            all if all == self.transform().rows() => "the chance given the data".into(),
            some => format!("the chance given the first {some} combinations"),
        };
        self.report.write(f, &detail)
    }
}
