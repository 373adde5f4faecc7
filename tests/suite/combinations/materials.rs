//! For each physics: two materials, and an exact solution that varies across the layers.
//!
//! A vector field is a positive function times a fixed direction, so that its length is a polynomial too.

use nalgebra::{Matrix3, Vector3};

use super::bar::Bar;
use super::dice::Dice;
use super::polynomial::Polynomial;

#[derive(Clone, Copy, PartialEq)]
pub enum Physics {
    Diffusion,
    Elasticity,
    Piezo,
    Stokes,
}

/// A scalar, or one of the x, y and z of a vector.
#[derive(Clone, Copy, Default)]
pub struct Component {
    pub value: Polynomial,
    /// a∇u, a row of the stress, or D, along each of the bar's axes.
    pub fluxes: [Polynomial; 3],
}

#[derive(Default)]
pub struct Exact {
    /// The lines above the tables, and those of each layer.
    pub options: String,
    pub materials: [Vec<String>; 2],
    /// The scalar, or the vector's length.
    pub length: Polynomial,
    /// The vector's direction, in the bar's coordinates.
    pub direction: Vector3<f64>,
    /// The scalar; or x, y, z and any potential.
    pub components: Vec<Component>,
    /// Each layer's modulus, by which a flux changes with the gradient.
    pub moduli: [f64; 2],
    pub reactions: [f64; 2],
    /// The pressure that a warmed layer would have if it could not move.
    pub thermal: [f64; 2],
    pub pressure: Polynomial,
    /// The size of the potential's flux.
    pub charge_scale: f64,
    /// Whether the flux across the layers is continuous.
    pub is_continuous: bool,
}

/// What all physics draw alike.
struct Outline {
    moduli: [f64; 2],
    /// The flux across the layers; positive.
    flux: Polynomial,
    is_continuous: bool,
}

impl Outline {
    fn draw(bar: &Bar, most_decades: f64, is_quadratic: bool, dice: &mut Dice) -> Self {
        let mut moduli = [dice.decades(-9.0, 9.0); 2];
        let amplitude = moduli[0] * dice.decades(-6.0, 3.0);
        moduli[dice.below(2)] *= dice.zero_or_decades(0.0, most_decades).max(1.0);
        let mut slope = || if is_quadratic { dice.between(-0.5, 1.0) / bar.sizes.x } else { 0.0 };
        let mut flux = Polynomial([[1.0, slope(), 0.0, 0.0], [0.0, slope(), 0.0, 0.0]]);
        let is_continuous = dice.chance(0.6);
        let middle = flux.at(bar, 0, Vector3::x() * bar.split);
        flux.0[1][0] = if is_continuous { middle } else { dice.between(1.0, 2.0) };
        Self { moduli, flux: flux * amplitude, is_continuous }
    }

    fn softest(&self) -> f64 {
        self.moduli[0].min(self.moduli[1])
    }

    fn reactions(&self, bar: &Bar, dice: &mut Dice) -> [f64; 2] {
        let unit = if dice.chance(0.3) { self.softest() / bar.sizes.x.powi(2) } else { 0.0 };
        [(); 2].map(|()| unit * dice.decades(-1.0, 1.0))
    }
}

/// The function with this slope across the layers, lifted by up to 10,000 times its variation.
fn rising(bar: &Bar, slope: Polynomial, dice: &mut Dice) -> Polynomial {
    let function = slope.antiderivative(bar);
    function + Polynomial::constant([function.largest(bar) * dice.zero_or_decades(-1.0, 4.0); 2])
}

fn rows<const N: usize>(rows: impl IntoIterator<Item = [f64; N]>) -> String {
    format!("{:?}", rows.into_iter().collect::<Vec<_>>())
}

/// The components of `length` times a `direction`, under a stress in the bar's coordinates.
fn vector(
    bar: &Bar,
    length: Polynomial,
    direction: Vector3<f64>,
    stress: &dyn Fn(usize, usize) -> Polynomial,
) -> Vec<Component> {
    let row = |axis: usize, j: usize| {
        (0..3).fold(Polynomial::default(), |sum, i| sum + stress(i, j) * bar.axes[(axis, i)])
    };
    let component = |axis: usize| Component {
        value: length * (bar.axes * direction)[axis],
        fluxes: [0, 1, 2].map(|j| row(axis, j)),
    };
    (0..3).map(component).collect()
}

/// λ tr(G) I + μ (G + Gᵀ), for the gradient G of a `slope` across the layers along a `direction`.
fn hooke(
    slope: Polynomial,
    direction: Vector3<f64>,
    lambda: [f64; 2],
    mu: [f64; 2],
    [i, j]: [usize; 2],
) -> Polynomial {
    let shear = direction[i] * f64::from(j == 0) + direction[j] * f64::from(i == 0);
    slope * lambda * (direction.x * f64::from(i == j)) + slope * mu * shear
}

fn lame(young: f64, ratio: f64) -> [f64; 2] {
    [young * ratio / ((1.0 + ratio) * (1.0 - 2.0 * ratio)), young / (2.0 + 2.0 * ratio)]
}

fn voigt(lambda: f64, mu: f64) -> String {
    let entry = |i: usize, j: usize| {
        f64::from(i < 3 && j < 3) * lambda + f64::from(i == j) * if i < 3 { 2.0 * mu } else { mu }
    };
    rows((0..6).map(|i| std::array::from_fn::<_, 6, _>(|j| entry(i, j))))
}

pub fn diffusion(bar: &Bar, is_quadratic: bool, dice: &mut Dice) -> Exact {
    let outline = Outline::draw(bar, 14.0, is_quadratic, dice);
    let Outline { moduli, flux, is_continuous } = outline;
    let mut value = rising(bar, flux * moduli.map(f64::recip), dice);
    // At a high contrast, the rounding of a flux along the stiff layer would drown the soft one.
    let is_mild = moduli[0].max(moduli[1]) < 1e8 * outline.softest();
    let along = flux.0[0][0] / outline.softest() * f64::from(dice.chance(0.25) && is_mild);
    value.0.iter_mut().for_each(|terms| terms[3] = along);
    let anisotropy = dice.zero_or_decades(-0.7, 0.7);
    let diagonal = Vector3::new(1.0, if anisotropy == 0.0 { 1.0 } else { anisotropy }, 1.0);
    let tensor = bar.axes * Matrix3::from_diagonal(&diagonal) * bar.axes.transpose();
    let tensor = (tensor + tensor.transpose()) / 2.0;
    let material = |a: f64| match anisotropy {
        0.0 => format!("diffusion = {a:e}"),
        _ => format!("diffusion = {}", rows(<[[f64; 3]; 3]>::from(tensor * a))),
    };
    Exact {
        materials: moduli.map(|a| vec![material(a)]),
        length: value,
        components: vec![Component {
            value,
            fluxes: [0, 1, 2].map(|j| value.slope(j) * moduli * diagonal[j]),
        }],
        moduli,
        reactions: outline.reactions(bar, dice),
        is_continuous,
        ..Exact::default()
    }
}

pub fn elasticity(bar: &Bar, is_quadratic: bool, dice: &mut Dice) -> Exact {
    let outline = Outline::draw(bar, 9.0, is_quadratic, dice);
    let Outline { moduli, flux, is_continuous } = outline;
    let direction =
        dice.one_of(&[Vector3::x(), Vector3::x(), Vector3::y(), Vector3::new(0.6, 0.8, 0.0)]);
    let mut ratios = [(); 2].map(|()| dice.between(-0.2, 0.42));
    if direction.x * direction.y != 0.0 {
        // Only then does one direction give both layers the same traction.
        ratios[1] = ratios[0];
    }
    let is_sheet = bar.dim == 2 && dice.chance(0.5);
    let constants = [0, 1].map(|k| lame(moduli[k], ratios[k]));
    let mu = constants.map(|[_, mu]| mu);
    let lambda =
        constants.map(
            |[lambda, mu]| if is_sheet { 2.0 * lambda * mu / (lambda + 2.0 * mu) } else { lambda },
        );
    let across = [0, 1].map(|k| if direction.x == 0.0 { mu[k] } else { lambda[k] + 2.0 * mu[k] });

    let is_warm = direction == Vector3::x() && dice.chance(0.3);
    let strain = if is_warm { flux.0[0][0] / outline.softest() } else { 0.0 };
    let thermal =
        [0, 1].map(|k| strain * (if is_sheet { 2.0 } else { 3.0 } * lambda[k] + 2.0 * mu[k]));
    let slope = (flux + Polynomial::constant(thermal)) * across.map(f64::recip);
    let length = rising(bar, slope, dice);
    let stress = |i: usize, j: usize| match [i, j] {
        [2, 2] if is_sheet => Polynomial::default(),
        [0, 0] if is_warm => flux,
        _ => {
            hooke(slope, direction, lambda, mu, [i, j])
                + Polynomial::constant(thermal) * -f64::from(i == j)
        }
    };
    let mut material = |k: usize| {
        let mut lines = match dice.chance(0.3) {
            true => vec![format!("stiffness = {}", voigt(constants[k][0], mu[k]))],
            false => {
                vec![format!("young = {:e}", moduli[k]), format!("poisson_ratio = {:e}", ratios[k])]
            }
        };
        lines.extend(is_warm.then(|| format!("temperature = 50\nexpansion = {:e}", strain / 50.0)));
        lines
    };
    Exact {
        options: format!(
            "problem = 'elasticity'\n{}",
            if is_sheet { "plane = 'stress'\n" } else { "" }
        ),
        materials: [material(0), material(1)],
        length,
        direction,
        components: vector(bar, length, direction, &stress),
        moduli,
        reactions: outline.reactions(bar, dice),
        thermal,
        is_continuous,
        ..Exact::default()
    }
}

/// Isotropic layers that couple only the strain and the field across them.
pub fn piezo(bar: &Bar, is_quadratic: bool, dice: &mut Dice) -> Exact {
    let Outline { moduli, flux, is_continuous } = Outline::draw(bar, 5.0, is_quadratic, dice);
    let constants = moduli.map(|young| lame(young, 0.3));
    let lambda = constants.map(|[lambda, _]| lambda);
    let mu = constants.map(|[_, mu]| mu);
    let stiffness = constants.map(|[lambda, mu]| lambda + 2.0 * mu);
    let unit = moduli[0] * dice.decades(-22.0, -18.0);
    let permittivity = [(); 2].map(|()| unit * dice.decades(0.0, 4.0));
    let coupling = [0, 1].map(|k| dice.between(0.1, 0.8) * (stiffness[k] * permittivity[k]).sqrt());

    // The stress is c u′ + e Φ′, and D is e u′ − ε Φ′.
    let charge_scale =
        flux.0[0][0] * (0..2).map(|k| coupling[k] / stiffness[k]).fold(0.0, f64::max);
    let charge = Polynomial::constant([charge_scale * dice.between(0.1, 1.0); 2]);
    let inverse = [0, 1].map(|k| (stiffness[k] * permittivity[k] + coupling[k].powi(2)).recip());
    let slope = (flux * permittivity + charge * coupling) * inverse;
    let field = (flux * coupling + charge * stiffness * -1.0) * inverse;
    let length = rising(bar, slope, dice);
    let stress =
        |i, j| if [i, j] == [0, 0] { flux } else { hooke(slope, Vector3::x(), lambda, mu, [i, j]) };
    let mut components = vector(bar, length, Vector3::x(), &stress);
    let fluxes = [charge, Polynomial::default(), Polynomial::default()];
    components.push(Component { value: rising(bar, field, dice), fluxes });
    let material = |k: usize| {
        let e = rows([[coupling[k], 0.0, 0.0, 0.0, 0.0, 0.0], [0.0; 6], [0.0; 6]]);
        let epsilon = rows(<[[f64; 3]; 3]>::from(Matrix3::identity() * permittivity[k]));
        let c = voigt(lambda[k], mu[k]);
        vec![format!(
            "material = {{ stiffness = {c}, coupling = {e}, permittivity = {epsilon}, density = 1 }}"
        )]
    };
    Exact {
        options: "problem = 'piezo'\n".into(),
        materials: [material(0), material(1)],
        length,
        direction: Vector3::x(),
        components,
        moduli,
        charge_scale,
        is_continuous,
        ..Exact::default()
    }
}

/// A shear flow along the layers, whose weight acts across them.
pub fn stokes(bar: &Bar, is_quadratic: bool, dice: &mut Dice) -> Exact {
    let Outline { moduli, flux, is_continuous } = Outline::draw(bar, 6.0, is_quadratic, dice);
    let slope = flux * moduli.map(f64::recip);
    let weight = flux.0[0][0] / bar.sizes.x * dice.zero_or_decades(-1.0, 6.0);
    let weights = Polynomial::constant([(); 2].map(|()| weight * dice.between(0.5, 1.0)));
    let mut exact = Exact {
        options: "problem = 'stokes'\n".into(),
        materials: moduli.map(|mu| vec![format!("viscosity = {mu:e}")]),
        length: rising(bar, slope, dice),
        direction: Vector3::y(),
        moduli,
        is_continuous,
        ..Exact::default()
    };
    let stress = |i, j| hooke(slope, Vector3::y(), [0.0; 2], moduli, [i, j]);
    exact.components = vector(bar, exact.length, Vector3::y(), &stress);
    exact.add_pressure(bar, weights.antiderivative(bar));
    exact
}

impl Exact {
    pub fn add_pressure(&mut self, bar: &Bar, pressure: Polynomial) {
        self.pressure = self.pressure + pressure;
        for (axis, component) in self.components.iter_mut().enumerate() {
            component.fluxes =
                [0, 1, 2].map(|j| component.fluxes[j] + pressure * -bar.axes[(axis, j)]);
        }
    }

    /// What balances a component's flux and its reaction.
    pub fn source(&self, component: usize) -> Polynomial {
        let Component { value, fluxes } = self.components[component];
        fluxes[0].slope(0) * -1.0 + value * self.reactions
    }

    /// The stress xx, yy, zz, yz, xz, xy.
    pub fn stress(&self, bar: &Bar, layer: usize, at: Vector3<f64>) -> [f64; 6] {
        let s = Matrix3::from_fn(|i, j| self.components[i].fluxes[j].at(bar, layer, at))
            * bar.axes.transpose();
        [s.m11, s.m22, s.m33, s.m23, s.m13, s.m12]
    }
}
