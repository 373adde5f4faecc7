//! Prolongation from one lattice to another on the same cells, and its transpose.
//!
//! One table serves all cells: what each fine node measures of the coarse basis functions. It is
//! made for edges that run as [`lattice::ends`] gives them, and each cell turns its own round.

use std::sync::Arc;

use super::exchange::Holders;
use super::sweep::store;
use super::{LANES, Lanes, Lattices, Layout, Masked};
use crate::linalg::parallel::simd;
use crate::linalg::{Combine, Lists, Operator, Workspace};
use crate::mesh::lattice::{self, Site};
use crate::scalar::Scalar;

/// For each row of the output, its input rows and their weights.
type Table = Lists<(u16, f32)>;

#[derive(Clone)]
pub(crate) struct Transfer {
    from: Arc<Layout>,
    to: Arc<Layout>,
    table: Arc<Table>,
    /// Who reads and who writes a point that several cells hold. A fine one must count once.
    holders: [Holders; 2],
}

impl Transfer {
    /// The prolongation and the restriction. `fine` is refined once more, or as often.
    pub(crate) fn pair(coarse: &Lattices, fine: &Arc<Layout>) -> [Self; 2] {
        let (from, to, of_points) =
            (&coarse.layout.reference, &fine.reference, table(coarse, fine));
        let of_row = |row: usize| {
            let [point, component] = to.parts_of(row);
            of_points[point].iter().map(move |&(j, w)| (from.row(j.into(), component) as u16, w))
        };
        let up: Table = (0..to.rows()).map(of_row).collect();
        let entries =
            (0..up.len()).flat_map(|i| up[i].iter().map(move |&(j, w)| (j.into(), (i as u16, w))));
        let down = Lists::grouped(from.rows(), entries);
        let (coarse, holders) = (&coarse.layout, [Holders::All, Holders::Owner]);
        [
            Self { from: coarse.clone(), to: fine.clone(), table: up.into(), holders },
            Self {
                from: fine.clone(),
                to: coarse.clone(),
                table: down.into(),
                holders: [holders[1], holders[0]],
            },
        ]
    }
}

impl Layout {
    /// Turns the edges of a batch's lattices from their own directions to the lattice's, or back.
    pub(super) fn turn<S: Scalar>(&self, batch: usize, values: &mut [Lanes<S>]) {
        if !self.reference.element.has_edges() {
            return;
        }
        let sign = |bit: u16| S::from_real(1.0 - 2.0 * f64::from(bit & 1));
        simd(
            #[inline(always)]
            || {
                let signs: [Lanes<S>; 16] = self.batches.backwards[batch]
                    .map(|lanes| std::array::from_fn(|lane| sign(lanes >> lane)));
                for (lanes, &site) in values.iter_mut().zip(&self.reference.sites) {
                    let signs = signs[lattice::parity(site)];
                    for lane in 0..LANES {
                        lanes[lane] *= signs[lane];
                    }
                }
            },
        );
    }
}

/// The prolongation between points.
pub(super) fn table(coarse: &Lattices, fine: &Layout) -> Table {
    let (from, to) = (&coarse.layout.reference, &fine.reference);
    let halves = 1 << (to.refine - from.refine);
    let children: Vec<_> = lattice::cells(from.element.dim, halves).collect();
    let direction = |[a, b]: [Site; 2]| {
        let first_change = (0..4).map(|k| a[k] - b[k]).find(|&change| change != 0);
        if from.element.has_edges() && first_change.is_some_and(i32::is_negative) {
            -1.0
        } else {
            1.0
        }
    };
    let mut rows = vec![Vec::new(); to.sites.len()];
    for shape in coarse.shapes.iter().filter(|shape| shape.side.is_none()) {
        for points in shape.copies() {
            let corners = shape.corners(from, points);
            let on_fine = |inside: Site| -> Site {
                let sum = |i: usize| (0..4).map(|k| inside[k] * corners[k][i]).sum::<i32>();
                std::array::from_fn(|i| {
                    sum(i) * to.element.span() as i32 / from.element.span() as i32
                })
            };
            for (child, node) in
                children.iter().flat_map(|c| to.element.nodes().iter().map(move |n| (c, n)))
            {
                let inside = node.map(|k| child.corners[k]);
                let [a, b] = inside.map(on_fine);
                let row =
                    &mut rows[usize::from(to.index(std::array::from_fn(|i| (a[i] + b[i]) / 2)))];
                if !row.is_empty() {
                    continue;
                }
                let weights =
                    from.element.measured_by(to.element, inside.map(lattice::barycentric));
                let columns = points.iter().zip(from.element.nodes()).zip(weights);
                row.extend(columns.filter(|column| column.1 != 0.0).map(
                    |((&point, ends), weight)| {
                        (
                            point,
                            weight as f32 * direction([a, b]) * direction(ends.map(|k| corners[k])),
                        )
                    },
                ));
            }
        }
    }
    rows.into_iter().collect()
}

impl<S: Scalar> Operator<S> for Transfer {
    fn rows(&self) -> usize {
        self.to.unknowns
    }

    fn columns(&self) -> usize {
        self.from.unknowns
    }

    fn apply(&self, x: &[S], y: &mut [S], work: &mut Workspace) {
        self.apply_fused(x, y, &store, work);
    }

    fn workspace(&self) -> usize {
        self.to.sweep_bytes::<S>(self.from.gather_bytes::<S>())
    }

    fn apply_fused(&self, x: &[S], y: &mut [S], combine: &Combine<S>, work: &mut Workspace) {
        let scratch = (work, self.from.gather_bytes::<S>());
        self.to.sweep((y, combine), self.holders[1], scratch, &|batch, _, output, work| {
            let input =
                self.from.gather(batch, (self.from.source(batch, x), self.holders[0]), work);
            self.from.turn(batch, input);
            simd(
                #[inline(always)]
                || multiply(&self.table, Masked::new(input), output),
            );
            self.to.turn(batch, output);
        });
    }

    fn fused_workspace(&self) -> usize {
        Operator::<S>::workspace(self)
    }
}

#[inline(always)]
fn multiply<S: Scalar>(table: &Table, input: Masked<S>, output: &mut [Lanes<S>]) {
    for (point, output) in output.iter_mut().enumerate() {
        let mut sum = [S::zero(); LANES];
        for &(source, weight) in &table[point] {
            let value = *input.at(usize::from(source) * LANES);
            for lane in 0..LANES {
                sum[lane] += value[lane].scaled(weight.into());
            }
        }
        *output = sum;
    }
}
