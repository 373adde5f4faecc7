//! The voltage between two antennas among coaxial cylinders, as an integral of Bessel functions.
//!
//! A field that varies as exp(imθ + ihz) is fixed by E_z and F_z, where F = curl E. Both solve the
//! modified Bessel equation with κ² = h² − k². On a cylinder, t = r̂ × F and the tangential field e
//! are tied by an admittance, t = Y e, and a current K makes t jump by iωμ₀K.

use std::f64::consts::{FRAC_PI_4, PI};

use complex_bessel::{besseli_scaled, besselk_scaled};
use nalgebra::Matrix2;
use num_complex::Complex64;

use super::modes::gauss;
use super::strata::wavenumber_squared;
use super::{Antenna, Lwd};

use crate::problem::MU_0;

type Block = Matrix2<Complex64>;

/// A mandrel, mud and a uniform formation.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Background {
    pub(super) antenna: Antenna,
    pub(super) omega: f64,
    pub(super) mandrel: Option<f64>,
    /// Its radius, and the mud's k².
    pub(super) borehole: Option<(f64, Complex64)>,
    /// The formation's k².
    pub(super) formation: Complex64,
    pub(super) wall: Option<f64>,
}

/// The solutions that grow outwards, as I, or inwards, as K.
#[derive(Clone, Copy, PartialEq)]
enum Growth {
    Outwards,
    Inwards,
}

/// One mode in one medium.
#[derive(Clone, Copy)]
struct Mode {
    m: f64,
    h: Complex64,
    k2: Complex64,
}

impl Mode {
    /// The maps from (E_z, F_z) to e and to t at a radius, and the logarithm of the Bessel function.
    fn at(self, growth: Growth, r: f64) -> ([Block; 2], Complex64) {
        let (kappa2, nan) = (self.h * self.h - self.k2, Complex64::from(f64::NAN));
        let (kappa, z) = (kappa2.sqrt(), kappa2.sqrt() * r);
        let (bessel, sign, exponent): (fn(_, _) -> _, _, _) = match growth {
            Growth::Outwards => (besseli_scaled, 1.0, z.re.into()),
            Growth::Inwards => (besselk_scaled, -1.0, -z),
        };
        let [value, next] = [self.m, self.m + 1.0].map(|order| bessel(order, z).unwrap_or(nan));
        let slope = (kappa * sign * next.fdiv(value) + self.m / r) / kappa2;
        let (twist, zero, one) = (self.h * self.m / (kappa2 * r), Complex64::ZERO, Complex64::ONE);
        let maps =
            [Block::new(twist, slope, one, zero), Block::new(zero, -one, self.k2 * slope, twist)];
        (maps, value.ln() + exponent)
    }

    /// The admittance at `to`. Without a condition P e + Q t = 0 at another radius, the medium has no end.
    fn admittance(self, condition: Option<(f64, [Block; 2])>, growth: Growth, to: f64) -> Block {
        let inverse =
            |block: Block| block.try_inverse().unwrap_or(block * Complex64::from(f64::NAN));
        let ([mut e, mut t], size) = self.at(growth, to);
        if let Some((from, [p, q])) = condition {
            let other = if growth == Growth::Outwards { Growth::Inwards } else { Growth::Outwards };
            let [(main, main_size), (echo, echo_size), (back, back_size)] =
                [(growth, from), (other, from), (other, to)].map(|(growth, r)| self.at(growth, r));
            let reflection = -inverse(p * echo[0] + q * echo[1]) * (p * main[0] + q * main[1]);
            let reflection = reflection * (back_size - echo_size + main_size - size).exp();
            (e, t) = (e + back[0] * reflection, t + back[1] * reflection);
        }
        t * inverse(e)
    }
}

impl Background {
    pub(super) fn new(tool: &Lwd, omega: f64, formation: Complex64) -> Self {
        let borehole =
            tool.borehole.map(|[radius, mud]| (radius, wavenumber_squared(omega, mud, 1.0)));
        Self {
            antenna: tool.antenna,
            omega,
            mandrel: tool.mandrel,
            borehole,
            formation,
            wall: tool.wall_radius,
        }
    }

    /// For each transmitter and receiver.
    pub(super) fn voltages(&self, tool: &Lwd) -> Vec<Vec<Complex64>> {
        tool.transmitters
            .iter()
            .map(|from| tool.receivers.iter().map(|to| self.voltage(to - from)).collect())
            .collect()
    }

    /// The mode's share of the voltage between two antennas in one place.
    fn response(&self, m: f64, h: Complex64) -> Complex64 {
        let (radius, identity) = (self.antenna.radius, Block::identity());
        let rock = Mode { m, h, k2: self.formation };
        let near = self.borehole.map_or(rock, |(_, k2)| Mode { k2, ..rock });
        let mut outer =
            self.wall.map(|r| (r, [identity * (Complex64::I * rock.k2.sqrt()), identity]));
        if let Some((r, _)) = self.borehole {
            outer = Some((r, [-rock.admittance(outer, Growth::Inwards, r), identity]));
        }
        let inner = self.mandrel.map(|r| (r, [identity, Block::zeros()]));
        let jump = near.admittance(outer, Growth::Inwards, radius)
            - near.admittance(inner, Growth::Outwards, radius);
        let current = self.antenna.spectrum(m, h);
        jump.try_inverse().map_or(f64::NAN.into(), |impedance| current.dot(&(impedance * current)))
    }

    /// The open-circuit voltage at this distance from a transmitter of 1 A.
    fn voltage(&self, spacing: f64) -> Complex64 {
        let (nodes, mut total) = (self.contour(spacing.abs()), Complex64::ZERO);
        let mut small_terms = 0;
        for m in self.antenna.orders() {
            let term: Complex64 =
                nodes.iter().map(|&(h, weight)| self.response(m.into(), h) * weight).sum();
            total += term * if m == 0 { 1.0 } else { 2.0 };
            // An aperture can cancel one order.
            small_terms = if term.norm() < 1e-6 * total.norm() { small_terms + 1 } else { 0 };
            if small_terms == 2 {
                break;
            }
        }
        total * Complex64::new(0.0, self.omega * MU_0 / (4.0 * PI * PI * self.antenna.radius))
    }

    /// Nodes and weights for ∫ G(h) exp(ihL) dh, G being even. The path passes under the branch
    /// points, and then leaves along the two rays on which the exponentials decay.
    fn contour(&self, spacing: f64) -> Vec<(Complex64, Complex64)> {
        let sizes = [self.formation, self.borehole.map_or(self.formation, |hole| hole.1)]
            .map(|k2| k2.norm().sqrt());
        let (least, end) = (sizes[0].min(sizes[1]), 2.0 * sizes[0].max(sizes[1]) + 1.0 / spacing);
        // A small loop's voltage is what is left of far larger terms, which takes a high order.
        let (mut nodes, rule) = (Vec::new(), gauss(6));
        let mut add = |from: Complex64, to: Complex64, wave: &dyn Fn(Complex64) -> Complex64| {
            for &[t, weight] in &rule {
                let h = from + (to - from) * t;
                nodes.push((h, (to - from) * weight * wave(h)));
            }
        };
        let (under, mut s) =
            (|s: f64| Complex64::new(s, -0.5 * s.min(1.0 / spacing).min(end - s)), 0.0);
        while s < end {
            let next = end.min(s + (0.2 * least.max(s)).min(0.3 / spacing));
            add(under(s), under(next), &|h| (h * spacing).cos() * 2.0);
            s = next;
        }
        for turn in [1.0, -1.0] {
            let (on_ray, mut t) = (|t: f64| Complex64::from_polar(t, turn * FRAC_PI_4) + end, 0.0);
            while t * (spacing - self.antenna.length()) < 40.0 {
                let next = 1.06 * t + 0.3 / spacing;
                add(on_ray(t), on_ray(next), &|h| (Complex64::I * turn * h * spacing).exp());
                t = next;
            }
        }
        nodes
    }
}
