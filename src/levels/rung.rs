//! One level of the shifted cycles, in single precision: of a scalar wave, or of a piezoelectric one.

use std::sync::Arc;

use num_complex::{Complex32, Complex64};

use super::nodal::NodalInverse;
use super::smoothing::row_magnitudes;
use crate::error::Result;
use crate::fem::{Constraints, Form, Grid, SecondOrder};
use crate::linalg::{Arena, Distribution, Operator, Workspace, vector, zeros};
use crate::multigrid::{Chunks, Level, Polynomial, Scaling, chebyshev_steps};
use crate::scalar::Scalar;
use crate::stencil::{Lattices, Stencil, Transfer};

pub(super) type Part = Arc<dyn Operator<Complex32>>;
pub(super) type Wave = Arc<Stencil<Complex32>>;

pub(super) struct Rung<'a> {
    pub(super) lattices: Arc<Lattices>,
    /// The operator under a shift, with its own losses or without them.
    pub(super) shifted: Box<dyn Fn(f32, bool) -> Result<Wave> + 'a>,
    /// From the stiffness alone.
    scaling: Arc<dyn Scaling<Complex32>>,
    /// Whether that bounds the spectrum by 1.
    pub(super) is_bounded: bool,
    /// The rows that stand for fixed values. A cycle leaves those zero, and ignores their residuals.
    fixed: Vec<u32>,
    /// From these lattices to the ones that it was made for, and back, unless they are the same.
    pub(super) transfers: Option<[Part; 2]>,
}

fn product(operator: &dyn Operator<Complex32>, x: &[Complex32]) -> Result<Vec<Complex32>> {
    let mut y = zeros(operator.rows());
    operator.apply(x, &mut y, Arena::new(operator.workspace())?.workspace());
    Ok(y)
}

impl<'a> Rung<'a> {
    /// For `factor` times the form.
    pub(super) fn new<S: Scalar>(
        lattices: Arc<Lattices>,
        form: &'a dyn Form<S>,
        factor: f64,
    ) -> Result<Self> {
        match form.second_order() {
            Some(scalar) => Self::scalar(lattices, scalar, factor),
            None => {
                // With nothing fixed, a node's components lie together, and move four times as fast.
                let free = lattices.beside(lattices.element(), &Constraints::default());
                Self::piezoelectric(&lattices, Stencil::new(free.into(), form)?.cast(factor))
            }
        }
    }

    fn scalar<S: Scalar>(
        lattices: Arc<Lattices>,
        form: &'a SecondOrder<S>,
        factor: f64,
    ) -> Result<Self> {
        let own = lattices.clone();
        let stencil = move |form: SecondOrder<S>| {
            Ok(Arc::new(Stencil::new(own.clone(), &form)?.cast::<Complex32>(factor)))
        };
        let stiffness: Wave = stencil(form.with_reactions(|c| c.re.max(0.0).into()))?;
        Ok(Self {
            lattices,
            shifted: Box::new(move |shift, has_losses| {
                stencil(form.shifted(shift.into(), has_losses))
            }),
            scaling: Arc::new(Chunks::inverting(row_magnitudes(&*stiffness)?)?),
            is_bounded: true,
            fixed: Vec::new(),
            transfers: None,
        })
    }

    fn piezoelectric(held: &Lattices, operator: Stencil<Complex32>) -> Result<Self> {
        let [up, down] = Transfer::pair(held, &operator.lattices.layout)
            .map(|transfer| Arc::new(transfer) as Part);
        let free = product(&*up, &vec![Complex32::ONE; held.unknowns()])?;
        Ok(Self {
            lattices: operator.lattices.clone(),
            scaling: Arc::new(NodalInverse::new(&operator, &free)?),
            shifted: Box::new(move |shift, has_losses| {
                let mass = |mass: Complex32| {
                    Complex32::new(
                        mass.re,
                        shift * mass.re + if has_losses { mass.im } else { 0.0 },
                    )
                };
                Ok(Arc::new(operator.with_masses(mass)))
            }),
            is_bounded: false,
            fixed: (0..)
                .zip(&free)
                .filter(|(_, free)| free.re == 0.0)
                .map(|(row, _)| row)
                .collect(),
            transfers: Some([down, up]),
        })
    }

    /// How far the spectrum of D⁻¹A reaches from a `centre`, without losses, by the power method.
    pub(super) fn radius(&self, centre: f32, steps: usize) -> Result<f32> {
        let operator = (self.shifted)(0.0, false)?;
        let [mut x, mut y, mut z] = [(); 3].map(|()| zeros(operator.rows()));
        let (mut arena, mut size) = (Arena::new(operator.workspace())?, 1.0);
        vector::noise(&mut x);
        for step in 0..=steps {
            operator.apply(&x, &mut y, arena.workspace());
            self.scaling.apply(Complex32::ONE, &y, &mut z);
            // The noise is not zero where it is fixed, nor the same on all ranks.
            let centre = if step == 0 { 0.0 } else { centre };
            vector::update(&mut x, &z, |x, z| (z - x * centre) / size);
            size = operator.distribution().norm(&x) as f32;
        }
        Ok(size)
    }

    /// A smoother of this `degree` damps the `segment`.
    pub(super) fn level(
        &self,
        operator: Wave,
        (segment, degree): ([Complex64; 2], usize),
        below: &Lattices,
    ) -> Level<Complex32> {
        let smoother = Polynomial::new(
            operator.clone(),
            self.scaling.clone(),
            &chebyshev_steps(segment, degree),
        );
        let [up, down] = Transfer::pair(below, &self.lattices.layout).map(Arc::new);
        Level::new(operator.clone(), Arc::new(smoother.in_place(operator)), up, down)
    }

    /// An operator of this level for a Krylov method, whose inner products must not see the fixed rows.
    pub(super) fn held(&self, operator: Wave) -> Part {
        Arc::new(Held { operator, fixed: self.fixed.clone() })
    }
}

struct Held {
    operator: Wave,
    fixed: Vec<u32>,
}

impl Operator<Complex32> for Held {
    fn rows(&self) -> usize {
        self.operator.rows()
    }

    fn workspace(&self) -> usize {
        self.operator.workspace()
    }

    fn distribution(&self) -> Distribution<'_> {
        self.operator.distribution()
    }

    fn apply(&self, x: &[Complex32], y: &mut [Complex32], work: &mut Workspace) {
        self.operator.apply(x, y, work);
        self.fixed.iter().for_each(|&row| y[row as usize] = Complex32::ZERO);
    }
}
