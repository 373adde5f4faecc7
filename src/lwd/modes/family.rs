//! The orders of one symmetry about the plane of the dip, and the rock that couples them.
//!
//! Their own matrices P are solved directly. The rest C is applied at the section's angles, so that
//! the field is P⁻¹y, where (I + CP⁻¹) y is the load.

use std::f64::consts::{FRAC_PI_2, PI, TAU};
use std::ops::Range;

use num_complex::Complex64;
use rayon::prelude::*;

use super::frontal::{Factor, Quad};
use super::section::{Cell, EDGES, Section, stations};
use crate::error::Result;
use crate::krylov::{Krylov, Method, Scrutiny};
use crate::linalg::parallel::{Pieces, simd};
use crate::linalg::{Arena, Diagonal, Operator, Workspace, vector, zeros};
use crate::lwd::Antenna;

/// The most orders, and so angles.
pub(super) const MOST_ORDERS: usize = 64;
/// The most places of a span.
const MOST_PLACES: usize = 13;
/// The iterations grow as the root of the contrast.
const MOST_ITERATIONS: usize = 5000;
const RESTART: usize = 150;

/// What both symmetries share of one order.
pub(super) struct Order {
    pub(super) m: usize,
    numbers: Vec<Option<u32>>,
    len: usize,
    factor: Factor,
}

impl Order {
    pub(super) fn new(
        section: &Section,
        masses: &[[Vec<Complex64>; 3]],
        m: usize,
        is_even: bool,
    ) -> Self {
        let (numbers, len) = section.numbering(m, is_even);
        Self { m, factor: section.factor(masses, m, &numbers), numbers, len }
    }
}

/// The factors of E along r, θ and z at an angle, with the norm 1 over a turn. E_θ is even if `is_even`.
pub(super) fn harmonics(m: usize, is_even: bool, angle: f64) -> [f64; 3] {
    let (sin, cos) = (m as f64 * angle - if is_even { 0.0 } else { FRAC_PI_2 }).sin_cos();
    [sin, cos, sin].map(|value| value / if m == 0 { TAU } else { PI }.sqrt())
}

pub(super) struct Family<'a> {
    section: &'a Section,
    /// Each with its part of a vector.
    orders: Vec<(&'a Order, Range<usize>)>,
    is_even: bool,
    /// For each angle, the harmonics of each order.
    table: Vec<Vec<[f64; 3]>>,
    /// The cells whose rock couples the orders.
    mixed: Vec<(usize, &'a Cell)>,
    /// The quads that an order's solve needs.
    scratch: usize,
}

impl<'a> Family<'a> {
    pub(super) fn new(
        section: &'a Section,
        orders: impl Iterator<Item = &'a Order>,
        is_even: bool,
    ) -> Self {
        let placed = |end: &mut usize, order: &'a Order| {
            *end += order.len;
            Some((order, *end - order.len..*end))
        };
        let orders = Vec::from_iter(orders.scan(0, placed));
        let row = |&(angle, _): &(f64, _)| {
            orders.iter().map(|(order, _)| harmonics(order.m, is_even, angle)).collect()
        };
        let mixed = section.cells.iter().enumerate().filter_map(|(cell, of)| {
            Some((cell, of.as_ref().filter(|of| !of.samples.is_empty())?))
        });
        let scratch = orders.iter().map(|(order, _)| order.factor.scratch()).fold(1, usize::max);
        Self {
            section,
            mixed: mixed.collect(),
            scratch,
            table: section.angles.iter().map(row).collect(),
            orders,
            is_even,
        }
    }

    /// The entries of ∮ ψ·dl along an antenna at `z` that faces the angle `turn`.
    pub(super) fn circulation(&self, antenna: Antenna, z: f64, turn: f64) -> Vec<(usize, f64)> {
        let (section, mut entries) = (self.section, Vec::new());
        let i = section.axes[0].place_of(antenna.radius);
        let [from, to] =
            [-0.5, 0.5].map(|side| section.axes[1].place_of(z + side * antenna.length()));
        for (order, part) in &self.orders {
            let factor = antenna.share(order.m) * harmonics(order.m, self.is_even, turn)[1];
            // Around a saddle's windows it is the curl's flux through them.
            let mut terms = Vec::from_iter(
                (from + 1..to).step_by(2).flat_map(|j| section.curl(section.site([i, j]), order.m)),
            );
            terms.extend((from == to).then_some((section.site([i, from]), 1.0)));
            let entry = |(site, sign): (usize, f64)| {
                Some((part.start + order.numbers[site]? as usize, sign * factor))
            };
            entries.extend(terms.into_iter().filter(|_| factor != 0.0).filter_map(entry));
        }
        entries
    }

    /// Each order with its values at all sites.
    pub(super) fn by_site(
        &self,
        field: &[Complex64],
    ) -> impl Iterator<Item = (usize, Vec<Complex64>)> {
        self.orders.iter().map(|(order, part)| {
            let value = |number: &Option<u32>| {
                number.map_or(Complex64::ZERO, |number| field[part.start + number as usize])
            };
            (order.m, order.numbers.iter().map(value).collect())
        })
    }

    /// Calls `task` for each order, with its part of `vector` and its equal share of `beside`.
    fn each_order<T: Send>(
        &self,
        vector: &mut [Complex64],
        beside: &mut [T],
        task: impl Fn(usize, &mut [Complex64], &mut [T]) + Sync,
    ) {
        let pieces = Pieces::new(vector, self.orders.iter().map(|(_, part)| part.len()));
        let shares = beside.chunks_mut(beside.len() / self.orders.len());
        pieces
            .zip(shares)
            .enumerate()
            .par_bridge()
            .for_each(|(index, (piece, share))| task(index, piece, share));
    }

    /// x ← P⁻¹y
    fn invert(&self, y: &[Complex64], x: &mut [Complex64], work: &mut Workspace) {
        self.each_order(
            x,
            work.take::<Quad>(self.scratch * self.orders.len()).0,
            |index, x, scratch| {
                let (order, part) = &self.orders[index];
                x.copy_from_slice(&y[part.clone()]);
                order.factor.solve(x, scratch);
            },
        );
    }

    /// Takes a field's orders at one station to what C makes of them.
    #[inline(always)]
    fn mix(
        &self,
        mean: Complex64,
        samples: &[[Complex64; 2]],
        orders: &[[Complex64; 3]],
        sums: &mut [[Complex64; 3]],
    ) {
        sums.fill([Complex64::ZERO; 3]);
        for ((harmonics, (_, down)), [along, across]) in
            self.table.iter().zip(&self.section.angles).zip(samples)
        {
            let field = [0, 1, 2].map(|k| {
                orders.iter().zip(harmonics).map(|(order, of)| order[k] * of[k]).sum::<Complex64>()
            });
            let vertical =
                (along - across) * (field[0] * down[0] + field[1] * down[1] + field[2] * down[2]);
            let current = [0, 1, 2].map(|k| (mean - along) * field[k] + vertical * down[k]);
            for (sum, of) in sums.iter_mut().zip(harmonics) {
                (0..3).for_each(|k| sum[k] += current[k] * of[k]);
            }
        }
    }

    /// The field of one order at a cell's stations.
    #[inline(always)]
    fn sample(&self, cell: usize, order: &Order, x: &[Complex64], values: &mut [[Complex64; 3]]) {
        let ([r, z], size) = (self.section.spans(cell), self.section.axes[0].size());
        values.fill([Complex64::ZERO; 3]);
        for (part, [first, lowest]) in EDGES.into_iter().enumerate() {
            for j in (lowest..size).step_by(2) {
                let (numbers, mut line) = (
                    &order.numbers[self.section.site([r.first, z.first + j])..],
                    [Complex64::ZERO; MOST_PLACES / 2],
                );
                for (i, number) in (first..size).step_by(2).filter_map(|i| Some((i, numbers[i]?))) {
                    line.iter_mut()
                        .zip(&r.stations)
                        .for_each(|(sum, at)| *sum += at.values[i] * x[number as usize]);
                }
                for (row, at) in values.chunks_mut(r.stations.len()).zip(&z.stations) {
                    row.iter_mut()
                        .zip(&line)
                        .for_each(|(sum, value)| sum[part] += at.values[j] * value);
                }
            }
        }
    }

    /// Adds the transpose of that, of the `value` at each station.
    #[inline(always)]
    fn spread(
        &self,
        cell: usize,
        order: &Order,
        value: impl Fn(usize, usize) -> Complex64,
        y: &mut [Complex64],
    ) {
        let ([r, z], size) = (self.section.spans(cell), self.section.axes[0].size());
        for (part, [first, lowest]) in EDGES.into_iter().enumerate() {
            for j in (lowest..size).step_by(2) {
                let (numbers, mut line) = (
                    &order.numbers[self.section.site([r.first, z.first + j])..],
                    [Complex64::ZERO; MOST_PLACES / 2],
                );
                for (row, at) in z.stations.iter().enumerate() {
                    (0..r.stations.len()).for_each(|k| {
                        line[k] += at.values[j] * value(row * r.stations.len() + k, part)
                    });
                }
                for (i, number) in (first..size).step_by(2).filter_map(|i| Some((i, numbers[i]?))) {
                    y[number as usize] += line
                        .iter()
                        .zip(&r.stations)
                        .map(|(value, at)| at.values[i] * value)
                        .sum::<Complex64>();
                }
            }
        }
    }

    /// y ← y + Cx
    fn couple(&self, x: &[Complex64], y: &mut [Complex64], work: &mut Workspace) {
        let (section, count, angles, each) =
            (self.section, self.orders.len(), self.section.angles.len(), self.stations());
        // The fields lie by order and then by station, and the currents the other way round.
        let ([fields, currents], _) =
            work.take_each::<[Complex64; 3], 2>(each * self.mixed.len() * count);
        fields.par_chunks_mut(each * self.mixed.len()).zip(&self.orders).for_each(
            |(fields, (order, part))| {
                simd(
                    #[inline(always)]
                    || {
                        self.mixed.iter().zip(fields.chunks_mut(each)).for_each(
                            |((cell, _), values)| {
                                self.sample(*cell, order, &x[part.clone()], values)
                            },
                        )
                    },
                );
            },
        );
        currents.par_chunks_mut(each * count).zip(&self.mixed).enumerate().for_each(
            |(index, (currents, (cell, material)))| {
                simd(
                    #[inline(always)]
                    || {
                        let (mut field, mut rocks) = (
                            [[Complex64::ZERO; 3]; MOST_ORDERS],
                            material.means.iter().zip(material.samples.chunks(angles)),
                        );
                        for (k, (([r, z], (mean, samples)), current)) in
                            stations(section.spans(*cell))
                                .zip(&mut rocks)
                                .zip(currents.chunks_mut(count))
                                .enumerate()
                        {
                            let (inverse, volume) =
                                (r.at.inv(), r.at * r.weight * z.weight * (TAU / angles as f64));
                            for (own, [a, w, e]) in field.iter_mut().zip(
                                fields[index * each + k..].iter().step_by(each * self.mixed.len()),
                            ) {
                                *own = [*a, w * inverse, *e];
                            }
                            self.mix(mean[0], samples, &field[..count], current);
                            current.iter_mut().for_each(|[a, w, e]| {
                                (*a, *w, *e) = (*a * volume, *w * inverse * volume, *e * volume)
                            });
                        }
                    },
                );
            },
        );
        self.each_order(y, fields, |index, y, _| {
            simd(
                #[inline(always)]
                || {
                    for ((cell, _), currents) in
                        self.mixed.iter().zip(currents.chunks(each * count))
                    {
                        self.spread(
                            *cell,
                            self.orders[index].0,
                            |station, part| currents[station * count + index][part],
                            y,
                        );
                    }
                },
            );
        });
    }

    /// Those of a cell.
    fn stations(&self) -> usize {
        (self.section.axes[0].size() / 2).pow(2)
    }

    /// The field of a load, and the iterations that it took.
    pub(super) fn solve(
        &self,
        entries: &[(usize, f64)],
        tolerance: f64,
    ) -> Result<(Vec<Complex64>, usize)> {
        let [mut load, mut field, mut rest, mut change] =
            [(); 4].map(|()| zeros::<Complex64>(self.rows()));
        entries.iter().for_each(|&(unknown, value)| load[unknown] += value);
        self.invert(&load, &mut field, Arena::new(self.workspace())?.workspace());
        if self.mixed.is_empty() {
            return Ok((field, 0));
        }
        let krylov = Krylov::new(Method::Gmres)
            .tolerance(tolerance)
            .restart(RESTART)
            .max_iterations(MOST_ITERATIONS)
            .scrutiny(Scrutiny::Residual);
        let identity = Diagonal(vec![Complex64::ONE; self.rows()]);
        let mut arena = Arena::new(krylov.workspace(self, &identity))?;
        self.couple(&field, &mut rest, arena.workspace());
        let report = krylov.solve(self, &identity, &rest, &mut change, arena.workspace())?;
        vector::update(&mut load, &change, |load, change| load - change);
        self.invert(&load, &mut field, arena.workspace());
        Ok((field, report.iterations))
    }
}

/// I + CP⁻¹
impl Operator<Complex64> for Family<'_> {
    fn rows(&self) -> usize {
        self.orders.last().map_or(0, |(_, part)| part.end)
    }

    fn workspace(&self) -> usize {
        Workspace::bytes_for::<Complex64>(self.rows())
            + 2 * Workspace::bytes_for::<[Complex64; 3]>(
                self.stations() * self.mixed.len() * self.orders.len(),
            )
            + Workspace::bytes_for::<Quad>(self.scratch * self.orders.len())
    }

    fn apply(&self, y: &[Complex64], image: &mut [Complex64], work: &mut Workspace) {
        let (x, work) = work.take(y.len());
        self.invert(y, x, work);
        image.copy_from_slice(y);
        self.couple(x, image, work);
    }
}
